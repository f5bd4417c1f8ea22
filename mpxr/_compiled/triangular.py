"""Small dense matrices, held row by row in flat arrays: entry (a, b) of a d x d matrix is at a * d + b.

Only lower triangles are read. A `factor` is the lower-triangular L of a Cholesky factorisation, matrix = L L'. The
functions are inlined, so that a constant size and `small_scratch` make them cheap.
"""

import math
from collections.abc import Callable

from numpy.random import Generator

from mpxr._compiled.arrays import Floats
from mpxr._compiled.internals.runtime import stack_zeros
from mpxr._compiled.jit import inlined
from mpxr._compiled.variates import gamma, normal

SMALL = 3
# Rounding can cancel a pivot of a matrix that is positive definite by construction. It keeps this share.
_LEAST_PIVOT = 1e-14
_LEAST_CHI_SQUARED = 1e-100  # with very few degrees of freedom, a draw can be 0

# Zeros for a SMALL vector and a matrix, on the stack of the function that calls this.
small_scratch: Callable[[], Floats] = stack_zeros(SMALL + SMALL**2)


@inlined
def cholesky(matrix: Floats, d: int) -> float:
    """Factor in place, and return the factor's determinant."""
    determinant = 1.0
    for a in range(d):
        for b in range(a + 1):
            rest = matrix[a * d + b]
            for c in range(b):
                rest -= matrix[a * d + c] * matrix[b * d + c]
            if a == b:
                matrix[a * d + a] = math.sqrt(max(rest, _LEAST_PIVOT * matrix[a * d + a]))
            else:
                matrix[a * d + b] = rest / matrix[b * d + b]
        determinant *= matrix[a * d + a]
    return determinant


@inlined
def solve(factor: Floats, vector: Floats, d: int) -> None:
    """vector <- factor^-1 vector."""
    for a in range(d):
        for b in range(a):
            vector[a] -= factor[a * d + b] * vector[b]
        vector[a] /= factor[a * d + a]


@inlined
def solve_transposed(factor: Floats, vector: Floats, size: int, d: int) -> None:
    """vector <- factor^-T vector, for the leading `size` rows of the factor."""
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            vector[a] -= factor[b * d + a] * vector[b]
        vector[a] /= factor[a * d + a]


@inlined
def wishart_root(factor: Floats, freedom: float, d: int, out: Floats, rng: Generator) -> None:
    """Draw a lower-triangular U with U'U ~ Wishart(freedom, (factor factor')^-1), by Bartlett's decomposition.

    U is B factor^-1, where B has roots of chi-squared variates on its diagonal and standard normals below.
    """
    for a in range(d):
        row_freedom = freedom - (d - 1 - a)
        out[a * d + a] = math.sqrt(2.0 * gamma(0.5 * row_freedom, rng) + _LEAST_CHI_SQUARED)
        for b in range(a):
            out[a * d + b] = normal(rng)
        for b in range(a, -1, -1):
            for c in range(b + 1, a + 1):
                out[a * d + b] -= out[a * d + c] * factor[c * d + b]
            out[a * d + b] /= factor[b * d + b]


@inlined
def add_gram(factor: Floats, d: int, out: Floats) -> None:
    """out += factor' factor, on both triangles."""
    for a in range(d):
        for b in range(d):
            for c in range(max(a, b), d):
                out[a * d + b] += factor[c * d + a] * factor[c * d + b]


@inlined
def log_multigamma(shape: float, d: int) -> float:
    """The sum of log Gamma(shape - k / 2) over k < d: the multivariate gamma function without its power of pi."""
    value = math.lgamma(shape - 0.5 * (d - 1)) if d % 2 else 0.0
    for pair in range(d // 2):  # Legendre's duplication formula joins two gamma functions
        doubled = 2.0 * (shape - pair) - 1.0
        value += math.lgamma(doubled) + (1.0 - doubled) * math.log(2.0) + 0.5 * math.log(math.pi)
    return value
