"""No assimilation."""

from typing import ClassVar, Literal

from spatialda.methods.base import Method


class OpenLoop(Method):
    """The perturbed ensemble alone. Observations are recorded as skipped or withheld."""

    name: Literal["open-loop"] = "open-loop"
    assimilates: ClassVar[bool] = False
