"""Snow models. A new one is a file here and a line in `MODELS`."""

from spatialda.models.base import Model
from spatialda.models.hydrotel import Hydrotel

MODELS: dict[str, type[Model]] = {"hydrotel": Hydrotel}
