"""Sum each draw's terms over a patch of a grid, each at the coarsest level that follows it:

    sum[row] = sum over terms of weights[row, term] * term

A term is skipped, summed at the patch's nodes, summed at a tile's nodes, or added cell by cell. Which is decided by
its `error_bounds` against the least that the whole sum can be there, so the error is relative at every cell. A normal
then costs a few hundred vectors however fine the grid is, and several sums of the same terms share that cost.

A term is *smooth* over a panel if its nodes can follow it, and otherwise *rough*. Its *importance* is its greatest
weight in any of the sums, over the least that this sum can be.
"""

import math

from numba import uint64

from mpxr._compiled.arrays import SingleTable, Table
from mpxr._compiled.jit import entry, helper, inlined
from mpxr._compiled.lanes import (
    WIDE,
    WIDTH,
    Lanes,
    Mask,
    bits,
    larger,
    largest,
    load,
    load_wide,
    lowest_bit,
    magnitude,
    singles,
    smaller,
    store,
    total,
    where,
)
from mpxr._compiled.special import LOG2_E, fine_exp2_singles, normal_cdf_singles
from mpxr._compiled.surface.cell_means import Footprints, average_term, is_narrow
from mpxr._compiled.surface.error_bounds import (
    ERROR,
    FACTOR,
    FORM,
    GENERAL,
    HIGHEST,
    LEAST,
    LOG_MOST,
    MOST,
    QUADRATIC,
    TRUNCATED,
    TRUNCATION,
    GridSum,
    bound_over_patch,
    bound_over_tiles,
)
from mpxr._compiled.surface.panels import CELLS, NODES, PATCH, PATCH_PANEL, SLACK, Panels, along_rows, down_columns
from mpxr._compiled.surface.terms import BY_U, BY_V, LEVEL, LOG_SCALE, affine_at, log_term, quadratic_at

# Shares of the sum.
_SLIGHT = 3e-7  # a smaller term is skipped; hundreds of them stay under 1e-4 together
_TOLERANCE = 4e-5  # for the bound on one term's error, which is seldom neared
_DEEPEST = 1e-9  # a ratio below this is found as closely as one of this size
_TINY = 2e-38
_DRIFT = 14.0  # nats that a ratio's largest term may lie from its reference
_SMALLEST, _GREATEST = 1e-18, 1e25  # of a divisor that leaves the ratios their digits
_EVERY_LANE = (1 << WIDTH) - 1


@inlined
def _from_logarithm(job: GridSum, draw: int, term: int, level: Lanes, places: Table, first: int) -> Lanes:
    value = fine_exp2_singles(smaller(HIGHEST, singles((level - job.references[draw]) * LOG2_E)))
    if job.factors.size:
        value *= singles(affine_at(job.factors[draw], 0, term, places, first))
    return value


@helper
def _evaluate_in_doubles(job: GridSum, draw: int, term: int, places: Table, start: int) -> None:
    """Into `job.values`."""
    for first in range(start, start + WIDE, WIDTH):
        level = log_term(job.terms[draw], job.squares, job.truncations, term, places, first)
        store(job.values, first - start, _from_logarithm(job, draw, term, level, places, first))


@helper
def _read_cell_means(job: GridSum, means: Footprints, draw: int, term: int, places: Table, start: int) -> None:
    """Into `job.values`."""
    for first in range(start, start + WIDE, WIDTH):
        value = _from_logarithm(job, draw, term, load(means.log_level, first), places, first)
        store(job.values, first - start, value * load(means.factor, first))


@inlined
def _plane_at(bounds: SingleTable, row: int, lane: int, u: Lanes, v: Lanes) -> Lanes:
    at = uint64(lane)
    return bounds[row + LEVEL, at] + bounds[row + BY_U, at] * u + bounds[row + BY_V, at] * v


@inlined
def _term_at(
    job: GridSum, draw: int, term: int, bounds: SingleTable, lane: int, places: Table, offsets: SingleTable, first: int
) -> Lanes:
    """At WIDE places: all of a panel's nodes, or a quarter of a tile's cells."""
    form = bounds[FORM, uint64(lane)]
    if form == GENERAL:
        _evaluate_in_doubles(job, draw, term, places, first)
        return load_wide(job.values, 0)
    u, v = load_wide(offsets, (0, first)), load_wide(offsets, (1, first))
    value = fine_exp2_singles(quadratic_at(bounds, QUADRATIC, lane, u, v))
    if form == TRUNCATED:
        value *= normal_cdf_singles(_plane_at(bounds, TRUNCATION, lane, u, v))
    if job.factors.shape[0]:
        value *= _plane_at(bounds, FACTOR, lane, u, v)
    return value


@inlined
def _add_at_nodes(
    job: GridSum, panels: Panels, draw: int, term: int, bounds: SingleTable, lane: int, panel: int
) -> None:
    at = uint64(panel)
    value = _term_at(job, draw, term, bounds, lane, panels.nodes[at], panels.node_offsets[at], 0)
    weights, sums = job.weights[uint64(draw)], job.at_nodes[at]
    for row in range(weights.shape[0]):
        store(sums, (row, 0), load_wide(sums, (row, 0)) + weights[row, uint64(term)] * value)


@inlined
def _layer(job: GridSum, row: int, draw: int) -> int:
    """Of `out`. The divisor has one of its own, which every draw uses in turn."""
    draws, rows = job.weights.shape[:2]
    is_divisor = job.is_ratio and row == rows - 1
    return row * draws + (0 if is_divisor else draw)


@inlined
def _add_to_sums(job: GridSum, draw: int, term: int, tile: int, first: int, value: Lanes) -> None:
    weights, out = job.weights[draw], job.out[tile]
    for row in range(weights.shape[0]):
        weight = weights[row, uint64(term)]
        if weight:
            at = _layer(job, row, draw), first
            store(out, at, load_wide(out, at) + weight * value)


@helper
def _add_at_cells(job: GridSum, panels: Panels, draw: int, term: int, bounds: SingleTable, tile: int) -> None:
    table, places = job.terms[draw], panels.places[tile]
    if is_narrow(job.footprints, table, term, places.shape[0]):
        means = average_term(job.footprints, table, job.squares, job.truncations, term, places, tile)
        for first in range(0, CELLS, WIDE):
            _read_cell_means(job, means, draw, term, places, first)
            _add_to_sums(job, draw, term, tile, first, load_wide(job.values, 0))
    else:
        for first in range(0, CELLS, WIDE):
            value = _term_at(job, draw, term, bounds, tile, places, panels.offsets[tile], first)
            _add_to_sums(job, draw, term, tile, first, value)


@inlined
def _clear_nodes(job: GridSum, panel: int) -> None:
    sums = job.at_nodes[panel]
    for row in range(sums.shape[0]):
        for first in range(0, NODES, WIDTH):
            store(sums, (row, first), singles(0.0))


@inlined
def _invert_scales(job: GridSum) -> None:
    """From the least that each sum can be, which `scales` holds at first, to its reciprocal."""
    scales = job.scales
    deepest = load(scales, (scales.shape[0] - 1, 0)) * (_DEEPEST * job.is_ratio) + _TINY
    for row in range(scales.shape[0]):
        store(scales, (row, 0), 1.0 / (load(scales, (row, 0)) + deepest))


@inlined
def _sort_out(bounds: SingleTable, importance: Lanes) -> tuple[Mask, int, int]:
    """The lanes that could be interpolated, as a mask; and those that matter and are smooth, or rough, as bits."""
    is_smooth = load(bounds, (ERROR, 0)) * importance < _TOLERANCE
    matters = load(bounds, (MOST, 0)) * importance > _SLIGHT
    return is_smooth, bits(matters & is_smooth), bits(matters) & ~bits(is_smooth)


@inlined
def _are_terms(job: GridSum, draw: int, vector: int) -> Mask:
    """False for padding."""
    return load(job.terms, (draw, LOG_SCALE, vector * WIDTH)) > -math.inf


@helper
def _bound_patch(job: GridSum, panels: Panels, draw: int) -> int:
    """Returns the number of vectors of terms. A ratio's reference follows its divisor's largest term."""
    vectors = job.terms.shape[2] // WIDTH
    while vectors and not bits(_are_terms(job, draw, vectors - 1)):
        vectors -= 1
    bound_over_patch(job, panels, draw, vectors)
    if not job.is_ratio:
        return vectors
    top = singles(-math.inf)
    for k in range(vectors):
        divides = load(job.weights, (draw, job.weights.shape[1] - 1, k * WIDTH)) > 0.0
        top = larger(where(divides, load(job.bounds, (k, LOG_MOST, 0)), -math.inf), top)
    if _DRIFT < abs(largest(top)) < math.inf:
        job.references[draw] += largest(top)
        bound_over_patch(job, panels, draw, vectors)
    return vectors


@helper
def _scale_patch(job: GridSum, vectors: int, weights: SingleTable) -> None:
    for row in range(weights.shape[0]):
        least = singles(0.0)
        for k in range(vectors):
            least += load(job.bounds, (k, LEAST, 0)) * magnitude(load(weights, (row, k * WIDTH)))
        store(job.scales, (row, 0), singles(total(least)))
        store(job.floors, (row, 0), singles(0.0))
    _invert_scales(job)


@inlined
def _importance_over_patch(job: GridSum, weights: SingleTable, vector: int) -> Lanes:
    importance = singles(0.0)
    for row in range(weights.shape[0]):
        weight = magnitude(load(weights, (row, vector * WIDTH)))
        importance = larger(weight * load(job.scales, (row, 0)), importance)
    return importance


@inlined
def _importance_over_tiles(job: GridSum, weights: SingleTable, term: int) -> Lanes:
    importance = singles(0.0)
    for row in range(weights.shape[0]):
        importance = larger(abs(weights[row, uint64(term)]) * load(job.scales, (row, 0)), importance)
    return importance


@helper
def _list_terms(job: GridSum, panels: Panels, draw: int) -> None:
    """Fill `listed[draw]` with the terms that can matter in the patch's box."""
    weights = job.weights[draw]
    vectors = _bound_patch(job, panels, draw)
    _scale_patch(job, vectors, weights)
    found = 0
    for k in range(vectors):
        # Where the sum may underflow, so that any term could be all of it, this keeps them all.
        most = load(job.bounds, (k, MOST, 0)) + _TINY
        waiting = bits((most * _importance_over_patch(job, weights, k) > _SLIGHT) & _are_terms(job, draw, k))
        while waiting:
            job.listed[draw, found] = k * WIDTH + lowest_bit(waiting)
            waiting &= waiting - 1
            found += 1


@helper
def _sum_patch_nodes(job: GridSum, panels: Panels, draw: int) -> int:
    """Lists the rough terms and returns their number. Leaves in `floors` the least that the others sum to."""
    weights, floors = job.weights[draw], job.floors
    vectors = _bound_patch(job, panels, draw)
    _scale_patch(job, vectors, weights)
    _clear_nodes(job, PATCH_PANEL)
    rough_count = 0
    for k in range(vectors):
        bounds = job.bounds[k]
        is_smooth, smooth, rough = _sort_out(bounds, _importance_over_patch(job, weights, k))
        for row in range(weights.shape[0]):
            least = load(bounds, (LEAST, 0)) * magnitude(load(weights, (row, k * WIDTH)))
            store(floors, (row, 0), load(floors, (row, 0)) + where(is_smooth, least, 0.0))
        while smooth:
            lane = lowest_bit(smooth)
            smooth &= smooth - 1
            _add_at_nodes(job, panels, draw, k * WIDTH + lane, bounds, lane, PATCH_PANEL)
        while rough:
            job.rough[rough_count] = k * WIDTH + lowest_bit(rough)
            rough &= rough - 1
            rough_count += 1
    return rough_count


@helper
def _spread_patch(job: GridSum, panels: Panels, row: int, layer: int) -> None:
    """Start one of the sums at every cell, from the patch's nodes."""
    tiles, out = panels.places.shape[0], job.out
    bases = panels.bases[PATCH * WIDTH :]
    if panels.quality[PATCH, SLACK, 0] >= 0.0:
        for column in range(panels.width):
            rows = along_rows(job.at_nodes[PATCH_PANEL, row], bases[column])
            for tile in range(column, tiles, panels.width):
                down_columns(rows, bases[tile], out[tile, layer], False)
    else:  # there are no bases, and so no term was smooth
        for tile in range(tiles):
            for first in range(0, CELLS, WIDTH):
                store(out, (tile, layer, first), singles(0.0))


@inlined
def _scale_tiles(job: GridSum, rough_count: int, weights: SingleTable) -> None:
    for row in range(weights.shape[0]):
        least = singles(total(load(job.floors, (row, 0))))
        for k in range(rough_count):
            least += load(job.bounds, (k, LEAST, 0)) * abs(weights[row, uint64(job.rough[k])])
        store(job.scales, (row, 0), least)
    _invert_scales(job)


@helper
def _add_rough_terms(job: GridSum, panels: Panels, draw: int, rough_count: int) -> int:
    """At each tile's nodes, or else at its cells. Returns the tiles whose nodes were used, as bits."""
    weights = job.weights[draw]
    every_tile = (1 << panels.places.shape[0]) - 1
    bound_over_tiles(job, panels, draw, rough_count)
    _scale_tiles(job, rough_count, weights)
    started = 0
    for k in range(rough_count):
        bounds, term = job.bounds[k], job.rough[k]
        _, smooth, rough = _sort_out(bounds, _importance_over_tiles(job, weights, term))
        smooth &= every_tile
        rough &= every_tile
        fresh = smooth & ~started
        started |= smooth
        while fresh:
            _clear_nodes(job, lowest_bit(fresh))
            fresh &= fresh - 1
        while smooth:
            tile = lowest_bit(smooth)
            smooth &= smooth - 1
            _add_at_nodes(job, panels, draw, term, bounds, tile, tile)
        while rough:
            _add_at_cells(job, panels, draw, term, bounds, lowest_bit(rough))
            rough &= rough - 1
    return started


@helper
def _spread_tiles(job: GridSum, panels: Panels, draw: int, waiting: int) -> None:
    """Add what these tiles' nodes hold to their cells."""
    while waiting:
        tile = lowest_bit(waiting)
        waiting &= waiting - 1
        bases = panels.bases[tile]
        for row in range(job.weights.shape[1]):
            rows = along_rows(job.at_nodes[tile, row], bases)
            down_columns(rows, bases, job.out[tile, _layer(job, row, draw)], True)


@helper
def _divide(job: GridSum, tiles: int, draw: int) -> bool:
    """False if single precision has lost the divisor anywhere."""
    draws, rows = job.weights.shape[:2]
    is_sound = singles(1.0) > 0.0
    for tile in range(tiles):
        out = job.out[tile]
        for first in range(0, CELLS, WIDTH):
            divisor = load(out, ((rows - 1) * draws, first))
            is_sound = is_sound & (divisor > _SMALLEST) & (divisor < _GREATEST)
            reciprocal = 1.0 / divisor
            for row in range(rows - 1):
                at = row * draws + draw, first
                store(out, at, load(out, at) * reciprocal)
    return bits(is_sound) == _EVERY_LANE


@entry
def sum_over_panels(job: GridSum, panels: Panels) -> int:
    """Returns 0, with `out` unfinished, if a ratio's divisor is out of single precision's range.

    With room in `listed` it only fills that. A second entry would compile the bounds again.
    """
    for draw in range(job.terms.shape[0]):
        if job.listed.size:
            _list_terms(job, panels, draw)
            continue
        rough_count = _sum_patch_nodes(job, panels, draw)
        for row in range(job.weights.shape[1]):
            _spread_patch(job, panels, row, _layer(job, row, draw))
        tiles_with_nodes = _add_rough_terms(job, panels, draw, rough_count)
        _spread_tiles(job, panels, draw, tiles_with_nodes)
        if job.is_ratio and not _divide(job, panels.places.shape[0], draw):
            return 0
    return 1
