"""Bound terms over panels: how large and how small each can be, and how far interpolating it could err.

Along a line a term is exp(l) for a concave quadratic l. With slope s and curvature q its eighth derivative is at most

    exp(l) E(s^2 + q Z^2)^4 = exp(l) (s^8 + 4 s^6 q + 18 s^4 q^2 + 60 s^2 q^3 + 105 q^4)

for a standard normal Z, and that product is greatest, within a factor of 1.5, where the term is. Truncations count as
squares, and features that bend add to the slope and the curvature. The error is that derivative times the panel's
slack, plus the term's sensitivity to its features times the panel's misfit.

Bounds are a table on (row, lane). Over a patch the lanes are WIDTH terms; over tiles they are one term's WIDTH tiles.
"""

from typing import NamedTuple

from numba import uint64

from mpxr._compiled.arrays import Cube, Floats, IndexTable, Indices, SingleCube, Singles, SingleTable, Table
from mpxr._compiled.jit import helper, inlined
from mpxr._compiled.lanes import (
    WIDTH,
    Lanes,
    Mask,
    bits,
    doubles,
    larger,
    load,
    magnitude,
    prefetch,
    root,
    singles,
    smaller,
    store,
    where,
)
from mpxr._compiled.special import LOG2_E, exp2_singles, log, normal_between
from mpxr._compiled.structs import Struct
from mpxr._compiled.surface.cell_means import footprints_at
from mpxr._compiled.surface.panels import ACROSS, BEND, BOX_ROWS, DOWN, HALF, MISFIT, PATCH, SLACK, TILE, Panels
from mpxr._compiled.surface.terms import (
    BY_U,
    BY_UU,
    BY_UV,
    BY_V,
    BY_VV,
    COEFFICIENTS,
    LEVEL,
    LOG_SCALE,
    STEEP,
    square_column,
    truncation_columns,
)

# The rows of a table of bounds. QUADRATIC starts the coefficients of the term's base-2 logarithm in the offsets.
# FACTOR and TRUNCATION each start those of a plane: its factor, and the score in a truncation that is open at one end.
LOG_MOST, MOST, LEAST, ERROR, FORM, QUADRATIC = range(6)
FACTOR = QUADRATIC + COEFFICIENTS
TRUNCATION = FACTOR + 3
BOUND_ROWS = TRUNCATION + 3
# The forms. A general term needs double precision, and makes no use of those coefficients.
GENERAL, PLAIN, TRUNCATED = 0.0, 1.0, 2.0
HIGHEST = 100.0  # base-2 logarithms are held below this, where single precision still has room

# In standard deviations.
_OPEN = 5.3  # a truncation this wide on both sides is 1, within 1e-7
_OPEN_END = 12.0  # an end this far out is nothing, even beside a tail
_FAR_TAIL = 8.0  # beyond this, single precision does not hold Phi
_ROUNDING = 5e-7


class GridSum(Struct):
    terms: Cube  # (draw, column, term), as `terms` describes
    squares: int
    truncations: int
    factors: Cube  # (draw, column, term): an affine that multiplies each term; empty if there is none
    weights: SingleCube  # (draw, sum, term): each term's part in each of the sums
    is_ratio: int  # the last sum divides the others, and is not given
    footprints: int  # the address of the places' cells (see `cell_means`), or 0 if no term needs them
    references: Floats  # for each draw, the log of the unit in which it is summed; a ratio chooses its own
    out: SingleCube  # (tile, sum * draws + draw, cell), with one more layer for a divisor
    listed: IndexTable  # (draw, term): those that matter to a block
    # Scratch.
    bounds: SingleCube  # (table, row, lane)
    rough: Indices  # the terms that the patch's nodes cannot follow
    values: Singles
    at_nodes: SingleCube  # (panel, sum, node)
    floors: SingleTable  # (sum, lane): the least that each sum can be
    scales: SingleTable  # (sum, lane): what errors in it are multiplied by, to be judged


class AffineRange(NamedTuple):
    """An affine over a panel. All but the value are in single precision."""

    value: Lanes  # at the centre
    radius: Lanes  # its greatest departure from that
    across: Lanes  # its steepest slopes in the two parameters
    down: Lanes
    bend: Lanes  # a bound on its second derivatives


class Shape(NamedTuple):
    """What a term's logarithm is like over a panel."""

    upper: Lanes
    lower: Lanes
    distance: Lanes  # the least sum of the squares
    steepness: Lanes  # the sum of the squares' squared slopes, which is the quadratic's own curvature
    slope: Lanes  # from all but the squares
    curvature: Lanes  # from features that bend
    sensitivity: Lanes  # to errors in the features


@inlined
def _coefficient(table: Table, column: int, term: int, level: int) -> Lanes:
    if level == TILE:
        return doubles(table[uint64(column), uint64(term)])
    return load(table, (column, term))


@inlined
def _affine_range(panels: Panels, level: int, features: int, table: Table, column: int, term: int) -> AffineRange:
    boxes = panels.boxes[level]
    value = _coefficient(table, column, term, level)
    radius = across = down = bend = singles(0.0)
    for feature in range(features):
        row = feature * BOX_ROWS
        exact_slope = _coefficient(table, column + 1 + feature, term, level)
        slope = singles(exact_slope)
        value += exact_slope * load(panels.centres, (level, feature, 0))
        across += slope * load(boxes, (row + ACROSS, 0))
        down += slope * load(boxes, (row + DOWN, 0))
        radius += magnitude(slope) * load(boxes, (row + HALF, 0))
        bend += magnitude(slope) * load(boxes, (row + BEND, 0))
    bend = 2.0 * bend
    return AffineRange(value, radius, magnitude(across) + bend, magnitude(down) + bend, bend)


@inlined
def _slopes_by_offsets(panels: Panels, level: int, table: Table, column: int, term: int) -> tuple[Lanes, Lanes]:
    by_u = singles(_coefficient(table, column + 1 + panels.pair[0], term, level)) * panels.units[0]
    by_v = singles(_coefficient(table, column + 1 + panels.pair[1], term, level)) * panels.units[1]
    return by_u, by_v


@inlined
def _store_plane(bounds: SingleTable, row: int, level: Lanes, by_u: Lanes, by_v: Lanes) -> None:
    store(bounds, (row + LEVEL, 0), level)
    store(bounds, (row + BY_U, 0), by_u)
    store(bounds, (row + BY_V, 0), by_v)


@inlined
def _expand_squares(
    job: GridSum, panels: Panels, level: int, features: int, draw: int, term: int, bounds: SingleTable
) -> Shape:
    """Store the quadratic that the log scale and the squares make, and return its shape."""
    table = job.terms[uint64(draw)]
    log_scale = _affine_range(panels, level, features, table, LOG_SCALE, term)
    at_centre = log_scale.value - job.references[uint64(draw)]
    upper = singles(at_centre) + log_scale.radius
    lower = singles(at_centre) - log_scale.radius
    curvature, sensitivity = log_scale.bend, log_scale.radius
    by_u, by_v = _slopes_by_offsets(panels, level, table, LOG_SCALE, term)
    by_uu = by_uv = by_vv = steep_across = steep_down = distance = singles(0.0)
    for square in range(job.squares):
        column = square_column(square, features)
        own = _affine_range(panels, level, features, table, column, term)
        score = singles(own.value)
        nearest = larger(magnitude(score) - own.radius, 0.0)
        furthest = magnitude(score) + own.radius
        distance += nearest * nearest
        lower -= 0.5 * furthest * furthest
        steep_across += own.across * own.across
        steep_down += own.down * own.down
        curvature += own.bend * furthest
        sensitivity += own.radius * furthest

        u_slope, v_slope = _slopes_by_offsets(panels, level, table, column, term)
        at_centre -= 0.5 * own.value * own.value
        by_u -= score * u_slope
        by_v -= score * v_slope
        by_uu += u_slope * u_slope
        by_uv += u_slope * v_slope
        by_vv += v_slope * v_slope

    _store_plane(bounds, QUADRATIC, singles(at_centre) * LOG2_E, by_u * LOG2_E, by_v * LOG2_E)
    store(bounds, (QUADRATIC + BY_UU, 0), -0.5 * by_uu * LOG2_E)
    store(bounds, (QUADRATIC + BY_UV, 0), -1.0 * by_uv * LOG2_E)
    store(bounds, (QUADRATIC + BY_VV, 0), -0.5 * by_vv * LOG2_E)
    steepness = larger(steep_across, steep_down)
    slope = larger(log_scale.across, log_scale.down)
    return Shape(upper - 0.5 * distance, lower, distance, steepness, slope, curvature, sensitivity)


@inlined
def _expand_truncation(
    low: Lanes,
    high: Lanes,
    radius: Lanes,
    low_slopes: tuple[Lanes, Lanes],
    high_slopes: tuple[Lanes, Lanes],
    bounds: SingleTable,
) -> Mask:
    """Store it as Phi of one plane. Returns the lanes in which it is that, and is not far in its tail."""
    is_open_above = high - radius > _OPEN_END
    is_open_below = low + radius < -_OPEN_END
    score = where(is_open_above, 0.0 - low, high)
    by_u = where(is_open_above, 0.0 - low_slopes[0], high_slopes[0])
    by_v = where(is_open_above, 0.0 - low_slopes[1], high_slopes[1])
    _store_plane(bounds, TRUNCATION, score, by_u, by_v)
    return (is_open_above | is_open_below) & (score - radius > -_FAR_TAIL) & (radius < _FAR_TAIL)


@helper
def _with_truncations(
    job: GridSum, panels: Panels, level: int, draw: int, term: int, shape: Shape, bounds: SingleTable
) -> tuple[Shape, Lanes]:
    """The shape with the truncations' logarithms added, and the form that they allow."""
    table, features = job.terms[draw], panels.places.shape[1]
    upper, lower, distance, steepness, slope, curvature, sensitivity = shape
    form = singles(PLAIN)
    simple_form = singles(TRUNCATED if job.truncations == 1 else GENERAL)
    for truncation in range(job.truncations):
        low_column, high_column = truncation_columns(truncation, job.squares, features)
        low = _affine_range(panels, level, features, table, low_column, term)
        high = _affine_range(panels, level, features, table, high_column, term)
        radius = larger(low.radius, high.radius)
        cuts_something = (singles(low.value) + radius > -_OPEN) | (singles(high.value) - radius < _OPEN)
        acts = cuts_something & (shape.upper > -HIGHEST)
        if not bits(acts):
            continue
        widest = singles(log(normal_between(low.value - doubles(radius), high.value + doubles(radius))))
        narrowest = singles(log(normal_between(low.value + doubles(radius), high.value - doubles(radius))))
        steepest = larger(larger(high.across, low.across), larger(high.down, low.down))
        upper += widest
        lower += where(acts, narrowest, 0.0)
        distance -= 2.0 * widest
        steepness += where(acts, steepest * steepest, 0.0)
        curvature += where(acts, high.bend * (1.0 - widest), 0.0)
        sensitivity += where(acts, radius * (1.0 - widest), 0.0)

        low_slopes = _slopes_by_offsets(panels, level, table, low_column, term)
        high_slopes = _slopes_by_offsets(panels, level, table, high_column, term)
        is_simple = _expand_truncation(singles(low.value), singles(high.value), radius, low_slopes, high_slopes, bounds)
        form = where(acts, where(is_simple, simple_form, GENERAL), form)
    return Shape(upper, lower, distance, steepness, slope, curvature, sensitivity), form


@inlined
def _relative_error(quality: SingleTable, shape: Shape, has_factor: bool) -> Lanes:
    """Of interpolating, as a share of the term's greatest size. A factor adds what the product rule needs."""
    slope = root(shape.steepness * shape.distance) + shape.slope + 0.5 * has_factor
    sensitivity = shape.sensitivity + 1.0 * has_factor
    s2 = slope * slope
    q = shape.steepness + shape.curvature
    eighth_derivative = s2 * s2 * (s2 * (s2 + 4.0 * q) + 18.0 * q * q) + q * q * q * (60.0 * s2 + 105.0 * q)
    return 2.0 * eighth_derivative * load(quality, (SLACK, 0)) + sensitivity * load(quality, (MISFIT, 0)) + _ROUNDING


@inlined
def _are_narrow(job: GridSum, level: int, features: int, draw: int, term: int) -> Mask:
    """As `cell_means.is_narrow`, lane by lane."""
    footprints, table = footprints_at(job.footprints), job.terms[uint64(draw)]
    trace = doubles(0.0)
    for square in range(2):
        slopes = square_column(square, features) + 1
        by_x = _coefficient(table, slopes + footprints.x_feature, term, level)
        by_y = _coefficient(table, slopes + footprints.y_feature, term, level)
        trace += by_x * by_x + by_y * by_y
    return singles(trace) > footprints.narrow_from


@inlined
def _bound(job: GridSum, panels: Panels, level: int, features: int, draw: int, term: int, bounds: SingleTable) -> None:
    shape = _expand_squares(job, panels, level, features, draw, term, bounds)
    fits_single_precision = (shape.upper - shape.lower < STEEP) & (shape.upper < HIGHEST / LOG2_E)
    form = where(fits_single_precision, singles(PLAIN if panels.varying <= 2 else GENERAL), GENERAL)
    if job.truncations:
        shape, form_of_truncations = _with_truncations(job, panels, level, draw, term, shape, bounds)
        form *= form_of_truncations

    most = exp2_singles(smaller(HIGHEST, shape.upper * LOG2_E))
    least = exp2_singles(smaller(HIGHEST, shape.lower * LOG2_E))
    has_factor = job.factors.size > 0
    if has_factor:
        factor = _affine_range(panels, level, features, job.factors[draw], 0, term)
        size = magnitude(singles(factor.value))
        most *= size + 2.0 * factor.radius
        least *= larger(size - factor.radius, 0.0)
        by_u, by_v = _slopes_by_offsets(panels, level, job.factors[draw], 0, term)
        _store_plane(bounds, FACTOR, singles(factor.value), by_u, by_v)

    error = _relative_error(panels.quality[level], shape, has_factor)
    if job.footprints:  # the nodes hold a narrow term's values at points, which say nothing of its means over cells
        error = where(_are_narrow(job, level, features, draw, term), larger(1.0, error), error)

    store(bounds, (LOG_MOST, 0), shape.upper)
    store(bounds, (MOST, 0), most)
    store(bounds, (LEAST, 0), larger(least, 0.0))
    store(bounds, (ERROR, 0), most * error)
    store(bounds, (FORM, 0), form)


@helper
def bound_over_patch(job: GridSum, panels: Panels, draw: int, vectors: int) -> None:
    """Fill a table of bounds for each of the first vectors of terms."""
    terms, features = job.terms, panels.places.shape[1]
    for k in range(vectors):
        for column in range(terms.shape[1]):  # the draws' terms are too many for the cache
            prefetch(terms, (draw + 1, column, k * WIDTH))
            prefetch(terms, (draw + 1, column, k * WIDTH + WIDTH // 2))
        if features == 2:  # the usual case, for which a constant unrolls the loops
            _bound(job, panels, PATCH, 2, draw, k * WIDTH, job.bounds[k])
        else:
            _bound(job, panels, PATCH, features, draw, k * WIDTH, job.bounds[k])


@helper
def bound_over_tiles(job: GridSum, panels: Panels, draw: int, count: int) -> None:
    """Fill a table of bounds for each of the first `count` rough terms."""
    features = panels.places.shape[1]
    for k in range(count):
        if features == 2:
            _bound(job, panels, TILE, 2, draw, job.rough[k], job.bounds[k])
        else:
            _bound(job, panels, TILE, features, draw, job.rough[k], job.bounds[k])
