"""The `[tuning]` table."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field, field_validator

from spatialda.models.calibration import Range
from spatialda.settings import Settings


class TuningSettings(Settings):
    """What `spatialda tune` chooses. A run ignores it."""

    ranges: dict[str, Range] = Field(default_factory=dict)
    """`[low, high]` by the setting's key, as in `ranges.method.localization_km = [25, 400]`. Default: the
    method's numbers, the perturbations' sizes and lengths, and each source's error and cadence."""
    least_gain: float = Field(0.005, ge=0, lt=1)
    """A setting changes only if the CRPS falls by this share, and by more than chance would explain."""

    @field_validator("ranges", mode="before")
    @classmethod
    def _join_dotted_keys(cls, given: Any) -> Any:
        return _by_dotted_key(given) if isinstance(given, Mapping) else given


def _by_dotted_key(table: Mapping[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, Mapping):
            flat |= {f"{key}.{rest}": item for rest, item in _by_dotted_key(value).items()}
        else:
            flat[key] = value
    return flat
