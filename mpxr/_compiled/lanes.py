"""Sixteen numbers at once: an explicit SIMD vector type for compiled code.

LLVM's own vectoriser gives up on the short loops, with sizes known only at run time, that mixtures are made of.
These vectors take the usual operators, mix with scalars, and are split by LLVM to fit whatever CPU is at hand.

Each function here with no body declares an operation that `internals.vectors` implements. Only compiled code can
call them.
"""

from collections.abc import Callable
from typing import Any, Protocol, Self

import numpy as np
from numba import types

from mpxr._compiled.internals.vectors import WIDE as WIDE
from mpxr._compiled.internals.vectors import WIDTH as WIDTH
from mpxr._compiled.internals.vectors import (
    emit_binary_exponent,
    emit_bits,
    emit_conversion,
    emit_gather,
    emit_lane,
    emit_larger,
    emit_largest,
    emit_load,
    emit_lowest_bit,
    emit_polynomial,
    emit_positions,
    emit_power_of_two,
    emit_prefetch,
    emit_same,
    emit_smaller,
    emit_store,
    emit_total,
    emit_unary,
    emit_where,
)
from mpxr._compiled.jit import Function

_CACHE_LINE = 64  # bytes

Index = int | tuple[int, ...]


class Mask(Protocol):
    """True or false in each lane."""

    def __and__(self, other: Self) -> Self: ...
    def __or__(self, other: Self) -> Self: ...


class Lanes(Protocol):
    """A number in each lane. A scalar operand takes the vector's precision; two vectors must have the same one."""

    def __add__(self, other: Self | float) -> Self: ...
    def __sub__(self, other: Self | float) -> Self: ...
    def __mul__(self, other: Self | float) -> Self: ...
    def __truediv__(self, other: Self | float) -> Self: ...
    def __radd__(self, other: float) -> Self: ...
    def __rsub__(self, other: float) -> Self: ...
    def __rmul__(self, other: float) -> Self: ...
    def __rtruediv__(self, other: float) -> Self: ...
    def __lt__(self, other: Self | float) -> Mask: ...
    def __le__(self, other: Self | float) -> Mask: ...
    def __gt__(self, other: Self | float) -> Mask: ...
    def __ge__(self, other: Self | float) -> Mask: ...


def padded(count: int) -> int:
    """The length that whole vectors need to cover `count` numbers."""
    vectors = (count + WIDTH - 1) // WIDTH
    return vectors * WIDTH


def aligned(shape: int | tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """Zeros in which no vector straddles more cache lines than it must."""
    size = int(np.prod(shape))
    room: np.ndarray = np.zeros(size + WIDTH, dtype)
    bytes_to_next_line = -room.ctypes.data % _CACHE_LINE
    start = bytes_to_next_line // room.itemsize
    return room[start : start + size].reshape(shape)


def _compiled_as(implementation: Any) -> Callable[[Function], Function]:
    return lambda declaration: implementation


@_compiled_as(emit_load(WIDTH))
def load(array: np.ndarray, index: Index) -> Lanes:
    """The numbers that start at `array[index]`. The array must be padded to hold them."""


@_compiled_as(emit_load(WIDE))
def load_wide(array: np.ndarray, index: Index) -> Lanes:
    """Four vectors as one. Their instructions interleave, which hides the latency of a long formula."""


@_compiled_as(emit_store)
def store(array: np.ndarray, index: Index, vector: Lanes) -> None:
    """Write the numbers that start at `array[index]`. The array must have the vector's precision."""


@_compiled_as(emit_gather)
def gather(array: np.ndarray, index: Index, offsets: Lanes) -> Lanes:
    """The numbers that lie `offsets` (whole numbers, held as floats) past `array[index]`."""


@_compiled_as(emit_prefetch)
def prefetch(array: np.ndarray, index: Index) -> None:
    """Start to bring `array[index]` into the cache. Any index is safe."""


@_compiled_as(emit_conversion(types.float32))
def singles(value: Lanes | float) -> Lanes:
    """A vector in single precision, from a scalar or from another vector."""


@_compiled_as(emit_conversion(types.float64))
def doubles(value: Lanes | float) -> Lanes:
    """A vector in double precision, from a scalar or from another vector."""


@_compiled_as(emit_positions)
def positions() -> Lanes:
    """0, 1, ..., 15, in double precision."""


@_compiled_as(emit_lane)
def lane(vector: Lanes, position: int) -> float:
    """One of the numbers."""


@_compiled_as(emit_total)
def total(vector: Lanes) -> float:
    """The sum of the lanes."""


@_compiled_as(emit_largest)
def largest(vector: Lanes) -> float:
    """The greatest of the lanes."""


@_compiled_as(emit_where)
def where(mask: Mask, chosen: Lanes | float, otherwise: Lanes | float) -> Lanes:
    """As NumPy's. At least one of the choices must be a vector."""


@_compiled_as(emit_same)
def same(left: Lanes, right: Lanes | int) -> Mask:
    """Where integers are equal."""


@_compiled_as(emit_bits)
def bits(mask: Mask) -> int:
    """A mask as an integer with one bit for each lane: 0 when no lane is set."""


@_compiled_as(emit_lowest_bit)
def lowest_bit(flags: int) -> int:
    """The position of the first bit that is set. `flags &= flags - 1` clears it, so a loop can visit each in turn."""


@_compiled_as(emit_larger)
def larger(left: Lanes | float, right: Lanes | float) -> Lanes:
    """Lane by lane; `right` where either is NaN."""


@_compiled_as(emit_smaller)
def smaller(left: Lanes | float, right: Lanes | float) -> Lanes:
    """Lane by lane; `right` where either is NaN."""


@_compiled_as(emit_unary("fabs"))
def magnitude(vector: Lanes) -> Lanes:
    """The absolute value."""


@_compiled_as(emit_unary("sqrt"))
def root(vector: Lanes) -> Lanes:
    """The square root."""


@_compiled_as(emit_unary("rint"))
def nearest(vector: Lanes) -> Lanes:
    """The nearest whole number."""


@_compiled_as(emit_polynomial)
def polynomial(vector: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """Horner's rule, unrolled over coefficients with the highest power first."""


@_compiled_as(emit_power_of_two)
def power_of_two(whole: Lanes) -> Lanes:
    """2 ** whole, for whole numbers in the exponent's range; the lowest one (-127 or -1023) gives 0."""


@_compiled_as(emit_binary_exponent)
def binary_exponent(vector: Lanes) -> Lanes:
    """floor(log2(vector)), for positive numbers."""
