"""The gridded observations of a run, read one day at a time onto its grid."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from spatialda.arrays import BoolArray, Float32Array, IntArray, fingerprint
from spatialda.errors import InputError
from spatialda.observations.gridded.product import Product
from spatialda.observations.rescaling import Rescaling
from spatialda.observations.settings import Source
from spatialda.variables import VARIABLES

Read = Float32Array | str | None

_UNTRAINED = (
    "most values of {}, since its rescale period has too few scenes of those cells at that time of year. "
    "Rescale it over whole winters."
)


@dataclass(frozen=True)
class Scene:
    """A source's flat map of one day, NaN where unseen."""

    values: Float32Array
    fingerprint: str
    """Of the map as it was read."""
    stretched: Float32Array | None = None
    """The raw values' errors as rescaling stretches them. Where a product saturates, they are large."""

    @classmethod
    def of(cls, raw: Float32Array, day: date, source: Source, rescaling: Rescaling | None) -> "Scene":
        values, stretched = raw, None
        if rescaling is not None:
            values = rescaling.applied(raw, day)
            stretched = rescaling.applied(raw + source.error_model.of(raw), day) - values
        return cls(np.clip(values, *VARIABLES[source.variable].bounds), fingerprint(raw), stretched)


@dataclass(frozen=True)
class Scenes:
    """A day's gridded observations."""

    day: date
    sources: tuple[Source, ...] = ()
    seen: dict[int, Scene] = field(default_factory=dict)
    """By the index of their source."""
    skipped: list[str] = field(default_factory=list)
    """Why a scene was not used. A day without one, or under cloud, is ordinary and needs no reason."""
    cells: IntArray | None = None
    """If the scenes hold only some cells of the grid: their flat indices, rising."""

    def only(self, cells: IntArray) -> "Scenes":
        at = self._positions(cells)
        cut = {
            index: Scene(scene.values[at], scene.fingerprint, None if scene.stretched is None else scene.stretched[at])
            for index, scene in self.seen.items()
        }
        return replace(self, seen=cut, cells=cells)

    def values(self, index: int, cells: IntArray) -> Float32Array:
        """Return a source's values at some cells, NaN where it saw nothing."""
        return self.seen[index].values[self._positions(cells)]

    def error(self, index: int, cells: IntArray, predicted: Float32Array) -> Float32Array:
        """Return the standard deviation of a source's values at some cells, given their (cell, member) predictions.

        A signal S·(1 − exp(−x/S)) has the slope exp(−x/S), so the same noise stands for exp(x/S) times as much snow.
        """
        scene, source, at = self.seen[index], self.sources[index], self._positions(cells)
        error = source.error_model.of(scene.values[at])
        if scene.stretched is not None:
            error = np.maximum(error, scene.stretched[at])
        if source.saturation:
            error = error * np.exp(np.minimum(predicted.mean(axis=1, dtype=float) / source.saturation, 20))
        return error.astype(np.float32)

    def with_role(self, role: str) -> list[int]:
        return [index for index in self.seen if self.sources[index].role == role]

    def outcome(self) -> "SceneOutcome":
        counts = {index: int(np.isfinite(scene.values).sum()) for index, scene in self.seen.items()}
        fingerprints = {index: scene.fingerprint for index, scene in self.seen.items()}
        return SceneOutcome(self.day, counts, tuple(self.skipped), fingerprints)

    def _positions(self, cells: IntArray) -> IntArray:
        return cells if self.cells is None else np.searchsorted(self.cells, cells)


@dataclass(frozen=True)
class SceneOutcome:
    """What a worker tells the client about a day's scenes."""

    day: date
    counts: Mapping[int, int]
    skipped: tuple[str, ...]
    fingerprints: Mapping[int, str]


@dataclass(frozen=True)
class Imagery:
    sources: tuple[Source, ...]
    products: Mapping[int, Product]
    """Those that act on the run, by the index of their source."""
    land: BoolArray
    start: date
    """The day that cadences count from."""

    @property
    def assimilated(self) -> dict[int, Source]:
        return {index: self.sources[index] for index in self.products if self.sources[index].role == "assimilate"}

    @property
    def rescaled(self) -> dict[int, Source]:
        return {index: source for index, source in self.assimilated.items() if source.rescale}

    def only(self, days: list[date]) -> "Imagery":
        return replace(self, products={index: product.only(days) for index, product in self.products.items()})

    def is_due(self, index: int, day: date) -> bool:
        return (day - self.start).days % self.sources[index].every_days == 0

    def scenes(self, days: list[date], rescalings: Mapping[int, Rescaling]) -> list[Scenes]:
        found = {day: Scenes(day, self.sources) for day in days}
        for index in self.products:
            due = [day for day in days if self.is_due(index, day)]
            for day, raw in zip(due, self.read(index, due), strict=True):
                if isinstance(raw, str):
                    found[day].skipped.append(raw)
                elif raw is not None:
                    scene = found[day].seen[index] = Scene.of(raw, day, self.sources[index], rescalings.get(index))
                    if 2 * np.isfinite(scene.values).sum() < np.isfinite(raw).sum():
                        found[day].skipped.append(_UNTRAINED.format(self.sources[index].name))
        return list(found.values())

    def read(self, index: int, days: list[date]) -> list[Read]:
        """Return a source's flat map over land for each day, None if it saw nothing, or why it cannot be read."""
        return [scene for batch in self.products[index].batches(days) for scene in self._read_together(index, batch)]

    def _read_together(self, index: int, days: list[date]) -> list[Read]:
        source = self.sources[index]
        try:
            return [self._over_land(scene) for scene in self.products[index].read_together(days)]
        except InputError as error:
            if source.required:
                raise
            if len(days) == 1:
                return [str(error)]
        # A damaged day must not take others with it, or the result would depend on how days are grouped.
        return [scene for day in days for scene in self._read_together(index, [day])]

    def _over_land(self, scene: Float32Array | None) -> Float32Array | None:
        if scene is None:
            return None
        scene = np.where(self.land, scene, np.nan).astype(np.float32).ravel()
        return None if np.isnan(scene).all() else scene
