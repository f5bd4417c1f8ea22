"""Dense matrices of tens to hundreds of rows, in vectors. `triangular` has those of a few rows.

Each row, and each vector, is padded with zeros to a whole number of lanes. A `factor` is the upper-triangular U of a
Cholesky factorisation, matrix = U'U, with zeros below its diagonal.
"""

import math

from mpxr._compiled.arrays import Floats, Table
from mpxr._compiled.jit import helper, inlined
from mpxr._compiled.lanes import WIDTH, doubles, load, positions, store, total, where


@inlined
def _vector_holding(column: int) -> int:
    return column - column % WIDTH


@helper
def dot(left: Floats, right: Floats) -> float:
    products = doubles(0.0)
    for first in range(0, left.size, WIDTH):
        products += load(left, first) * load(right, first)
    return total(products)


@helper
def add_scaled(target: Floats, scale: float, source: Floats) -> None:
    for first in range(0, target.size, WIDTH):
        store(target, first, load(target, first) + scale * load(source, first))


@helper
def set_scaled(target: Floats, scale: float, source: Floats) -> None:
    for first in range(0, target.size, WIDTH):
        store(target, first, scale * load(source, first))


@helper
def multiply(matrix: Table, vector: Floats, out: Floats) -> None:
    for row in range(matrix.shape[0]):
        out[row] = dot(matrix[row], vector)


@helper
def factorise(matrix: Table) -> None:
    """Replace a positive definite matrix by its factor. What lies left of the diagonal's vector is never read."""
    size, width = matrix.shape
    for row in range(size):
        scale = 1.0
        for first in range(_vector_holding(row), width, WIDTH):
            # Two sums, since each addition must wait for the one before it.
            even, odd = load(matrix, (row, first)), doubles(0.0)
            for above in range(0, row - 1, 2):
                even -= matrix[above, row] * load(matrix, (above, first))
                odd -= matrix[above + 1, row] * load(matrix, (above + 1, first))
            if row % 2:
                even -= matrix[row - 1, row] * load(matrix, (row - 1, first))
            rest = where(positions() + first >= row, even + odd, 0.0)
            if first <= row:
                store(matrix, (row, first), rest)
                scale = 1.0 / math.sqrt(matrix[row, row])
            store(matrix, (row, first), rest * scale)


@helper
def solve_transposed(factor: Table, vector: Floats) -> None:
    """vector <- factor^-T vector."""
    for row in range(factor.shape[0]):
        value = vector[row] / factor[row, row]
        first = _vector_holding(row)
        add_scaled(vector[first:], -value, factor[row, first:])
        vector[row] = value


@helper
def solve(factor: Table, vector: Floats) -> None:
    """vector <- factor^-1 vector."""
    for row in range(factor.shape[0] - 1, -1, -1):
        first = _vector_holding(row)
        vector[row] += (vector[row] - dot(factor[row, first:], vector[first:])) / factor[row, row]
