"""The `[calibration]` table."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from spatialda.grid.layers import RasterFile
from spatialda.settings import Settings


def _is_a_pair(given: Any) -> Any:
    if not (isinstance(given, list | tuple) and len(given) == 2):
        raise ValueError(f"{given!r} is not a range. Write it as [low, high].")
    return given


def _is_not_empty(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] >= ends[1]:
        raise ValueError(f"The range from {ends[0]:g} to {ends[1]:g} is empty. Write it as [low, high].")
    return ends


Range = Annotated[tuple[float, float], BeforeValidator(_is_a_pair), AfterValidator(_is_not_empty)]


class FittedParameter(Settings):
    """How one parameter is searched. A bare `[low, high]` will do."""

    range: Range
    """The lowest and the highest value to try."""
    bits: int = Field(5, ge=1, le=16)
    """The range is cut into 2^bits values."""
    classes: RasterFile | None = None
    """A land-cover map, to fit one value for each class. A parameter that is a table by class needs none."""

    @model_validator(mode="wrap")
    @classmethod
    def _from_bare_range(cls, given: Any, validate: Any) -> Any:
        return validate(given if isinstance(given, Mapping | FittedParameter) else {"range": given})


class CalibrationSettings(Settings):
    """What `spatialda calibrate` fits. A run ignores it."""

    parameters: dict[str, FittedParameter] = Field(default_factory=dict)
    """The range of each model parameter to fit, by name."""
    winters: tuple[int, ...] | None = Field(None, min_length=1)
    """The water years to fit, named by the year in which they end. The others test the result.
    Default: the first half of those with observations."""
    generations: int = Field(200, ge=1, le=100_000)
    """Each is one run of the model, with the individuals as its members."""
    population: int = Field(5, ge=3, le=1000)
    """The number of individuals."""
