"""Functions of I + G for small Gram matrices G, one in each lane and without eigenvectors.

G is reduced to a tridiagonal T = Qᵀ G Q. Since λ^−½ = Σ wⱼ / (λ + sⱼ) to seven digits, the inverse
root of I + T is then a few tridiagonal solves. Rows and columns of zeros may pad a matrix: sums run in
order of the index and only gain zeros at their end, so padding changes no bit.
"""

import numpy as np
from scipy.special import ellipj, ellipkm1

from spatialda.arrays import Float64Array
from spatialda.kernels import inline, kernel
from spatialda.kernels.lanes import Lanes, each, if_greater, multiply_add, sqrt

Terms = tuple[Float64Array, Float64Array]
"""The shifts sⱼ and the weights wⱼ."""
NEGLIGIBLE = 1e-30
"""A column with a smaller squared length is not reflected, since that would divide by it."""


def inverse_root_terms(count: int, largest: float) -> Terms:
    """Return sⱼ and wⱼ for 1 ≤ λ ≤ `largest`.

    They are the midpoint rule for λ^−½ = (2/π) ∫ dt / (t² + λ), with t = sn(u)/cn(u). The upper half of
    the points mirrors the lower, where the elliptic functions are accurate.
    """
    step = ellipkm1(1 / largest) / count
    sn, cn, _, _ = ellipj((np.arange(count // 2) + 0.5) * step, 1 - 1 / largest)
    lower = (sn / cn) ** 2
    shifts = np.concatenate([lower, largest / lower[::-1]])
    return shifts, 2 / np.pi * step * np.sqrt((1 + shifts) * (1 + shifts / largest))


@kernel
def gram(rows: Lanes, size: int, length: int, out: Lanes) -> None:
    """Fill the lower triangle of `out` with the products of the first `size` rows, `length` long."""
    zero = each(0, rows)
    for i in range(0, size, 4):  # 4 × 4 products a pass, for a quarter of the loads
        down = _four_from(i, size)
        for j in range(0, i + 1, 4):
            across = _four_from(j, size)
            a = b = c = d = zero, zero, zero, zero
            for k in range(np.uint64(length)):
                right = rows[across[0], k], rows[across[1], k], rows[across[2], k], rows[across[3], k]
                a, b = _plus(a, rows[down[0], k], right), _plus(b, rows[down[1], k], right)
                c, d = _plus(c, rows[down[2], k], right), _plus(d, rows[down[3], k], right)
            for n in range(4):
                column = across[n]
                out[down[0], column], out[down[1], column] = a[n], b[n]
                out[down[2], column], out[down[3], column] = c[n], d[n]


@inline
def _four_from(first: int, size: int) -> Lanes:
    """Beyond the last row, that row stands in."""
    start, last = np.uint64(first), np.uint64(size - 1)
    return start, min(start + np.uint64(1), last), min(start + np.uint64(2), last), min(start + np.uint64(3), last)


@inline
def _plus(sums: Lanes, factor: Lanes, four: Lanes) -> Lanes:
    return (
        multiply_add(factor, four[0], sums[0]),
        multiply_add(factor, four[1], sums[1]),
        multiply_add(factor, four[2], sums[2]),
        multiply_add(factor, four[3], sums[3]),
    )


@kernel
def tridiagonalize(matrix: Lanes, size: int, mirrors: Lanes, work: Lanes) -> None:
    """Reduce the symmetric G, of which `matrix` has the lower triangle, to T = Qᵀ G Q by Householder reflections.

    T is left on the diagonal of `matrix` and just below it. Q is the product of I − vvᵀ over the rows v of `mirrors`.
    `work` has two rows.

    (I − vvᵀ) A (I − vvᵀ) is A − vwᵀ − wvᵀ, with w = Av − ½ (vᵀAv) v. The matrix outgrows the first cache, so one pass
    over it both applies a reflection and finds Av for the next.
    """
    zero, half, one, negligible = each(0, work), each(0.5, work), each(1, work), each(NEGLIGIBLE, work)
    for i in range(size):
        work[1, i] = zero
    v, w = work[1], work[1]  # a reflection that changes nothing
    for k in range(size):
        for i in range(k, size):
            matrix[i, k] -= v[i] * w[k] + w[i] * v[k]
        first = k + 1
        if first == size:
            break
        head, square = matrix[first, k], zero
        for i in range(first, size):
            square += matrix[i, k] * matrix[i, k]
        length = if_greater(head, zero, sqrt(square), zero - sqrt(square))
        scale = if_greater(square, negligible, one / sqrt(square + head * length), zero)
        for i in range(first, size):
            mirrors[k, i] = matrix[i, k] * scale
        mirrors[k, first] = (head + length) * scale
        matrix[first, k] = zero - length
        next_v, next_w = mirrors[k], work[k % 2]
        _reflect_and_multiply(matrix, np.uint64(first), np.uint64(size), v, w, next_v, next_w)
        v, w = next_v, next_w
        along = zero
        for i in range(first, size):
            along += v[i] * w[i]
        for i in range(first, size):
            w[i] -= half * along * v[i]


@inline
def _reflect_and_multiply(
    a: Lanes, first: np.uint64, size: np.uint64, v: Lanes, w: Lanes, u: Lanes, out: Lanes
) -> None:
    """From row and column `first` on, subtract vwᵀ + wvᵀ from A, and fill `out` with Au. Rows go two at a time."""
    one, top, zero = np.uint64(1), first, each(0, a)
    if (size - first) & one:
        a[top, top] -= v[top] * w[top] + w[top] * v[top]
        out[top] = multiply_add(a[top, top], u[top], zero)
        top += one
    for i in range(top, size, np.uint64(2)):
        n = i + one
        vi, wi, ui, vn, wn, un = zero - v[i], zero - w[i], u[i], zero - v[n], zero - w[n], u[n]
        upper_sum = lower_sum = zero
        for j in range(first, i):
            vj, wj, uj = v[j], w[j], u[j]
            upper = a[i, j] = multiply_add(vi, wj, multiply_add(wi, vj, a[i, j]))
            lower = a[n, j] = multiply_add(vn, wj, multiply_add(wn, vj, a[n, j]))
            upper_sum, lower_sum = multiply_add(upper, uj, upper_sum), multiply_add(lower, uj, lower_sum)
            out[j] = multiply_add(lower, un, multiply_add(upper, ui, out[j]))
        a[i, i] -= v[i] * w[i] + w[i] * v[i]
        a[n, i] = multiply_add(vn, w[i], multiply_add(wn, v[i], a[n, i]))
        a[n, n] -= v[n] * w[n] + w[n] * v[n]
        out[i] = multiply_add(a[n, i], un, multiply_add(a[i, i], ui, upper_sum))
        out[n] = multiply_add(a[n, n], un, multiply_add(a[n, i], ui, lower_sum))


@kernel
def rotate(vector: Lanes, size: int, mirrors: Lanes, back: bool) -> None:
    """Multiply `vector` in place by Qᵀ, or `back` by Q. `mirrors` are from `tridiagonalize`."""
    for step in range(size - 1):
        k = size - 2 - step if back else step
        along = each(0, vector)
        for i in range(k + 1, size):
            along += mirrors[k, i] * vector[i]
        for i in range(k + 1, size):
            vector[i] -= along * mirrors[k, i]


@kernel
def factorize(matrix: Lanes, size: int, shifts: Float64Array, inverse_pivots: Lanes) -> None:
    """Fill (row, shift) with 1/dᵢ of the factorization L D Lᵀ of each (1 + shift) I + T.

    The pivots are dᵢ = 1 + shift + Tᵢᵢ − Tᵢ,ᵢ₋₁² / dᵢ₋₁.
    """
    one = each(1, matrix)
    for i in range(size):
        for j in range(len(shifts)):
            least = each(1 + shifts[j], matrix)
            pivot = least + matrix[i, i]
            if i > 0:
                pivot -= matrix[i, i - 1] * matrix[i, i - 1] * inverse_pivots[i - 1, j]
            inverse_pivots[i, j] = one / if_greater(pivot, least, pivot, least)  # only rounding goes below


@kernel
def solve(vector: Lanes, size: int, matrix: Lanes, inverse_pivots: Lanes, weights: Float64Array, work: Lanes) -> None:
    """Multiply `vector` in place by Σ weightⱼ ((1 + shiftⱼ) I + T)⁻¹, given the pivots from `factorize`.

    With `inverse_root_terms` that is (I + T)^−½.
    """
    for j in range(len(weights)):
        work[0, j] = vector[0] * inverse_pivots[0, j]
    for i in range(1, size):
        given, beside = vector[i], matrix[i, i - 1]
        for j in range(len(weights)):
            work[i, j] = (given - beside * work[i - 1, j]) * inverse_pivots[i, j]
    for i in range(size - 2, -1, -1):
        beside = matrix[i + 1, i]
        for j in range(len(weights)):
            work[i, j] -= beside * inverse_pivots[i, j] * work[i + 1, j]
    for i in range(size):
        total = each(0, work)
        for j in range(len(weights)):
            total += each(weights[j], work) * work[i, j]
        vector[i] = total


@kernel
def dot(a: Lanes, b: Lanes, length: int) -> Lanes:
    total = each(0, a)
    for i in range(length):
        total += a[i] * b[i]
    return total
