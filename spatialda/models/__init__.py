"""Snow models. A new one is a file here and a line in `MODELS`."""

from typing import Any

from spatialda.models.base import Model
from spatialda.models.energy_balance.model import EnergyBalance
from spatialda.models.hydrotel import Hydrotel
from spatialda.settings import named

MODELS: dict[str, type[Model]] = {"hydrotel": Hydrotel, "energy-balance": EnergyBalance}


def model_from(given: Any) -> Model:
    """Validate a `[model]` table."""
    return named(given, MODELS, "hydrotel")
