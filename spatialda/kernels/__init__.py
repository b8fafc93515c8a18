"""How hot loops are compiled, and the arithmetic that they share."""

from spatialda.kernels.compiling import f32, inline, kernel, reduction

__all__ = ["f32", "inline", "kernel", "reduction"]
