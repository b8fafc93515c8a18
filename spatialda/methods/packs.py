"""Changing the size of a snowpack without changing its kind."""

import numpy as np

from spatialda.arrays import Float32Array
from spatialda.models.base import FRESH_DENSITY, Fields, Model


def set_pack(model: Model, state: Fields, variable: str, values: Float32Array) -> None:
    """Scale each member's pack so that its `swe` or `snow_depth` is `values`. Bare ground gets fresh snow."""
    bare = state[variable] <= 0
    model.rescale(state, np.divide(values, state[variable], out=np.ones_like(values), where=~bare))
    depth = values if variable == "snow_depth" else values / np.float32(FRESH_DENSITY)
    np.copyto(state["snow_depth"], depth, where=bare)
    np.copyto(state["swe"], depth * np.float32(FRESH_DENSITY), where=bare)
