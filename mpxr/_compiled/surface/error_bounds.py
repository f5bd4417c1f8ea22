"""Bound terms over panels: how large and how small each can be, and how far interpolating it could err.

Along a line a term is exp(l) for a concave quadratic l. With slope s and curvature q its eighth derivative is at most
exp(l) E(s^2 + q Z^2)^4 for a standard normal Z, and that product is greatest, within a factor of 1.5, where the term
is. Truncations count as squares, and features that bend add to the slope and the curvature.
"""

from typing import Any

from numba import uint64

from mpxr._compiled.arrays import Cube, Floats, IndexTable, Indices, SingleCube, Singles, SingleTable
from mpxr._compiled.jit import helper, inlined
from mpxr._compiled.lanes import (
    WIDTH,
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
from mpxr._compiled.surface.panels import ACROSS, BEND, BOX_ROWS, DOWN, HALF, MISFIT, PATCH, SLACK, TILE
from mpxr._compiled.surface.tiles import STEEP

# The rows of a note. QUADRATIC starts the six coefficients of the term's base-2 logarithm in the panel's offsets.
# FACTOR and TRUNCATION start three each: for its factor, and for the score in a truncation that is open at one end.
LOG_MOST, MOST, LEAST, ERROR, FORM, QUADRATIC = range(6)
FACTOR, TRUNCATION, NOTE_ROWS = QUADRATIC + 6, QUADRATIC + 9, QUADRATIC + 12
GENERAL, PLAIN, TRUNCATED = 0.0, 1.0, 2.0  # forms: the first needs double precision, and makes no use of those rows
HIGHEST = 100.0  # base-2 logarithms are held below this, where single precision still has room
_OPEN = 5.3  # a truncation this wide on both sides is 1, within 1e-7
_ROUNDING = 5e-7


class Sum(Struct):
    terms: Cube  # as in `tiles`
    squares: int
    truncations: int
    factors: Cube  # (draw, column, term): an affine that multiplies each term; empty if there is none
    weights: SingleCube  # (draw, sum, term): each term's part in each of the sums
    is_ratio: int  # the last sum divides the others, and is not given
    references: Floats  # for each draw, the log of the unit in which it is summed; a ratio chooses its own
    out: SingleCube  # (tile, sum * draws + draw, cell), with one more layer for a divisor
    listed: IndexTable  # (draw, term)
    # Scratch.
    notes: SingleCube  # (note, row, lane)
    rough: Indices
    values: Singles
    at_nodes: SingleCube  # (panel, sum, node)
    floors: SingleTable  # (sum, lane): the least that each sum can be
    scales: SingleTable  # and what errors in it are measured by


@inlined
def _coefficient(table: Any, column: int, term: int, level: int) -> Any:
    return doubles(table[uint64(column), uint64(term)]) if level == TILE else load(table, (column, term))


@inlined
def _affine(panels: Any, level: int, features: int, table: Any, column: int, term: int) -> tuple[Any, ...]:
    """Its value at the centre; and in single precision its radius, its slopes across and down, and its bend."""
    boxes, value = panels.boxes[level], _coefficient(table, column, term, level)
    radius = across = down = bend = singles(0.0)
    for feature in range(features):
        exact, row = _coefficient(table, column + 1 + feature, term, level), feature * BOX_ROWS
        value, slope = value + exact * load(panels.centres, (level, feature, 0)), singles(exact)
        across, down = across + slope * load(boxes, (row + ACROSS, 0)), down + slope * load(boxes, (row + DOWN, 0))
        size = magnitude(slope)
        radius, bend = radius + size * load(boxes, (row + HALF, 0)), bend + size * load(boxes, (row + BEND, 0))
    bend = 2.0 * bend
    return value, radius, magnitude(across) + bend, magnitude(down) + bend, bend


@inlined
def _by_offsets(panels: Any, level: int, table: Any, column: int, term: int) -> tuple[Any, Any]:
    first = singles(_coefficient(table, column + 1 + panels.pair[0], term, level)) * panels.units[0]
    return first, singles(_coefficient(table, column + 1 + panels.pair[1], term, level)) * panels.units[1]


@inlined
def _note_truncation(panels: Any, level: int, table: Any, column: int, term: int, ends: Any, note: Any) -> Any:
    """Returns the lanes in which the truncation is one normal distribution function, and not far in its tail."""
    low, high, radius = ends
    is_lower = high - radius > 12.0
    low_u, low_v = _by_offsets(panels, level, table, column, term)
    high_u, high_v = _by_offsets(panels, level, table, column + panels.places.shape[1] + 1, term)
    score = where(is_lower, 0.0 - low, high)
    store(note, (TRUNCATION, 0), score)
    store(note, (TRUNCATION + 1, 0), where(is_lower, 0.0 - low_u, high_u))
    store(note, (TRUNCATION + 2, 0), where(is_lower, 0.0 - low_v, high_v))
    return (is_lower | (low + radius < -12.0)) & (score - radius > -8.0) & (radius < 8.0)


@helper
def _truncations(job: Any, panels: Any, level: int, draw: int, term: int, upper: Any, note: Any) -> tuple[Any, ...]:
    """The most and least that truncations add to the logarithm; their steepness, curvature, sensitivity and form."""
    table, features = job.terms[draw], panels.places.shape[1]
    most = least = steepness = curvature = sensitivity = singles(0.0)
    form = singles(PLAIN)
    for truncation in range(job.truncations):
        column = (1 + job.squares + 2 * truncation) * (features + 1)
        low, low_radius, low_across, low_down, _ = _affine(panels, level, features, table, column, term)
        high, high_radius, across, down, bend = _affine(panels, level, features, table, column + features + 1, term)
        radius, slope = larger(low_radius, high_radius), larger(larger(across, low_across), larger(down, low_down))
        acts = ((singles(low) + radius > -_OPEN) | (singles(high) - radius < _OPEN)) & (upper > -HIGHEST)
        if bits(acts):
            widest = singles(log(normal_between(low - doubles(radius), high + doubles(radius))))
            narrowest = singles(log(normal_between(low + doubles(radius), high - doubles(radius))))
            most, least = most + widest, least + where(acts, narrowest, 0.0)
            is_simple = _note_truncation(
                panels, level, table, column, term, (singles(low), singles(high), radius), note
            )
            form = where(acts, where(is_simple, singles(TRUNCATED * (job.truncations == 1)), GENERAL), form)
            steepness += where(acts, slope * slope, 0.0)
            curvature += where(acts, bend * (1.0 - widest), 0.0)
            sensitivity += where(acts, radius * (1.0 - widest), 0.0)
    return most, least, steepness, curvature, sensitivity, form


@inlined
def _appraise(job: Any, panels: Any, level: int, features: int, draw: int, term: int, note: Any) -> None:
    table, step = job.terms[uint64(draw)], features + 1
    value, radius, across, down, curvature = _affine(panels, level, features, table, 0, term)
    centre, slope, sensitivity = value - job.references[uint64(draw)], larger(across, down), radius
    upper, lower = singles(centre) + radius, singles(centre) - radius
    by_u, by_v = _by_offsets(panels, level, table, 0, term)
    by_uu = by_uv = by_vv = steep_across = steep_down = distance = singles(0.0)
    for square in range(job.squares):
        value, radius, across, down, bend = _affine(panels, level, features, table, (1 + square) * step, term)
        score, centre = singles(value), centre - 0.5 * value * value
        least, most = larger(magnitude(score) - radius, 0.0), magnitude(score) + radius
        distance, lower = distance + least * least, lower - 0.5 * most * most
        steep_across, steep_down = steep_across + across * across, steep_down + down * down
        curvature, sensitivity = curvature + bend * most, sensitivity + radius * most
        a, b = _by_offsets(panels, level, table, (1 + square) * step, term)
        by_u, by_v = by_u - score * a, by_v - score * b
        by_uu, by_uv, by_vv = by_uu + a * a, by_uv + a * b, by_vv + b * b
    upper, steepness = upper - 0.5 * distance, larger(steep_across, steep_down)
    form = where((upper - lower < STEEP) & (upper < HIGHEST / LOG2_E), singles(PLAIN * (panels.varying <= 2)), GENERAL)
    if job.truncations:
        most, least, steeper, bend, radius, truncation_form = _truncations(job, panels, level, draw, term, upper, note)
        upper, lower, distance, form = upper + most, lower + least, distance - 2.0 * most, form * truncation_form
        steepness, curvature, sensitivity = steepness + steeper, curvature + bend, sensitivity + radius
    size = exp2_singles(smaller(HIGHEST, upper * LOG2_E))
    floor = exp2_singles(smaller(HIGHEST, lower * LOG2_E))
    if job.factors.size:
        value, radius = _affine(panels, level, features, job.factors[draw], 0, term)[:2]
        size *= magnitude(singles(value)) + 2.0 * radius
        floor *= larger(magnitude(singles(value)) - radius, 0.0)
        slope, sensitivity = slope + 0.5, sensitivity + 1.0  # with twice its radius, this covers the product rule
        for row, each in enumerate((singles(value),) + _by_offsets(panels, level, job.factors[draw], 0, term)):  # noqa: RUF005
            store(note, (FACTOR + row, 0), each)
    s, q = root(steepness * distance) + slope, steepness + curvature
    s, quality = s * s, panels.quality[level]
    eighth = s * s * (s * (s + 4.0 * q) + 18.0 * q * q) + q * q * q * (60.0 * s + 105.0 * q)
    error = 2.0 * eighth * load(quality, (SLACK, 0)) + sensitivity * load(quality, (MISFIT, 0)) + _ROUNDING
    store(note, (LOG_MOST, 0), upper)
    store(note, (MOST, 0), size)
    store(note, (LEAST, 0), larger(floor, 0.0))
    store(note, (ERROR, 0), size * error)
    store(note, (FORM, 0), form)
    for row, each in enumerate((singles(centre), by_u, by_v, -0.5 * by_uu, -1.0 * by_uv, -0.5 * by_vv)):
        store(note, (QUADRATIC + row, 0), each * LOG2_E)


@helper
def appraise_over_patch(job: Any, panels: Any, draw: int, count: int) -> None:
    """Fill a note for each of the first `count` vectors of terms."""
    terms = job.terms
    for k in range(count):
        for column in range(terms.shape[1]):  # the draws' terms are too many for the cache
            prefetch(terms, (draw + 1, column, k * WIDTH))
            prefetch(terms, (draw + 1, column, k * WIDTH + WIDTH // 2))
        if panels.places.shape[1] == 2:
            _appraise(job, panels, PATCH, 2, draw, k * WIDTH, job.notes[k])
        else:
            _appraise(job, panels, PATCH, panels.places.shape[1], draw, k * WIDTH, job.notes[k])


@helper
def appraise_over_tiles(job: Any, panels: Any, draw: int, count: int) -> None:
    """Fill a note, with a lane for each tile, for each of the first `count` rough terms."""
    for k in range(count):
        if panels.places.shape[1] == 2:
            _appraise(job, panels, TILE, 2, draw, job.rough[k], job.notes[k])
        else:
            _appraise(job, panels, TILE, panels.places.shape[1], draw, job.rough[k], job.notes[k])
