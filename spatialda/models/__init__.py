"""Snow models. A new one is a file here and a line in `MODELS`."""

import os
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationInfo

from spatialda.models.base import Model
from spatialda.models.energy_balance.model import EnergyBalance
from spatialda.models.hydrotel import Hydrotel
from spatialda.models.own import own_model
from spatialda.settings import named

MODELS: dict[str, type[Model]] = {"hydrotel": Hydrotel, "energy-balance": EnergyBalance}


def model_from(given: Any, info: ValidationInfo) -> Model:
    """Validate a `[model]` table. A user's module may lie in the context's `folder` or in the working directory."""
    if isinstance(given, Mapping) and {":", "."} & set(str(given.get("name"))):
        folders = (info.context or {}).get("folder", "."), "."
        return own_model(given, list(dict.fromkeys(map(os.path.abspath, folders))))
    return named(given, MODELS, "hydrotel")
