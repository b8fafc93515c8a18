"""The gridded observations of a run, read one day at a time onto its grid."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from spatialda.arrays import BoolArray, Float32Array
from spatialda.cycle.identity import fingerprint
from spatialda.cycle.simulation import Simulation
from spatialda.errors import InputError
from spatialda.observations.gridded.product import Product
from spatialda.observations.rescaling import Rescaling
from spatialda.observations.settings import Source
from spatialda.variables import VARIABLES

SEES_SNOW_ABOVE = 0.5


@dataclass(frozen=True)
class Scenes:
    """A day's gridded observations by the index of their source: flat maps, NaN where unseen."""

    day: date
    sources: tuple[Source, ...] = ()
    values: Mapping[int, Float32Array] = field(default_factory=dict)
    skipped: tuple[str, ...] = ()
    """Why a source that was due has no scene."""
    fingerprints: Mapping[int, str] = field(default_factory=dict)
    """Of each scene as it was read."""

    def with_role(self, role: str) -> dict[int, Float32Array]:
        return {index: values for index, values in self.values.items() if self.sources[index].role == role}

    def mask(self, simulation: Simulation) -> None:
        """Remove snow where a mask sees none, and add a thin pack where it sees snow and no member has any."""
        for index, values in self.with_role("mask").items():
            cover, thin_pack = values[simulation.ground.cells], self.sources[index].add_snow_mm
            snowy = simulation.observe("swe").any(axis=1)
            simulation.replace_pack((cover == 0) & snowy, 0.0)
            if thin_pack:
                simulation.replace_pack((cover > SEES_SNOW_ABOVE) & ~snowy, thin_pack)

    def outcome(self) -> "SceneOutcome":
        counts = {index: int(np.isfinite(values).sum()) for index, values in self.values.items()}
        return SceneOutcome(self.day, counts, self.skipped, self.fingerprints)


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

    def scenes(self, day: date, rescalings: Mapping[int, Rescaling]) -> Scenes:
        values, skipped, fingerprints = {}, [], {}
        for index in self.products:
            source = self.sources[index]
            if not self.is_due(index, day):
                continue
            scene, reason = self.read(index, day)
            if scene is None:
                skipped.append(reason)
            else:
                fingerprints[index] = fingerprint(scene)
                scaled = rescalings[index].applied(scene, day) if index in rescalings else scene
                values[index] = np.clip(scaled, *VARIABLES[source.variable].bounds)
        return Scenes(day, self.sources, values, tuple(skipped), fingerprints)

    def read(self, index: int, day: date) -> tuple[Float32Array | None, str]:
        """Return a source's flat map over land, or None and the reason."""
        source = self.sources[index]
        try:
            scene = self.products[index].read(day)
        except InputError as error:
            if source.required:
                raise
            return None, str(error)
        if scene is None:
            return None, f"{source.name} has no scene"
        scene = np.where(self.land, scene, np.nan).astype(np.float32).ravel()
        return (None, f"{source.name} has no valid value over the grid") if np.isnan(scene).all() else (scene, "")
