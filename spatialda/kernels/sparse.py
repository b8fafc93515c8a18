"""A sparse matrix times member vectors, summed in one fixed order."""

from dataclasses import dataclass

import numpy as np

from spatialda.arrays import Array, BoolArray, Float32Array, Float64Array, IntArray
from spatialda.kernels.compiling import f32, inline, kernel
from spatialda.kernels.fastmath import fma
from spatialda.kernels.lanes import BYTES, each, lanes_at, multiply_add, put_lanes

_LANES = BYTES // 4
Product = tuple[IntArray, IntArray, Float32Array, Float32Array]
"""A sparse matrix and (column, member) vectors, not yet multiplied. A kernel can use each row while it is in cache."""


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

    @classmethod
    def identity(cls, size: int) -> "SparseRows":
        return cls(np.arange(size + 1), np.arange(size), np.ones(size, np.float32))

    def __getitem__(self, rows: slice) -> "SparseRows":
        starts = self.starts[rows.start : rows.stop + 1]
        entries = slice(starts[0], starts[-1])
        return SparseRows(starts - starts[0], self.columns[entries], self.values[entries])

    @property
    def rows(self) -> IntArray:
        """The row of each entry."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def with_values(self, values: Array) -> "SparseRows":
        return SparseRows(self.starts, self.columns, values)

    def sums(self) -> Float64Array:
        """Add up each row, in its order."""
        return _sums(self.starts, self.values)

    def scaled(self, by_row: Float64Array) -> "SparseRows":
        return self.with_values(_scaled(self.starts, self.values, by_row))

    def only_columns(self, kept: BoolArray) -> "SparseRows":
        """Drop the entries of the other columns."""
        return self if kept.all() else self._only(kept[self.columns])

    def without_zeros(self) -> "SparseRows":
        return self._only(self.values != 0)

    def _only(self, kept: BoolArray) -> "SparseRows":
        if kept.all():
            return self
        entries = np.flatnonzero(kept)
        return SparseRows(np.searchsorted(entries, self.starts), self.columns[entries], self.values[entries])

    def times(self, vectors: Float32Array) -> Float32Array:
        """Return the (row, member) product with (column, member) vectors.

        Unlike with BLAS, a row's rounding does not depend on the other rows, so neither does a cell's on its block.
        """
        return evaluate(self.product(vectors))

    def product(self, vectors: Float32Array) -> Product:
        values = self.values.astype(np.float32, copy=False)
        return self.starts, self.columns, values, np.ascontiguousarray(vectors, np.float32)


@kernel
def _sums(starts: IntArray, values: Float64Array) -> Float64Array:
    out = np.zeros(len(starts) - 1)
    for row in range(len(out)):
        total = 0.0
        for value in values[starts[row] : starts[row + 1]]:
            total += value
        out[row] = total
    return out


@kernel
def _scaled(starts: IntArray, values: Float64Array, by_row: Float64Array) -> Float64Array:
    out = np.empty_like(values)
    for row in range(len(by_row)):
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            out[entry] = values[entry] * by_row[row]
    return out


@kernel
def evaluate(product: Product) -> Float32Array:
    """Return (row, member): Σₖ values[k]·vectors[columns[k]], over the entries k of each row."""
    starts, _, _, vectors = product
    out = np.empty((len(starts) - 1, vectors.shape[1]), np.float32)
    for row in range(len(out)):
        evaluate_row(product, row, out[row])
    return out


@inline
def evaluate_row(product: Product, row: int, out: Float32Array) -> None:
    """Fill `out`, which is (member,), with one row of `evaluate`."""
    starts, columns, values, vectors = product
    members, entries = len(out), range(np.uint64(starts[row]), np.uint64(starts[row + 1]))
    if members < _LANES:
        for member in range(members):
            total = f32(0)
            for k in entries:
                total = fma(values[k], vectors[columns[k], member], total)
            out[member] = total
        return
    last = members - _LANES  # the last members overlap those before
    for first in range(0, members, 4 * _LANES):  # four sums stay in registers
        at = min(first, last), min(first + _LANES, last), min(first + 2 * _LANES, last), min(first + 3 * _LANES, last)
        a = b = c = d = each(0, out)
        for k in entries:
            value, vector = each(values[k], out), columns[k] * members
            a = multiply_add(value, lanes_at(vectors, vector + at[0]), a)
            b = multiply_add(value, lanes_at(vectors, vector + at[1]), b)
            c = multiply_add(value, lanes_at(vectors, vector + at[2]), c)
            d = multiply_add(value, lanes_at(vectors, vector + at[3]), d)
        put_lanes(out, at[0], a)
        put_lanes(out, at[1], b)
        put_lanes(out, at[2], c)
        put_lanes(out, at[3], d)
