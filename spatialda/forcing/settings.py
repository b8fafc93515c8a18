"""The `[forcing]` table."""

from pydantic import Field

from spatialda.grid.layers import RasterFile
from spatialda.settings import Input, Settings


class Override(Settings):
    """How to read a forcing variable whose file does not describe it."""

    name: str | None = None
    """Its name in the file."""
    units: str | None = None
    """Its units in the file."""


class ForcingSettings(Settings):
    """The weather that drives the model."""

    path: Input
    """A file, or a pattern with `*`."""
    variables: dict[str, Override] = Field(default_factory=dict)
    """Overrides by our name, such as `precipitation = { name = "rr", units = "mm" }`."""
    elevation: RasterFile | None = None
    """The forcing's own surface height, if its files lack it. With none, height is not corrected."""
    lapse_rate_k_per_km: float = -6.5
    """The change of air temperature with height."""
    precipitation_gradient_per_km: float = 0.0
    """Precipitation is multiplied by exp(gradient × height above the forcing's surface)."""
