"""Small dense matrices, held row by row in flat arrays. Only lower triangles are read.

They are inlined, so that a constant size and `small_scratch` make them cheap.
"""

import math
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mpxr._compiled.jit import inlined
from mpxr._compiled.variates import gamma, normal

SMALL = 3


@intrinsic
def small_scratch(_typing: Any) -> Any:
    """Zeros for a SMALL vector and a matrix, on the stack of the function that calls this."""
    kind, size = types.float64[::1], SMALL + SMALL**2

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        item, array = context.get_data_type(kind.dtype), context.make_array(kind)(context, builder)
        room = cgutils.alloca_once_value(builder, cgutils.pack_array(builder, [item(0.0)] * size))
        length, step = (context.get_constant(types.intp, each) for each in (size, 8))
        data = cgutils.gep_inbounds(builder, room, 0, 0)
        context.populate_array(array, data=data, shape=[length], strides=[step], itemsize=step, meminfo=None)
        return array._getvalue()

    return kind(), lower


@inlined
def cholesky(matrix: Any, d: int) -> float:
    """Factor in place, and return the factor's determinant."""
    determinant = 1.0
    for a in range(d):
        for b in range(a + 1):
            rest = matrix[a * d + b]
            for c in range(b):
                rest -= matrix[a * d + c] * matrix[b * d + c]
            if a == b:
                # Rounding can cancel a pivot of a matrix that is positive definite by construction.
                matrix[a * d + a] = math.sqrt(max(rest, 1e-14 * matrix[a * d + a]))
            else:
                matrix[a * d + b] = rest / matrix[b * d + b]
        determinant *= matrix[a * d + a]
    return determinant


@inlined
def solve(factor: Any, vector: Any, d: int) -> None:
    """vector <- factor^-1 vector."""
    for a in range(d):
        for b in range(a):
            vector[a] -= factor[a * d + b] * vector[b]
        vector[a] /= factor[a * d + a]


@inlined
def solve_transposed(factor: Any, vector: Any, size: int, d: int) -> None:
    """vector <- factor^-T vector, for the leading `size` rows of the factor."""
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            vector[a] -= factor[b * d + a] * vector[b]
        vector[a] /= factor[a * d + a]


@inlined
def wishart_root(factor: Any, freedom: float, d: int, out: Any, rng: Any) -> None:
    """Draw a lower-triangular U with U'U ~ Wishart(freedom, (factor factor')^-1), by Bartlett's decomposition."""
    for a in range(d):
        out[a * d + a] = math.sqrt(2.0 * gamma(0.5 * (freedom - (d - 1 - a)), rng) + 1e-100)
        for b in range(a):
            out[a * d + b] = normal(rng)
        for b in range(a, -1, -1):
            for c in range(b + 1, a + 1):
                out[a * d + b] -= out[a * d + c] * factor[c * d + b]
            out[a * d + b] /= factor[b * d + b]


@inlined
def add_gram(factor: Any, d: int, out: Any) -> None:
    """out += factor' factor, on both triangles."""
    for a in range(d):
        for b in range(d):
            for c in range(max(a, b), d):
                out[a * d + b] += factor[c * d + a] * factor[c * d + b]


@inlined
def log_multigamma(shape: float, d: int) -> float:
    """Without its constant power of pi."""
    value = math.lgamma(shape - 0.5 * (d - 1)) if d % 2 else 0.0
    for pair in range(d // 2):  # Legendre's duplication formula joins two gamma functions
        doubled = 2.0 * (shape - pair) - 1.0
        value += math.lgamma(doubled) + (1.0 - doubled) * math.log(2.0) + 0.5 * math.log(math.pi)
    return value
