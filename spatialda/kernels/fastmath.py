"""float32 functions without branches or library calls, so that loops around them vectorize."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from spatialda.kernels.compiling import f32, inline


def _intrinsic(definition: Any) -> Any:
    return intrinsic(definition)


@_intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, rounded once."""
    return types.float32(types.float32, types.float32, types.float32), lambda _, ir, __, args: ir.fma(*args)


def _bitcast(context: Any, ir: Any, signature: Any, args: Any) -> Any:
    return ir.bitcast(args[0], context.get_value_type(signature.return_type))


@_intrinsic
def bits_of(typing: Any, x: Any) -> Any:
    """The bits of a float32, as an int32."""
    return types.int32(types.float32), _bitcast


@_intrinsic
def float_of(typing: Any, bits: Any) -> Any:
    """The float32 that has these bits."""
    return types.float32(types.int32), _bitcast


@inline
def lesser(a: float, b: float) -> float:
    return a if a < b else b


@inline
def greater(a: float, b: float) -> float:
    return a if a > b else b


@inline
def clip(x: float, low: float, high: float) -> float:
    return lesser(greater(x, low), high)


@inline
def exp(x: float) -> float:
    """eˣ to 3e-7 of its value. Arguments are held within ±80, so it is never zero or infinite."""
    x = clip(x, f32(-80), f32(80))
    shifter = f32(1.5 * 2**23)  # adding it rounds to an integer, which lands in the low bits
    shifted = fma(x, f32(1.4426950408889634), shifter)
    twos = shifted - shifter
    r = fma(twos, f32(2.12194440e-4), fma(twos, f32(-0.693359375), x))
    series = fma(fma(fma(f32(1 / 720), r, f32(1 / 120)), r, f32(1 / 24)), r, f32(1 / 6))
    series = fma(fma(fma(series, r, f32(0.5)), r, f32(1)), r, f32(1))
    return series * float_of(np.int32((bits_of(shifted) + 127) << 23))


@inline
def log(x: float) -> float:
    """The natural logarithm of a positive normal number, to 3e-7 of its value."""
    twos = np.int32(bits_of(x) - 0x3F3504F3) >> 23  # leaves a mantissa between √½ and √2
    mantissa = float_of(np.int32(bits_of(x) - (twos << 23)))
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    z = s * s
    series = fma(fma(fma(fma(f32(2 / 9), z, f32(2 / 7)), z, f32(2 / 5)), z, f32(2 / 3)), z, f32(2))
    return fma(f32(np.int32(twos)), f32(0.6931471805599453), s * series)


@inline
def erfc(x: float) -> float:
    """1 − erf(x) to 1e-6, and never zero (Abramowitz and Stegun, formula 7.1.26)."""
    t = f32(1) / fma(f32(0.3275911), abs(x), f32(1))
    series = fma(fma(f32(1.061405429), t, f32(-1.453152027)), t, f32(1.421413741))
    tail = fma(fma(series, t, f32(-0.284496736)), t, f32(0.254829592)) * t * exp(-x * x)
    return tail if x >= 0 else f32(2) - tail


@inline
def erf(x: float) -> float:
    return f32(1) - erfc(x)
