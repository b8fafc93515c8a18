"""The particle batch smoother."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from spatialda.arrays import Array, Float32Array
from spatialda.ensemble.members import Ensemble
from spatialda.methods.particles.weights import likelihoods
from spatialda.methods.smoothers.base import Smoother


class ParticleBatchSmoother(Smoother):
    """Whole trajectories are weighted by their joint likelihood. No member is changed."""

    name: Literal["pbs"] = "pbs"

    def tally(self, value: Array, error: Array, predicted: Float32Array) -> Float32Array:
        """The log-likelihood, less that of the best member so that float32 keeps the differences."""
        misfit = ((value[:, None].astype(float) - predicted) / error[:, None]) ** 2
        return np.maximum(0.5 * (misfit.min(axis=1, keepdims=True) - misfit), -1e30).astype(np.float32)

    def conclude(self, ensemble: Ensemble, tally: Float32Array, anomalies: Sequence[str]) -> None:
        ensemble.weight[:] = likelihoods(tally)
