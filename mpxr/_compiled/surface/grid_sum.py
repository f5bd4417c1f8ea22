"""Sum each draw's terms over a patch of a grid, each at the coarsest level that follows it.

A term is skipped, summed at the patch's nodes, summed at a tile's nodes, or added cell by cell. Which is decided
against the least that the whole sum can be there, so the error is relative at every cell. A normal then costs a few
hundred vectors however fine the grid is, and several sums of the same terms share that cost.
"""

import math
from typing import Any

from numba import uint64

from mpxr._compiled.jit import entry, helper, inlined
from mpxr._compiled.lanes import (
    WIDE,
    WIDTH,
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
    Sum,
    appraise_over_patch,
    appraise_over_tiles,
)
from mpxr._compiled.surface.panels import CELLS, NODES, PATCH, SLACK, Panels, along_rows, down_columns
from mpxr._compiled.surface.tiles import affine_at, log_term, quadratic_at

# Shares of the sum. Hundreds of skipped terms stay under 1e-4 together, and the bound on an error is seldom neared.
_SLIGHT, _TOLERANCE = 3e-7, 4e-5
_DEEPEST = 1e-9  # a ratio below this is found as closely as one of this size
_TINY = 2e-38
_DRIFT = 14.0  # nats that a ratio's largest term may lie from its reference
_SMALLEST, _GREATEST = 1e-18, 1e25  # of a divisor that leaves the ratios their digits


@helper
def _in_doubles(job: Any, draw: int, term: int, places: Any, start: int) -> None:
    for first in range(start, start + WIDE, WIDTH):
        level = log_term(job.terms[draw], job.squares, job.truncations, term, places, first) - job.references[draw]
        value = fine_exp2_singles(smaller(HIGHEST, singles(level * LOG2_E)))
        if job.factors.size:
            value *= singles(affine_at(job.factors[draw], 0, term, places, first))
        store(job.values, first - start, value)


@inlined
def _term_at(job: Any, draw: int, term: int, note: Any, position: int, places: Any, offsets: Any, first: int) -> Any:
    """At WIDE places: all of a panel's nodes, or a quarter of a tile's cells."""
    at = uint64(position)
    if note[FORM, at] == GENERAL:
        _in_doubles(job, draw, term, places, first)
        return load_wide(job.values, 0)
    u, v = load_wide(offsets, (0, first)), load_wide(offsets, (1, first))
    value = fine_exp2_singles(quadratic_at(note, QUADRATIC, position, u, v))
    if note[FORM, at] == TRUNCATED:
        value *= normal_cdf_singles(note[TRUNCATION, at] + note[TRUNCATION + 1, at] * u + note[TRUNCATION + 2, at] * v)
    if job.factors.shape[0]:
        value *= note[FACTOR, at] + note[FACTOR + 1, at] * u + note[FACTOR + 2, at] * v
    return value


@inlined
def _add_at_nodes(job: Any, panels: Any, draw: int, term: int, note: Any, position: int, panel: int) -> None:
    nodes, offsets, sums = panels.nodes[uint64(panel)], panels.node_offsets[uint64(panel)], job.at_nodes[uint64(panel)]
    value, weights = _term_at(job, draw, term, note, position, nodes, offsets, 0), job.weights[uint64(draw)]
    for row in range(weights.shape[0]):
        store(sums, (row, 0), load_wide(sums, (row, 0)) + weights[row, uint64(term)] * value)


@inlined
def _layer(job: Any, row: int, draw: int) -> int:
    """Of `out`. The divisor has one of its own, which every draw uses in turn."""
    draws, rows = job.weights.shape[:2]
    return row * draws + (0 if job.is_ratio and row == rows - 1 else draw)


@helper
def _add_at_cells(job: Any, panels: Any, draw: int, term: int, note: Any, tile: int) -> None:
    weights, out, places, offsets = job.weights[draw], job.out[tile], panels.places[tile], panels.offsets[tile]
    for first in range(0, CELLS, WIDE):
        value = _term_at(job, draw, term, note, tile, places, offsets, first)
        for row in range(weights.shape[0]):
            weight = weights[row, uint64(term)]
            if weight:
                at = _layer(job, row, draw), first
                store(out, at, load_wide(out, at) + weight * value)


@inlined
def _clear(table: Any) -> None:
    for row in range(table.shape[0]):
        for first in range(0, NODES, WIDTH):
            store(table, (row, first), singles(0.0))


@inlined
def _set_scales(job: Any) -> None:
    """From the floors held there to their reciprocals."""
    scales = job.scales
    deepest = load(scales, (scales.shape[0] - 1, 0)) * (_DEEPEST * job.is_ratio) + _TINY
    for row in range(scales.shape[0]):
        store(scales, (row, 0), 1.0 / (load(scales, (row, 0)) + deepest))


@inlined
def _sort_out(note: Any, importance: Any) -> tuple[Any, int, int]:
    """The lanes that could be interpolated, as a mask; and those that matter and are, or are not, as bits."""
    smooth, matters = load(note, (ERROR, 0)) * importance < _TOLERANCE, load(note, (MOST, 0)) * importance > _SLIGHT
    return smooth, bits(matters & smooth), bits(matters) & ~bits(smooth)


@helper
def _appraise_patch(job: Any, panels: Any, draw: int) -> int:
    """Returns the notes filled."""
    table, count, top = job.terms[draw], job.terms.shape[2] // WIDTH, singles(-math.inf)
    while count and not bits(load(table, (0, (count - 1) * WIDTH)) > -math.inf):
        count -= 1
    appraise_over_patch(job, panels, draw, count)
    for k in range(count if job.is_ratio else 0):
        divides = load(job.weights, (draw, job.weights.shape[1] - 1, k * WIDTH)) > 0.0
        top = larger(where(divides, load(job.notes, (k, LOG_MOST, 0)), -math.inf), top)
    if _DRIFT < abs(largest(top)) < math.inf:
        job.references[draw] += largest(top)
        appraise_over_patch(job, panels, draw, count)
    return count


@helper
def _scale_patch(job: Any, count: int, weights: Any) -> None:
    for row in range(weights.shape[0]):
        least = singles(0.0)
        for k in range(count):
            least += load(job.notes, (k, LEAST, 0)) * magnitude(load(weights, (row, k * WIDTH)))
        store(job.scales, (row, 0), singles(total(least)))
        store(job.floors, (row, 0), singles(0.0))
    _set_scales(job)


@inlined
def _importance(job: Any, weights: Any, first: int) -> Any:
    """Of WIDTH terms: their greatest weight in any sum, over the least that it can be."""
    importance = singles(0.0)
    for row in range(weights.shape[0]):
        importance = larger(magnitude(load(weights, (row, first))) * load(job.scales, (row, 0)), importance)
    return importance


@helper
def _list_terms(job: Any, panels: Any, draw: int) -> None:
    """Fill `listed[draw]` with the terms that can matter in the patch's box."""
    count, weights, found = _appraise_patch(job, panels, draw), job.weights[draw], 0
    _scale_patch(job, count, weights)
    for k in range(count):
        # Where the sum may underflow, so that any term could be all of it, this keeps them all.
        matters = (load(job.notes, (k, MOST, 0)) + _TINY) * _importance(job, weights, k * WIDTH) > _SLIGHT
        waiting = bits(matters & (load(job.terms, (draw, 0, k * WIDTH)) > -math.inf))
        while waiting:
            job.listed[draw, found] = k * WIDTH + lowest_bit(waiting)
            waiting, found = waiting & (waiting - 1), found + 1


@helper
def _sum_patch_nodes(job: Any, panels: Any, draw: int) -> int:
    """Lists the rough terms and returns their number. Leaves in `floors` the least that the others sum to."""
    count, weights, floors, rough = _appraise_patch(job, panels, draw), job.weights[draw], job.floors, 0
    _scale_patch(job, count, weights)
    _clear(job.at_nodes[WIDTH])
    for k in range(count):
        note, importance = job.notes[k], _importance(job, weights, k * WIDTH)
        is_smooth, smooth, others = _sort_out(note, importance)
        for row in range(weights.shape[0]):
            least = load(note, (LEAST, 0)) * magnitude(load(weights, (row, k * WIDTH)))
            store(floors, (row, 0), load(floors, (row, 0)) + where(is_smooth, least, 0.0))
        while smooth:
            _add_at_nodes(job, panels, draw, k * WIDTH + lowest_bit(smooth), note, lowest_bit(smooth), WIDTH)
            smooth &= smooth - 1
        while others:
            job.rough[rough] = k * WIDTH + lowest_bit(others)
            others, rough = others & (others - 1), rough + 1
    return rough


@helper
def _spread_patch(job: Any, panels: Any, row: int, layer: int) -> None:
    tiles, out, bases = panels.places.shape[0], job.out, panels.bases[PATCH * WIDTH :]
    if panels.quality[PATCH, SLACK, 0] >= 0.0:
        for column in range(panels.width):
            rows = along_rows(job.at_nodes[WIDTH, row], bases[column])
            for tile in range(column, tiles, panels.width):
                down_columns(rows, bases[tile], out[tile, layer], False)
    else:  # there are no bases
        for tile in range(tiles):
            for first in range(0, CELLS, WIDTH):
                store(out, (tile, layer, first), singles(0.0))


@helper
def _add_rough(job: Any, panels: Any, draw: int, count: int) -> None:
    notes, weights, scales, rough = job.notes, job.weights[draw], job.scales, job.rough
    every_tile, started = (1 << panels.places.shape[0]) - 1, 0
    appraise_over_tiles(job, panels, draw, count)
    for row in range(weights.shape[0]):
        least = singles(total(load(job.floors, (row, 0))))
        for k in range(count):
            least += load(notes, (k, LEAST, 0)) * abs(weights[row, uint64(rough[k])])
        store(scales, (row, 0), least)
    _set_scales(job)
    for k in range(count):
        note, term, importance = notes[k], rough[k], singles(0.0)
        for row in range(weights.shape[0]):
            importance = larger(abs(weights[row, uint64(term)]) * load(scales, (row, 0)), importance)
        _, smooth, others = _sort_out(note, importance)
        smooth, others = smooth & every_tile, others & every_tile
        fresh, started = smooth & ~started, started | smooth
        while fresh:
            _clear(job.at_nodes[lowest_bit(fresh)])
            fresh &= fresh - 1
        while smooth:
            _add_at_nodes(job, panels, draw, term, note, lowest_bit(smooth), lowest_bit(smooth))
            smooth &= smooth - 1
        while others:
            _add_at_cells(job, panels, draw, term, note, lowest_bit(others))
            others &= others - 1
    while started:
        tile = lowest_bit(started)
        bases, started = panels.bases[tile], started & (started - 1)
        for row in range(weights.shape[0]):
            down_columns(along_rows(job.at_nodes[tile, row], bases), bases, job.out[tile, _layer(job, row, draw)], True)


@helper
def _divide(job: Any, tiles: int, draw: int) -> bool:
    """False if single precision has lost the divisor anywhere."""
    (draws, rows), is_sound = job.weights.shape[:2], singles(1.0) > 0.0
    for tile in range(tiles):
        out = job.out[tile]
        for first in range(0, CELLS, WIDTH):
            divisor = load(out, ((rows - 1) * draws, first))
            is_sound, reciprocal = is_sound & (divisor > _SMALLEST) & (divisor < _GREATEST), 1.0 / divisor
            for row in range(rows - 1):
                store(out, (row * draws + draw, first), load(out, (row * draws + draw, first)) * reciprocal)
    return bits(is_sound) == (1 << WIDTH) - 1


@entry
def sum_over_panels(job: Sum, panels: Panels) -> int:
    """Returns 0, with `out` unfinished, if a ratio's divisor is out of single precision's range.

    With room in `listed` it only fills that. A second entry would compile the appraisal again.
    """
    for draw in range(job.terms.shape[0]):
        if job.listed.size:
            _list_terms(job, panels, draw)
            continue
        rough = _sum_patch_nodes(job, panels, draw)
        for row in range(job.weights.shape[1]):
            _spread_patch(job, panels, row, _layer(job, row, draw))
        _add_rough(job, panels, draw, rough)
        if job.is_ratio and not _divide(job, panels.places.shape[0], draw):
            return 0
    return 1
