"""Hunt et al. (2007) written out densely in float64, and great circles by the haversine formula."""

import numpy as np


def hunt(members, predicted, value, error, weight, inflation=1.0):
    """Update (..., member) at one place, from (observation, member) predictions."""
    if not (weight > 0).any():
        return members
    members, predicted = members.astype(float), predicted.astype(float)
    size, mean = members.shape[-1], members.mean(axis=-1, keepdims=True)
    y = predicted - predicted.mean(axis=1, keepdims=True)
    c = y.T * weight / np.square(error, dtype=float)
    eigenvalues, vectors = np.linalg.eigh((size - 1) / inflation * np.eye(size) + c @ y)
    shift = (vectors / eigenvalues) @ vectors.T @ c @ (value - predicted.mean(axis=1))
    return mean + (members - mean) @ (shift[:, None] + (vectors * np.sqrt((size - 1) / eigenvalues)) @ vectors.T)


def haversine_km(lat, lon, lats, lons):
    lat, lon, lats, lons = map(np.radians, (lat, lon, lats, lons))
    half = np.sin((lats - lat) / 2) ** 2 + np.cos(lat) * np.cos(lats) * np.sin((lons - lon) / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(half))


def taper(km, length_km, cutoff_km, most=None):
    """Gaussian weights of the `most` nearest within the cutoff. Ties go to the first."""
    weight = np.exp(-0.5 * (km / length_km) ** 2) * (km <= cutoff_km)
    if most:
        weight[np.argsort(km.round(6), kind="stable")[most:]] = 0
    return weight
