"""Sum each draw's terms at every place of a patch of tiles.

This serves scattered places, and answers that need each term's weight. `grid_sum` is faster on a grid.

For each draw the terms are bounded over the patch and then over each tile, and those that cannot come within `cut`
nats of the largest are skipped. Where at most two features vary over a tile, a term's logarithm is a quadratic in
them, expanded about the tile's centre in double precision and evaluated in single. Terms that are too steep for that,
or that have truncations, are evaluated in double precision throughout.
"""

import math

from mpxr._compiled.arrays import Cube, Floats, IndexTable, Indices, SingleCube, Singles, SingleTable, Table
from mpxr._compiled.jit import caller, entry, helper, inlined
from mpxr._compiled.lanes import (
    WIDTH,
    Lanes,
    bits,
    doubles,
    larger,
    largest,
    load,
    lowest_bit,
    magnitude,
    singles,
    store,
)
from mpxr._compiled.special import LOG2_E, exp2_singles, log, normal_between
from mpxr._compiled.structs import Struct
from mpxr._compiled.surface.cell_means import average_term, is_narrow, reach_of
from mpxr._compiled.surface.terms import (
    BY_U,
    BY_UU,
    BY_UV,
    BY_V,
    BY_VV,
    LEVEL,
    LOG_SCALE,
    STEEP,
    feature_range,
    log_term,
    quadratic_at,
    square_column,
    truncation_columns,
)

_CENTRE, _HALF_WIDTH = range(2)  # the rows of a box
_UPPER, _LOWER = range(2)  # the rows of `bounds`
_COUNT, _U, _V = range(3)  # the columns of `varying`
_DEPTH = 30.0  # how far the largest term at a place may fall below a reference shared by the tile
_NOTHING = -1e300  # a logarithm that is still safe to subtract


class DirectSum(Struct):
    terms: Cube  # (draw, column, term), as `terms` describes
    features: int
    squares: int
    truncations: int
    cut: float
    places: Cube  # (tile, feature, place)
    footprints: int  # the address of the places' cells (see `cell_means`), or 0 if no term needs them
    out: SingleCube  # (tile, row * draws + draw, place)
    # With no `answer`, `out` is the sum. Otherwise that function fills it, from `weights` and `mass`.
    answer: int
    functionals: Table  # (row, column), as `marks` describes
    table: SingleCube  # the answering function's own
    # Scratch.
    boxes: Cube  # (tile or, last, the patch; centre or half-width; feature)
    varying: IndexTable  # (tile, 3): how many features vary, and the first two
    offsets: SingleCube  # (tile, 2, place): those two, from the tile's centre, in half-widths
    near: Table  # (column, term), for the terms that matter to the patch
    near_index: Indices  # their positions among all the terms
    kept: Indices  # those that matter to the tile, as positions among the near ones
    bounds: Table  # (upper or lower, term), on the logarithm
    quadratics: SingleTable  # (coefficient, near term), of the base-2 logarithm
    references: Floats  # for each place, the logarithm of the unit in which it is summed
    weights: SingleTable  # (kept term, place)
    mass: Singles  # for each place, the sum of the weights


@caller
def call_answer(address: int, job: DirectSum, tile: int, draw: int, found: int) -> None:
    """Fill the tile's rows of `out` for one draw, from the `found` terms that were kept."""


@inlined
def _affine_range(table: Table, column: int, first: int, box: Table) -> tuple[Lanes, Lanes]:
    """An affine's value at the box's centre and its greatest departure from that, for WIDTH terms."""
    value = load(table, (column, first))
    radius = doubles(0.0)
    for feature in range(box.shape[1]):
        slope = load(table, (column + 1 + feature, first))
        value += slope * box[_CENTRE, feature]
        radius += magnitude(slope) * box[_HALF_WIDTH, feature]
    return value, radius


@inlined
def _bound_terms(job: DirectSum, table: Table, first: int, box: Table) -> tuple[Lanes, Lanes]:
    """The most and the least that the logarithms of WIDTH terms can be in the box."""
    value, radius = _affine_range(table, LOG_SCALE, first, box)
    upper = value + radius
    lower = value - radius
    for square in range(job.squares):
        score, radius = _affine_range(table, square_column(square, job.features), first, box)
        nearest = larger(magnitude(score) - radius, 0.0)
        furthest = magnitude(score) + radius
        upper -= 0.5 * nearest * nearest
        lower -= 0.5 * furthest * furthest
    for truncation in range(job.truncations):
        low_column, high_column = truncation_columns(truncation, job.squares, job.features)
        low, low_radius = _affine_range(table, low_column, first, box)
        high, high_radius = _affine_range(table, high_column, first, box)
        upper += log(normal_between(low - low_radius, high + high_radius))
        lower += log(normal_between(low + low_radius, high - high_radius))
    return upper, lower


@helper
def _select_terms(job: DirectSum, table: Table, count: int, box: Table, chosen: Indices) -> tuple[int, float, float]:
    """List the terms that matter in the box. Returns how many, and bounds on the largest term at any place in it."""
    bounds = job.bounds
    greatest_upper = doubles(_NOTHING)
    greatest_lower = doubles(_NOTHING)
    for first in range(0, count, WIDTH):
        upper, lower = _bound_terms(job, table, first, box)
        store(bounds, (_UPPER, first), upper)
        store(bounds, (_LOWER, first), lower)
        greatest_upper = larger(upper, greatest_upper)
        greatest_lower = larger(lower, greatest_lower)

    floor = largest(greatest_lower)
    found = 0
    for first in range(0, count, WIDTH):
        waiting = bits(load(bounds, (_UPPER, first)) > floor - job.cut)
        while waiting:
            chosen[found] = first + lowest_bit(waiting)
            waiting &= waiting - 1
            found += 1
    return found, floor, largest(greatest_upper)


@helper
def _expand_terms(job: DirectSum, count: int, tile: int, reference: float) -> None:
    """Each near term's base-2 logarithm as a quadratic in the tile's two offsets."""
    near, box, quadratics = job.near, job.boxes[tile], job.quadratics
    u_feature, v_feature = job.varying[tile, _U], job.varying[tile, _V]
    u_unit, v_unit = box[_HALF_WIDTH, u_feature], box[_HALF_WIDTH, v_feature]
    for first in range(0, count, WIDTH):
        level = _affine_range(near, LOG_SCALE, first, box)[0] - reference
        by_u = load(near, (LOG_SCALE + 1 + u_feature, first))
        by_v = load(near, (LOG_SCALE + 1 + v_feature, first))
        by_uu = by_uv = by_vv = doubles(0.0)
        for square in range(job.squares):
            column = square_column(square, job.features)
            score = _affine_range(near, column, first, box)[0]
            u_slope = load(near, (column + 1 + u_feature, first))
            v_slope = load(near, (column + 1 + v_feature, first))
            level -= 0.5 * score * score
            by_u -= score * u_slope
            by_v -= score * v_slope
            by_uu -= 0.5 * u_slope * u_slope
            by_uv -= u_slope * v_slope
            by_vv -= 0.5 * v_slope * v_slope
        store(quadratics, (LEVEL, first), singles(level * LOG2_E))
        store(quadratics, (BY_U, first), singles(by_u * u_unit) * LOG2_E)
        store(quadratics, (BY_V, first), singles(by_v * v_unit) * LOG2_E)
        store(quadratics, (BY_UU, first), singles(by_uu * u_unit**2) * LOG2_E)
        store(quadratics, (BY_UV, first), singles(by_uv * (u_unit * v_unit)) * LOG2_E)
        store(quadratics, (BY_VV, first), singles(by_vv * v_unit**2) * LOG2_E)


@inlined
def _fill_references(job: DirectSum, size: int, reference: float) -> None:
    for first in range(0, size, WIDTH):
        store(job.references, first, doubles(reference))


@helper
def _refer_to_largest(job: DirectSum, found: int, tile: int, size: int) -> None:
    """Give each place its own reference: the largest term there."""
    references, places = job.references, job.places[tile]
    _fill_references(job, size, _NOTHING)
    for term in job.kept[:found]:
        if is_narrow(job.footprints, job.near, term, job.features):
            means = average_term(job.footprints, job.near, job.squares, job.truncations, term, places, tile)
            for first in range(0, size, WIDTH):
                store(references, first, larger(load(means.log_level, first), load(references, first)))
        else:
            for first in range(0, size, WIDTH):
                level = log_term(job.near, job.squares, job.truncations, term, places, first)
                store(references, first, larger(level, load(references, first)))


@inlined
def _add(weights: Singles, mass: Singles, first: int, value: Lanes) -> None:
    store(weights, first, value)
    store(mass, first, load(mass, first) + value)


@inlined
def _against_reference(job: DirectSum, level: Lanes, first: int) -> Lanes:
    return exp2_singles(singles((level - load(job.references, first)) * LOG2_E))


@helper
def _sum_tile(job: DirectSum, count: int, tile: int, mass: Singles) -> int:
    """Sum the terms into `mass`, and return how many were kept.

    For an answer they are also kept in `weights`. Only their ratios matter then, so any unit will do that does not
    underflow.
    """
    near, offsets, places, quadratics = job.near, job.offsets[tile], job.places[tile], job.quadratics
    found, floor, top = _select_terms(job, near, count, job.boxes[tile], job.kept)
    is_for_answer = job.answer != 0
    reference = top if is_for_answer else 0.0
    is_deep = is_for_answer and top - floor > _DEPTH
    has_quadratics = job.varying[tile, _COUNT] <= 2 and job.truncations == 0 and not is_deep
    if is_deep:
        _refer_to_largest(job, found, tile, mass.size)
    else:
        _fill_references(job, mass.size, reference)
    if has_quadratics:
        _expand_terms(job, count, tile, reference)

    for first in range(0, mass.size, WIDTH):
        store(mass, first, singles(0.0))
    for k in range(found):
        term = job.kept[k]
        weights = job.weights[k if is_for_answer else 0]
        if is_narrow(job.footprints, near, term, job.features):
            means = average_term(job.footprints, near, job.squares, job.truncations, term, places, tile)
            for first in range(0, mass.size, WIDTH):
                value = _against_reference(job, load(means.log_level, first), first)
                _add(weights, mass, first, value * load(means.factor, first))
        elif has_quadratics and job.bounds[_UPPER, term] - job.bounds[_LOWER, term] < STEEP:
            for first in range(0, mass.size, WIDTH):
                u, v = load(offsets, (0, first)), load(offsets, (1, first))
                _add(weights, mass, first, exp2_singles(quadratic_at(quadratics, 0, term, u, v)))
        else:
            for first in range(0, mass.size, WIDTH):
                level = log_term(near, job.squares, job.truncations, term, places, first)
                _add(weights, mass, first, _against_reference(job, level, first))
    return found


@helper
def _measure_box(job: DirectSum, box: Table, first_tile: int, tiles: int) -> None:
    """Round the places of some tiles, and round their cells if they have any."""
    for feature in range(job.features):
        least, most = feature_range(job.places, feature, first_tile, tiles)
        box[_CENTRE, feature] = 0.5 * (least + most)
        box[_HALF_WIDTH, feature] = 0.5 * (most - least) + reach_of(job.footprints, feature)


@helper
def _find_offsets(job: DirectSum, tile: int) -> None:
    """Of the first two features that vary over the tile."""
    places, box, varying, offsets = job.places[tile], job.boxes[tile], job.varying[tile], job.offsets[tile]
    varying[_COUNT] = varying[_U] = varying[_V] = 0
    for first in range(0, places.shape[1], WIDTH):
        store(offsets, (0, first), singles(0.0))
        store(offsets, (1, first), singles(0.0))
    for feature in range(job.features):
        if not box[_HALF_WIDTH, feature] > 0.0:
            continue
        rank = varying[_COUNT]
        varying[_COUNT] += 1
        if rank < 2:
            varying[_U + rank] = feature
            for first in range(0, places.shape[1], WIDTH):
                from_centre = load(places, (feature, first)) - box[_CENTRE, feature]
                store(offsets, (rank, first), singles(from_centre * (1.0 / box[_HALF_WIDTH, feature])))


@helper
def _gather_near_terms(job: DirectSum, table: Table, box: Table) -> int:
    """Copy the terms that matter in the box to `near`, and return how many."""
    near, near_index = job.near, job.near_index
    count = _select_terms(job, table, table.shape[1], box, near_index)[0]
    for column in range(table.shape[0]):
        for k in range(count):
            near[column, k] = table[column, near_index[k]]
    store(near, (LOG_SCALE, count), doubles(-math.inf))  # the rest of the last vector
    return count


@entry
def sum_directly(job: DirectSum) -> None:
    """Fill `out` from `terms` and `places`."""
    tiles = job.places.shape[0]
    patch_box = job.boxes[tiles]
    _measure_box(job, patch_box, 0, tiles)
    for tile in range(tiles):
        _measure_box(job, job.boxes[tile], tile, 1)
        _find_offsets(job, tile)
    for draw in range(job.terms.shape[0]):
        count = _gather_near_terms(job, job.terms[draw], patch_box)
        for tile in range(tiles):
            if job.answer:
                found = _sum_tile(job, count, tile, job.mass)
                call_answer(job.answer, job, tile, draw, found)
            else:
                _sum_tile(job, count, tile, job.out[tile, draw])
