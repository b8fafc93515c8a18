"""The observation operator for gridded sources: which cells predict each value, and which blocks need it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from spatialda.arrays import Array, Float32Array, IntArray
from spatialda.cycle.setup import StaticFields
from spatialda.errors import InputError
from spatialda.grid.bilinear import Stencil
from spatialda.grid.domain import Grid
from spatialda.grid.places import AT_THE_SITE_KM, Places, chord_of
from spatialda.kernels import kernel
from spatialda.kernels.sparse import SparseRows
from spatialda.methods.base import Method, Observations
from spatialda.observations.imagery import Imagery, Scenes
from spatialda.observations.settings import Source

Publication = Mapping[str, Array]
"""What a block's members predict at some of its `CELLS`: (cell, member) by variable."""
CELLS = "cells"


@dataclass(frozen=True)
class Footprints:
    """Where a source's observations lie, and which cells predict each. Cells are flat indices of the grid."""

    home: IntArray
    """The cell that holds each observation."""
    places: Places
    cells: IntArray
    """(observation, corner): the home cell alone, or four cells around a coarse pixel's centre."""
    shares: Float32Array

    def __getitem__(self, which: Array) -> "Footprints":
        return Footprints(self.home[which], self.places[which], self.cells[which], self.shares[which])


def footprints(imagery: Imagery, grid: Grid) -> dict[int, Footprints]:
    """A product that is coarser than the grid counts once for each pixel, through bilinear interpolation."""
    land, cells, found = np.flatnonzero(grid.land), grid.places(), {}
    for index in imagery.assimilated:
        if (centres := imagery.products[index].centres()) is None:
            found[index] = Footprints(land, cells, land[:, None], np.ones((len(land), 1), np.float32))
            continue
        lat, lon = (values.ravel()[land] for values in centres)
        if not (held := np.isfinite(lat)).any():  # the whole domain lies within a pixel or so
            held[len(held) // 2], lat, lon = True, cells.lat, cells.lon
        stencil = Stencil.at(grid.axes, lat[held], lon[held])
        corners = stencil.rows * grid.axes.shape[1] + stencil.columns
        on_land = grid.land.ravel()[corners]
        shares = stencil.weights * on_land
        places = Places(lat[held], lon[held], cells.elevation[held])
        home = land[held]
        found[index] = Footprints(
            home, places, np.where(on_land, corners, home[:, None]), shares / shares.sum(axis=1, keepdims=True)
        )
    return found


@dataclass(frozen=True)
class Halo:
    """The observations that can reach some places, and the blocks that predict them."""

    footprints: dict[int, Footprints]
    blocks: list[int]
    rim: IntArray = field(default_factory=lambda: np.zeros(0, int))
    """Which of these places the halos of others need. Their predictions are all that leaves a block."""

    @classmethod
    def around(
        cls, places: Places, everywhere: dict[int, Footprints], reach_km: dict[int, float], block_of: IntArray
    ) -> "Halo":
        """`block_of` is the number of the block that holds each cell."""
        centre = places.vectors.mean(axis=0)
        extent = np.linalg.norm(places.vectors - centre, axis=1).max()
        near = {}
        for index, prints in everywhere.items():
            reach = chord_of(reach_km[index]) * (1 + 1e-6)
            candidates = np.sort(prints.places.tree.query_ball_point(centre, extent + reach)).astype(int)
            distance, _ = places.tree.query(prints.places.vectors[candidates], distance_upper_bound=reach)
            near[index] = prints[candidates[np.isfinite(distance)]]
        return cls(near, sorted({int(b) for prints in near.values() for b in np.unique(block_of[prints.cells])}))


def rims_of(halos: list[Halo], blocks: list[IntArray]) -> list[IntArray]:
    """Return each halo's `rim`, given the cells of the blocks. A last halo beyond them is the stations'."""
    owned = [*blocks, np.zeros(0, int)][: len(halos)]
    foreign = [
        np.setdiff1d(prints.cells, own)
        for halo, own in zip(halos, owned, strict=True)
        for prints in halo.footprints.values()
    ]
    needed = np.zeros(max(cells.max() for cells in blocks) + 1, bool)
    needed[np.concatenate(foreign)] = True
    return [np.flatnonzero(needed[own]) for own in owned]


@dataclass(frozen=True)
class Exchange:
    """Which blocks read which others' predicted values. It is the same on every day."""

    halos: list[Halo]
    """One for each block, then one for the stations if there are any."""
    variables: tuple[str, ...]

    @classmethod
    def of(
        cls, method: Method, imagery: Imagery, grid: Grid, blocks: list[StaticFields], stations: StaticFields
    ) -> "Exchange":
        reach_km = {}
        for index, source in imagery.assimilated.items():
            if (reach := method.reach_km(source)) is None:
                raise InputError(
                    f"{source.name} is gridded, and {method.name} as it is set reaches every place from every "
                    "observation. Limit its reach (radius_km for spatial-pf), or use letkf or local-pf."
                )
            reach_km[index] = reach
        block_of = np.full(grid.land.size, -1)
        for number, block in enumerate(blocks):
            block_of[block.cells] = number
        prints = footprints(imagery, grid)
        for index, source in imagery.assimilated.items():
            if reach_km[index] <= AT_THE_SITE_KM and prints[index].cells.shape[1] > 1:
                raise InputError(
                    f"{source.name} is coarser than the grid, and {method.name} uses a value only in its own cell. "
                    "Give the source a localization_km of about half a pixel's width."
                )
        halos = [Halo.around(part.places, prints, reach_km, block_of) for part in (*blocks, stations) if len(part)]
        rims = rims_of(halos, [block.cells for block in blocks])
        variables = tuple({source.variable for source in imagery.assimilated.values()})
        return cls([replace(halo, rim=rim) for halo, rim in zip(halos, rims, strict=True)], variables)


def gathered(halo: Halo, scenes: Scenes, publications: Sequence[Publication], members: int) -> list[Observations]:
    """Return each source's observations within the halo, beside their predictions, in the grid's order."""
    found = []
    for index in scenes.with_role("assimilate"):
        source, prints = scenes.sources[index], halo.footprints[index]
        prints = prints[np.isfinite(scenes.values(index, prints.home))]
        (count, corners), value = prints.cells.shape, scenes.values(index, prints.home)
        cells, columns = np.unique(prints.cells, return_inverse=True) if corners > 1 else (prints.home, None)
        predicted = np.empty((len(cells), members), np.float32)
        for publication in publications:
            _copy_rows(publication[CELLS], publication[source.variable], cells, predicted)
        if columns is not None:
            mixing = SparseRows(np.arange(count + 1) * corners, columns.ravel(), prints.shares.ravel())
            predicted = mixing.times(predicted)
        error = scenes.error(index, prints.home, predicted)
        weight = np.broadcast_to(np.float32(1 / members), predicted.shape)
        found.append(
            Observations(prints.places, weight, np.arange(count), np.full(count, index), value, error, predicted)
        )
    return found


@kernel
def _copy_rows(held: IntArray, values: Float32Array, wanted: IntArray, out: Float32Array) -> None:
    """Copy the rows of the cells that are both `held` and `wanted`. Both lists rise."""
    row = 0
    for i in range(len(wanted)):
        while row < len(held) and held[row] < wanted[i]:
            row += 1
        if row < len(held) and held[row] == wanted[i]:
            for member in range(out.shape[1]):
                out[i, member] = values[row, member]


def joined(
    at_stations: Observations | None, gridded: list[Observations], sources: tuple[Source, ...]
) -> Observations | None:
    """Put the day's observations together, the stations' first."""
    if not gridded:
        return at_stations
    parts = [at_stations, *gridded] if at_stations else gridded
    indices = frozenset(int(index) for part in gridded for index in part.source[:1])
    first = replace(parts[0], sources=sources, complete=False, gridded=indices)
    if len(parts) == 1:
        return first
    first_sites = np.cumsum([0, *(len(part.sites) for part in parts)])
    by_row = ("weight", "source", "value", "error", "predicted")
    return replace(
        first,
        sites=sum((part.sites for part in parts[1:]), parts[0].sites),
        site=np.concatenate([part.site + start for part, start in zip(parts, first_sites, strict=False)]),
        **{name: np.concatenate([getattr(part, name) for part in parts]) for name in by_row},  # type: ignore[arg-type]
    )
