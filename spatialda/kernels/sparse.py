"""A sparse matrix times member vectors, summed in one fixed order."""

from dataclasses import dataclass

import numpy as np

from spatialda.arrays import Array, BoolArray, Float32Array, IntArray
from spatialda.kernels.compiling import kernel
from spatialda.kernels.fastmath import fma


@dataclass(frozen=True)
class SparseRows:
    """Row i holds `values[starts[i]:starts[i + 1]]` at the matching `columns`."""

    starts: IntArray
    columns: IntArray
    values: Array

    @classmethod
    def of_dense(cls, matrix: Array) -> "SparseRows":
        rows, columns = matrix.shape
        return cls(np.arange(rows + 1) * columns, np.tile(np.arange(columns), rows), matrix.ravel())

    @property
    def rows(self) -> IntArray:
        """The row of each entry."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def with_values(self, values: Array) -> "SparseRows":
        return SparseRows(self.starts, self.columns, values)

    def only_columns(self, kept: BoolArray) -> "SparseRows":
        """Drop the entries of the other columns."""
        entries = np.flatnonzero(kept[self.columns])
        return SparseRows(np.searchsorted(entries, self.starts), self.columns[entries], self.values[entries])

    def times(self, vectors: Float32Array) -> Float32Array:
        """Multiply (column, member) vectors. Unlike with BLAS, a row's rounding is its own."""
        out = np.zeros((len(self.starts) - 1, vectors.shape[1]), np.float32)
        _accumulate(self.starts, self.columns, self.values.astype(np.float32, copy=False), vectors, out)
        return out


@kernel
def _accumulate(
    starts: IntArray, columns: IntArray, values: Float32Array, vectors: Float32Array, out: Float32Array
) -> None:
    members = out.shape[1]
    for row in range(len(out)):
        k, end = starts[row], starts[row + 1]
        while k + 4 <= end:  # four vectors a pass, for a quarter of the stores
            a, b, c, d = columns[k], columns[k + 1], columns[k + 2], columns[k + 3]
            va, vb, vc, vd = values[k], values[k + 1], values[k + 2], values[k + 3]
            for m in range(members):
                partial = fma(vb, vectors[b, m], fma(va, vectors[a, m], out[row, m]))
                out[row, m] = fma(vd, vectors[d, m], fma(vc, vectors[c, m], partial))
            k += 4
        for rest in range(k, end):
            a, va = columns[rest], values[rest]
            for m in range(members):
                out[row, m] = fma(va, vectors[a, m], out[row, m])
