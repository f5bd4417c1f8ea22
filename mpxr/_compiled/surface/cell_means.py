"""The mean of one term over each cell of a tile, for a term that is a normal in the plane and narrow beside the cells.

Such a term is c exp(-|s|^2 / 2). Its first two squares hold s, the place in coordinates that whiten the normal, and c
is constant within a cell. In those coordinates a whole cell is the parallelogram s + a A + b B, for a and b from -1/2
to 1/2. The mean over it is found in the cheapest of three ways that is accurate:

far     No point of the cell is within REACH of the mean, so an estimate from its nearest point will do.
parts   The cell is divided into parts no longer than 0.7, and each part's uniform distribution is replaced by a normal
        with the same covariance C = (A A' + B B') / 12. A part's mean is then exp(-s' (I + C)^-1 s / 2) / |I + C|^1/2.
        What this leaves out is of fourth order: 3e-4 of the value at the normal's peak, and 3e-3 at |s| = 3.
exact   The normal's mass inside the cell's outline, as in `polygons`. This serves cells that would need too many
        parts, and those that the window's boundary cuts.

The mean is returned as exp(log_level) * factor, with a factor of at most 1, so that it cannot underflow.
"""

import math

from mpxr._compiled.arrays import Floats, IntegerTable, SingleCube, Singles, Table
from mpxr._compiled.jit import caller, helper, implements, inlined
from mpxr._compiled.lanes import (
    WIDTH,
    Lanes,
    Mask,
    bits,
    doubles,
    lane,
    larger,
    largest,
    load,
    lowest_bit,
    magnitude,
    positions,
    root,
    singles,
    store,
    where,
)
from mpxr._compiled.polygons import REACH, boundary_integral
from mpxr._compiled.special import LOG2_E, exp2_singles
from mpxr._compiled.structs import Struct, pointer_to
from mpxr._compiled.surface.clipping import END_X, END_Y, START_X, START_Y
from mpxr._compiled.surface.terms import affine_at, log_term, square_column

ACROSS_X, ACROSS_Y, DOWN_X, DOWN_Y = range(4)  # the layers of `sides`
_LONGEST_PART = 0.7  # in standard deviations
_MOST_PARTS = 64
_LEAST_MASS = 1e-9  # the accuracy of a mass inside an outline
_LEAST_AREA = 1e-5  # whitened: a smaller part's mass would be lost in that error, and it counts as a point
_LEAST_FACTOR = 1e-20  # keeps a ratio of means defined

Whitener = tuple[float, float, float, float]  # the slopes of the first score in x and y, and of the second
Vector = tuple[Lanes, Lanes]


class Footprints(Struct):
    """The cells of a patch."""

    mean_over_cells: int  # the address of the function below
    x_feature: int
    y_feature: int
    narrow_from: float  # a term is narrow if the trace of its precision matrix is above this
    reach: Floats  # for each feature, the most that it departs within a cell from its value at the cell's centre
    sides: SingleCube  # (layer, tile, cell); for a cut cell, those of a parallelogram round it
    # Only for a patch of cut cells. Their centres are their centroids.
    area: Table  # (tile, cell)
    first_edge: IntegerTable
    edge_count: IntegerTable
    outlines: Table  # (column, edge), with a spare vector at the end
    # The answer, for each cell of the tile.
    log_level: Floats
    factor: Singles
    corners: Table  # scratch: (whitened coordinate, corner), with the first corner again after the fourth


footprints_at = pointer_to(Footprints)


@caller
def _call_mean_over_cells(
    address: int,
    footprints: Footprints,
    table: Table,
    squares: int,
    truncations: int,
    term: int,
    places: Table,
    tile: int,
) -> None:
    """A call by address, so that it is compiled only once, and only for a map that has narrow terms."""


@inlined
def _whitener(footprints: Footprints, table: Table, term: int, features: int) -> Whitener:
    first_slopes = square_column(0, features) + 1
    second_slopes = square_column(1, features) + 1
    x, y = footprints.x_feature, footprints.y_feature
    return (
        table[first_slopes + x, term],
        table[first_slopes + y, term],
        table[second_slopes + x, term],
        table[second_slopes + y, term],
    )


@inlined
def reach_of(address: int, feature: int) -> float:
    """How far a box round some places must be widened to hold their cells."""
    return footprints_at(address).reach[feature] if address else 0.0


@inlined
def is_narrow(address: int, table: Table, term: int, features: int) -> bool:
    """Whether a term needs `average_term`. With no footprints, places are points and no term does."""
    if not address:
        return False
    footprints = footprints_at(address)
    a, b, c, d = _whitener(footprints, table, term, features)
    return a * a + b * b + c * c + d * d > footprints.narrow_from


@inlined
def average_term(
    address: int, table: Table, squares: int, truncations: int, term: int, places: Table, tile: int
) -> Footprints:
    """Returns the footprints at this address, with the term's means over one tile's cells in them."""
    footprints = footprints_at(address)
    _call_mean_over_cells(footprints.mean_over_cells, footprints, table, squares, truncations, term, places, tile)
    return footprints


@inlined
def _whitened(whitener: Whitener, x: Lanes, y: Lanes) -> Vector:
    return whitener[0] * x + whitener[1] * y, whitener[2] * x + whitener[3] * y


@inlined
def _dot(first: Vector, second: Vector) -> Lanes:
    return first[0] * second[0] + first[1] * second[1]


@inlined
def _parts_along(side: Vector, is_near: Mask) -> int:
    longest = math.sqrt(largest(where(is_near, _dot(side, side), 0.0)))
    return int(min(longest / _LONGEST_PART, _MOST_PARTS)) + 1


@inlined
def _mean_by_parts(centre: Vector, across: Vector, down: Vector, columns: int, rows: int, shift: Lanes) -> Lanes:
    """The mean of exp(shift - |s|^2 / 2) over WIDTH parallelograms."""
    across_u, across_v = across[0] * (1.0 / columns), across[1] * (1.0 / columns)
    down_u, down_v = down[0] * (1.0 / rows), down[1] * (1.0 / rows)
    uu = 1.0 + (across_u * across_u + down_u * down_u) * (1.0 / 12.0)
    uv = (across_u * across_v + down_u * down_v) * (1.0 / 12.0)
    vv = 1.0 + (across_v * across_v + down_v * down_v) * (1.0 / 12.0)
    inverse_determinant = 1.0 / (uu * vv - uv * uv)
    mean = singles(0.0)
    for row in range(rows):
        for column in range(columns):
            steps_across = column - 0.5 * (columns - 1)
            steps_down = row - 0.5 * (rows - 1)
            u = centre[0] + steps_across * across_u + steps_down * down_u
            v = centre[1] + steps_across * across_v + steps_down * down_v
            squared = (u * (vv * u - 2.0 * uv * v) + uu * v * v) * inverse_determinant
            mean += exp2_singles((shift - 0.5 * squared) * LOG2_E)
    return mean * root(inverse_determinant) * (1.0 / (rows * columns))


@helper
def _mean_in_parallelogram(footprints: Footprints, centre: Vector, across: Vector, down: Vector, cell: int) -> float:
    """The mean of exp(-|s|^2 / 2) over the parallelogram in one lane."""
    corners = footprints.corners
    area = lane(across[0], cell) * lane(down[1], cell) - lane(across[1], cell) * lane(down[0], cell)
    for axis in range(2):
        middle = lane(centre[axis], cell)
        diagonal = 0.5 * (lane(across[axis], cell) + lane(down[axis], cell))
        other_diagonal = 0.5 * (lane(across[axis], cell) - lane(down[axis], cell))
        store(corners, (axis, 4), doubles(middle - diagonal))  # the edges after the fourth have no length
        corners[axis, 0] = middle - diagonal
        corners[axis, 1] = middle + other_diagonal
        corners[axis, 2] = middle + diagonal
        corners[axis, 3] = middle - other_diagonal
    swept = boundary_integral(
        load(corners, (0, 0)), load(corners, (1, 0)), load(corners, (0, 1)), load(corners, (1, 1))
    )
    return swept / area if abs(swept) > _LEAST_MASS else 0.0


@helper
def _mean_in_outline(
    footprints: Footprints,
    whitener: Whitener,
    score: tuple[float, float],
    centroid: tuple[float, float],
    tile: int,
    cell: int,
) -> float:
    """The same over a cut cell, whose centroid has the whitened coordinates `score`."""
    area = footprints.area[tile, cell] * (whitener[0] * whitener[3] - whitener[1] * whitener[2])
    if abs(area) < _LEAST_AREA:
        return math.exp(-0.5 * (score[0] ** 2 + score[1] ** 2))
    outlines, start = footprints.outlines, footprints.first_edge[tile, cell]
    stop = start + footprints.edge_count[tile, cell]
    swept = 0.0
    for first in range(start, stop, WIDTH):
        is_own = positions() < stop - first
        x0, y0 = load(outlines, (START_X, first)), load(outlines, (START_Y, first))
        x1 = where(is_own, load(outlines, (END_X, first)), x0)
        y1 = where(is_own, load(outlines, (END_Y, first)), y0)
        u0, v0 = _whitened(whitener, x0 - centroid[0], y0 - centroid[1])
        u1, v1 = _whitened(whitener, x1 - centroid[0], y1 - centroid[1])
        swept += boundary_integral(u0 + score[0], v0 + score[1], u1 + score[0], v1 + score[1])
    return swept / area if abs(swept) > _LEAST_MASS else 0.0


@implements(_call_mean_over_cells)
def mean_over_cells(
    footprints: Footprints, table: Table, squares: int, truncations: int, term: int, places: Table, tile: int
) -> None:
    """Fill in `log_level` and `factor`, for places on (feature, cell)."""
    features, sides = places.shape[0], footprints.sides
    whitener = _whitener(footprints, table, term, features)
    are_cut = footprints.area.size > 0
    for first in range(0, places.shape[1], WIDTH):
        score = (
            affine_at(table, square_column(0, features), term, places, first),
            affine_at(table, square_column(1, features), term, places, first),
        )
        log_peak = log_term(table, squares, truncations, term, places, first) + 0.5 * _dot(score, score)
        centre = singles(score[0]), singles(score[1])
        across = _whitened(whitener, load(sides, (ACROSS_X, tile, first)), load(sides, (ACROSS_Y, tile, first)))
        down = _whitened(whitener, load(sides, (DOWN_X, tile, first)), load(sides, (DOWN_Y, tile, first)))

        # Seen along the line from the mean to its centre, the cell is this deep, so none of it is nearer than `gap`.
        distance = root(_dot(centre, centre)) + 1e-20
        depth_across = magnitude(_dot(across, centre)) / distance
        depth_down = magnitude(_dot(down, centre)) / distance
        gap = larger(distance - 0.5 * (depth_across + depth_down), 0.0)
        shift = 0.5 * gap * gap
        is_near = gap < REACH
        factor = 1.0 / ((1.0 + gap * depth_across) * (1.0 + gap * depth_down))

        waiting = bits(is_near)
        if waiting and not are_cut:
            columns, rows = _parts_along(across, is_near), _parts_along(down, is_near)
            if columns * rows <= _MOST_PARTS:
                by_parts = _mean_by_parts(centre, across, down, columns, rows, where(is_near, shift, 0.0))
                factor = where(is_near, larger(by_parts, _LEAST_FACTOR), factor)
                waiting = 0
        store(footprints.log_level, first, log_peak - doubles(shift))
        store(footprints.factor, first, factor)
        while waiting:
            own = lowest_bit(waiting)
            waiting &= waiting - 1
            cell = first + own
            if are_cut:
                centroid = places[footprints.x_feature, cell], places[footprints.y_feature, cell]
                own_score = lane(score[0], own), lane(score[1], own)
                mean = _mean_in_outline(footprints, whitener, own_score, centroid, tile, cell)
            else:
                mean = _mean_in_parallelogram(footprints, score, across, down, own)
            footprints.factor[cell] = max(mean * math.exp(lane(shift, own)), _LEAST_FACTOR)
