"""The layout of packed terms, and one term's value at WIDTH places. A term (see `mpxr.model.terms`) is

    exp(log_scale - sum of squares^2 / 2) * product over truncations of (Phi(high) - Phi(low))

Each of its pieces is an *affine*: a constant, and then a slope for each feature of the place. One draw's terms are a
table on (column, term), whose columns hold these affines in order:

    the log scale, the squares, each truncation's low and high end, and any that a mark's distribution needs.

Places are a table on (feature, place).
"""

import math

from numba import uint64

from mpxr._compiled.arrays import Cube, SingleTable, Table
from mpxr._compiled.jit import helper, inlined
from mpxr._compiled.lanes import WIDTH, Lanes, doubles, larger, largest, load
from mpxr._compiled.special import log, normal_between

LOG_SCALE = 0  # the column at which that affine starts
STEEP = 80.0  # nats across a tile: beyond this, a quadratic in single precision could err by 2e-5
# The coefficients of a quadratic in two offsets, u and v.
LEVEL, BY_U, BY_V, BY_UU, BY_UV, BY_VV, COEFFICIENTS = range(7)


@inlined
def square_column(square: int, features: int) -> int:
    return (1 + square) * (features + 1)


@inlined
def truncation_columns(truncation: int, squares: int, features: int) -> tuple[int, int]:
    """Of its low end and of its high end."""
    low = (1 + squares + 2 * truncation) * (features + 1)
    return low, low + features + 1


@inlined
def affine_at(table: Table, column: int, term: int, places: Table, first: int) -> Lanes:
    value = doubles(table[column, term])
    for feature in range(places.shape[0]):
        value += table[column + 1 + feature, term] * load(places, (feature, first))
    return value


@helper
def log_term(table: Table, squares: int, truncations: int, term: int, places: Table, first: int) -> Lanes:
    features = places.shape[0]
    value = affine_at(table, LOG_SCALE, term, places, first)
    for square in range(squares):
        score = affine_at(table, square_column(square, features), term, places, first)
        value -= 0.5 * score * score
    for truncation in range(truncations):
        low_column, high_column = truncation_columns(truncation, squares, features)
        low = affine_at(table, low_column, term, places, first)
        high = affine_at(table, high_column, term, places, first)
        value += log(normal_between(low, high))
    return value


@inlined
def quadratic_at(table: SingleTable, row: int, term: int, u: Lanes, v: Lanes) -> Lanes:
    """From the coefficients that start in this row."""
    at = uint64(term)  # an unsigned index needs no test for a negative one
    along = table[row + BY_U, at] + table[row + BY_UU, at] * u + table[row + BY_UV, at] * v
    return table[row + LEVEL, at] + u * along + v * (table[row + BY_V, at] + table[row + BY_VV, at] * v)


@helper
def feature_range(places: Cube, feature: int, first_tile: int, tiles: int) -> tuple[float, float]:
    """Its least and greatest value over some tiles, for places on (tile, feature, place)."""
    highest = doubles(-math.inf)
    negated_lowest = doubles(-math.inf)
    for tile in range(first_tile, first_tile + tiles):
        for first in range(0, places.shape[2], WIDTH):
            value = load(places, (tile, feature, first))
            highest = larger(value, highest)
            negated_lowest = larger(0.0 - value, negated_lowest)
    return -largest(negated_lowest), largest(highest)
