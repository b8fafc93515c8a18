"""The LETKF beside batched `numpy.linalg.eigh` and NEDAS, on one thread and a synthetic ensemble.

python -m benchmarks.letkf        (for NEDAS: pip install ".[peers]")
"""

import os
from functools import partial

os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"))

import numba
import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import spatialda as sda
from benchmarks.measure import seconds
from spatialda.grid.places import Places
from spatialda.methods.kalman.nearby import Group, gaussian_weights
from spatialda.methods.kalman.transform import Innovations, transform

LOCALIZATION_KM, CUTOFF_KM = 60, 600


def case(rows, columns, members):
    """A 0.5° grid with an observation in every cell."""
    random = np.random.default_rng(0)
    swe = (100 + 150 * gaussian_filter(random.standard_normal((members + 1, rows, columns)), (0, 2, 2))).astype("f4")
    coords = {"lat": 5 + 0.5 * np.arange(rows), "lon": 0.5 * np.arange(columns)}
    truth = xr.DataArray(swe[0], coords)
    ensemble = xr.Dataset({"swe": (("member", "lat", "lon"), swe[1:])}, coords)
    return ensemble, xr.Dataset({"value": truth, "error": 0.1 * abs(truth) + 2})


def by_eigh(state, value, error, near, weight):
    out, members = np.empty_like(state), state.shape[1]
    mean = state.mean(axis=1)
    anomalies = state - mean[:, None]
    for start in range(0, len(state), 500):
        own = slice(start, start + 500)
        y = anomalies[near[own]]
        c = y.transpose(0, 2, 1) * (weight[own] / error[near[own]] ** 2)[:, None]
        eigenvalues, vectors = np.linalg.eigh((members - 1) * np.eye(members) + c @ y)
        x = (anomalies[own, None] @ vectors)[:, 0]
        pull = (vectors.transpose(0, 2, 1) @ (c @ (value - mean)[near[own], None]))[..., 0]
        spread = (vectors @ (x * np.sqrt((members - 1) / eigenvalues))[..., None])[..., 0]
        out[own] = (mean[own] + (x * pull / eigenvalues).sum(axis=1))[:, None] + spread
    return out


def nedas_solvers():
    """NEDAS's own kernels with each of its solvers, in a compiled loop that spares it all other overhead."""
    try:
        from NEDAS.assim_tools.assimilators.ETKF.core import apply_ensemble_transform, ensemble_transform_weights
    except ImportError as error:
        print(f'NEDAS is left out ({error}). Install it with: pip install ".[peers]"')
        return {}

    @numba.njit
    def by_nedas(eigen, state, value, error, near, weight):
        out, no_rotation = np.empty_like(state), np.eye(state.shape[1])
        for cell in range(len(state)):
            own, taper = near[cell], np.sqrt(weight[cell])
            weights = ensemble_transform_weights(value[own], error[own], state[own].T, taper, no_rotation, eigen)
            out[cell] = apply_ensemble_transform(state[cell], weights)
        return out

    return {"NEDAS (svd)": partial(by_nedas, False), "NEDAS (eigen)": partial(by_nedas, True)}


def compare(rows, columns, members, count, peers):
    ensemble, observations = case(rows, columns, members)
    lat, lon = (axis.values.ravel() for axis in xr.broadcast(ensemble.lat, ensemble.lon))
    places, state = Places(lat, lon, 0 * lat), np.ascontiguousarray(ensemble.swe.values.reshape(members, -1).T)
    value, error = (observations[name].values.ravel().astype(float) for name in ("value", "error"))
    near = gaussian_weights(places, [Group(places, np.arange(len(lat)), LOCALIZATION_KM, None, CUTOFF_KM, count)])
    dense = state.astype(float), value, error, near.columns.reshape(-1, count), near.values.reshape(-1, count)

    def update():
        fields = state[None].copy()
        transform(fields, near, Innovations.of(value, error, state), np.ones(len(lat)), 0)
        return fields[0]

    def whole():
        settings = {"localization_km": LOCALIZATION_KM, "cutoff_km": CUTOFF_KM, "max_observations": count}
        return sda.letkf(ensemble, observations, **settings).swe.values.reshape(members, -1).T

    contenders = {"update": update, "whole sda.letkf": whole} | {name: partial(f, *dense) for name, f in peers.items()}
    results = {name: action() for name, action in contenders.items()}
    times = {name: seconds(action, 2 if name in peers else 7) for name, action in contenders.items()}
    print(f"\n{len(lat):,} cells, {members} members, {count} local observations")
    print(f"{'':16}{'µs a cell':>10}{'× update':>10}{'× whole':>10}{'off eigh, in spreads':>22}")
    for name, time in times.items():
        off = (np.abs(results[name] - results["eigh"]).max(axis=1) / state.std(axis=1)).max()
        ratios = f"{time / times['update']:10.1f}{time / times['whole sda.letkf']:10.1f}"
        print(f"{name:16}{time / len(lat) * 1e6:10.1f}{ratios}{off:22.0e}")


def main():
    peers = {"eigh": by_eigh} | nedas_solvers()
    compare(100, 270, 24, 9, peers)
    compare(30, 50, 100, 50, peers)
    compare(30, 50, 60, 100, peers)


if __name__ == "__main__":
    main()
