"""Sum each draw's terms (see `mpxr.model.terms`) at every place of a patch of tiles.

This serves scattered places, and answers that need each term's weight. `grid_sum` is faster on a grid.

For each draw the terms are bounded over the patch and then over each tile, and those that cannot come within `cut`
nats of the largest are skipped. Where at most two features vary over a tile, a term's logarithm is a quadratic in
them, expanded about the tile's centre in double precision and evaluated in single. Terms that are too steep for that,
or that have truncations, are evaluated in double precision throughout.
"""

import math
from typing import Any

from numba import uint64

from mpxr._compiled.arrays import Cube, Floats, IndexTable, Indices, SingleCube, Singles, SingleTable, Table
from mpxr._compiled.jit import caller, entry, helper, inlined
from mpxr._compiled.lanes import WIDTH, bits, doubles, larger, largest, load, lowest_bit, magnitude, singles, store
from mpxr._compiled.special import LOG2_E, exp2_singles, log, normal_between
from mpxr._compiled.structs import Struct

STEEP = 80.0  # nats across a tile: beyond this, single precision could err by 2e-5
_DEPTH = 30.0  # how far the largest term at a place may fall below a reference shared by the tile


class Job(Struct):
    # (draw, column, term). Each affine takes a constant and a slope for each feature. In order: the log scale, the
    # squares, the truncations' low and high ends, and then whatever the response needs.
    terms: Cube
    features: int
    squares: int
    truncations: int
    cut: float
    places: Cube  # (tile, feature, place)
    out: SingleCube  # (tile, row * draws + draw, place)
    # With no response, `out` is the sum. Otherwise this function fills it from `weights` and `mass`.
    respond: int
    asks: Table
    table: SingleCube
    # Scratch.
    boxes: Cube  # (tile or, last, the patch; centre or half-width; feature)
    varying: IndexTable  # (tile, 3): how many features vary, and the first two
    offsets: SingleCube  # those two, from the tile's centre
    near: Table  # the columns of the terms that matter to the patch
    near_index: Indices
    kept: Indices
    bounds: Table
    quadratics: SingleTable
    references: Floats
    weights: SingleTable
    mass: Singles


@caller
def call_respond(address: int, job: Job, tile: int, draw: int, found: int) -> None:
    """Fill the tile's rows of `out` for one draw, from the `found` terms that were kept."""


@inlined
def _affine_range(columns: Any, column: int, first: int, box: Any) -> tuple[Any, Any]:
    """An affine's value at the box's centre and its greatest departure from that, for WIDTH terms."""
    value, radius = load(columns, (column, first)), doubles(0.0)
    for feature in range(box.shape[1]):
        slope = load(columns, (column + 1 + feature, first))
        value, radius = value + slope * box[0, feature], radius + magnitude(slope) * box[1, feature]
    return value, radius


@helper
def _select(job: Any, columns: Any, count: int, box: Any, chosen: Any) -> tuple[int, float, float]:
    """List the terms that matter in the box. Also gives bounds on the largest term at any place in it."""
    bounds, step, top, floor = job.bounds, job.features + 1, doubles(-1e300), doubles(-1e300)
    for first in range(0, count, WIDTH):
        value, radius = _affine_range(columns, 0, first, box)
        upper, lower = value + radius, value - radius
        for square in range(job.squares):
            value, radius = _affine_range(columns, (1 + square) * step, first, box)
            least, most = larger(magnitude(value) - radius, 0.0), magnitude(value) + radius
            upper, lower = upper - 0.5 * least * least, lower - 0.5 * most * most
        for truncation in range(job.truncations):
            low, low_radius = _affine_range(columns, (1 + job.squares + 2 * truncation) * step, first, box)
            high, high_radius = _affine_range(columns, (2 + job.squares + 2 * truncation) * step, first, box)
            upper += log(normal_between(low - low_radius, high + high_radius))
            lower += log(normal_between(low + low_radius, high - high_radius))
        store(bounds, (0, first), upper)
        store(bounds, (1, first), lower)
        top, floor = larger(upper, top), larger(lower, floor)
    found, least_largest = 0, largest(floor)
    for first in range(0, count, WIDTH):
        waiting = bits(load(bounds, (0, first)) > least_largest - job.cut)
        while waiting:
            chosen[found] = first + lowest_bit(waiting)
            waiting &= waiting - 1
            found += 1
    return found, least_largest, largest(top)


@helper
def _expand(job: Any, count: int, tile: int, reference: float) -> None:
    """Each near term's base-2 logarithm as a quadratic in the tile's two offsets."""
    near, box, quadratics, step = job.near, job.boxes[tile], job.quadratics, job.features + 1
    along, across = 1 + job.varying[tile, 1], 1 + job.varying[tile, 2]
    for first in range(0, count, WIDTH):
        level = _affine_range(near, 0, first, box)[0] - reference
        by_u, by_v = load(near, (along, first)), load(near, (across, first))
        by_uu = by_uv = by_vv = doubles(0.0)
        for column in range(step, (1 + job.squares) * step, step):
            value = _affine_range(near, column, first, box)[0]
            a, b = load(near, (column + along, first)), load(near, (column + across, first))
            level, by_u, by_v = level - 0.5 * value * value, by_u - value * a, by_v - value * b
            by_uu, by_uv, by_vv = by_uu - 0.5 * a * a, by_uv - a * b, by_vv - 0.5 * b * b
        width, height = box[1, along - 1], box[1, across - 1]
        u, v = singles(by_u * width), singles(by_v * height)
        uu, uv, vv = singles(by_uu * width**2), singles(by_uv * (width * height)), singles(by_vv * height**2)
        store(quadratics, (0, first), singles(level * LOG2_E))
        store(quadratics, (1, first), u * LOG2_E)
        store(quadratics, (2, first), v * LOG2_E)
        store(quadratics, (3, first), uu * LOG2_E)
        store(quadratics, (4, first), uv * LOG2_E)
        store(quadratics, (5, first), vv * LOG2_E)


@inlined
def quadratic_at(table: Any, row: int, term: int, u: Any, v: Any) -> Any:
    """From the six coefficients that start in this row."""
    at = uint64(term)
    along = table[row + 1, at] + table[row + 3, at] * u + table[row + 4, at] * v
    return table[row, at] + u * along + v * (table[row + 2, at] + table[row + 5, at] * v)


@inlined
def affine_at(near: Any, column: int, term: int, places: Any, first: int) -> Any:
    """One term's affine at WIDTH places."""
    value = doubles(near[column, term])
    for feature in range(places.shape[0]):
        value += near[column + 1 + feature, term] * load(places, (feature, first))
    return value


@helper
def log_term(table: Any, squares: int, truncations: int, term: int, places: Any, first: int) -> Any:
    step, value = places.shape[0] + 1, affine_at(table, 0, term, places, first)
    for square in range(squares):
        score = affine_at(table, (1 + square) * step, term, places, first)
        value -= 0.5 * score * score
    for truncation in range(truncations):
        low = affine_at(table, (1 + squares + 2 * truncation) * step, term, places, first)
        value += log(normal_between(low, affine_at(table, (2 + squares + 2 * truncation) * step, term, places, first)))
    return value


@helper
def _sum_tile(job: Any, count: int, tile: int, mass: Any) -> int:
    """Sum the terms into `mass`. For a response they are kept in `weights`, on any scale that does not underflow."""
    kept, weights, references, quadratics, bounds = job.kept, job.weights, job.references, job.quadratics, job.bounds
    found, floor, top = _select(job, job.near, count, job.boxes[tile], kept)
    relative, offsets, places = job.respond != 0, job.offsets[tile], job.places[tile]
    reference = top if relative else 0.0
    by_place = relative and top - floor > _DEPTH
    quadratic = job.varying[tile, 0] <= 2 and job.truncations == 0 and not by_place
    if quadratic:
        _expand(job, count, tile, reference)
    for first in range(0, mass.size, WIDTH):
        store(mass, first, singles(0.0))
    for first in range(0, mass.size if by_place else 0, WIDTH):
        best = doubles(-1e300)
        for k in range(found):
            best = larger(log_term(job.near, job.squares, job.truncations, kept[k], places, first), best)
        store(references, first, best)
    for k in range(found):
        term, row = kept[k], weights[k if relative else 0]
        if quadratic and bounds[0, term] - bounds[1, term] < STEEP:
            for first in range(0, mass.size, WIDTH):
                value = exp2_singles(
                    quadratic_at(quadratics, 0, term, load(offsets, (0, first)), load(offsets, (1, first)))
                )
                store(row, first, value)
                store(mass, first, load(mass, first) + value)
        else:
            for first in range(0, mass.size, WIDTH):
                level_here = load(references, first) if by_place else doubles(reference)
                level = log_term(job.near, job.squares, job.truncations, term, places, first)
                value = exp2_singles(singles((level - level_here) * LOG2_E))
                store(row, first, value)
                store(mass, first, load(mass, first) + value)
    return found


@helper
def feature_range(places: Any, feature: int, first_tile: int, tiles: int) -> tuple[float, float]:
    high, negated_low = doubles(-math.inf), doubles(-math.inf)
    for tile in range(first_tile, first_tile + tiles):
        for first in range(0, places.shape[2], WIDTH):
            value = load(places, (tile, feature, first))
            high, negated_low = larger(value, high), larger(0.0 - value, negated_low)
    return -largest(negated_low), largest(high)


@helper
def _measure_tiles(job: Any) -> None:
    places, boxes, varying, offsets = job.places, job.boxes, job.varying, job.offsets
    tiles = places.shape[0]
    for tile in range(tiles):
        varying[tile, 0] = varying[tile, 1] = varying[tile, 2] = 0
        for first in range(0, places.shape[2], WIDTH):
            store(offsets, (tile, 0, first), singles(0.0))
            store(offsets, (tile, 1, first), singles(0.0))
    for feature in range(job.features):
        patch_low, patch_high = math.inf, -math.inf
        for tile in range(tiles):
            least, most = feature_range(places, feature, tile, 1)
            centre, half = 0.5 * (least + most), 0.5 * (most - least)
            boxes[tile, 0, feature], boxes[tile, 1, feature] = centre, half
            patch_low, patch_high = min(patch_low, least), max(patch_high, most)
            if half > 0.0:
                rank = varying[tile, 0]
                varying[tile, 0] = rank + 1
                if rank < 2:
                    varying[tile, 1 + rank] = feature
                    for first in range(0, places.shape[2], WIDTH):
                        offset = (load(places, (tile, feature, first)) - centre) * (1.0 / half)
                        store(offsets, (tile, rank, first), singles(offset))
        boxes[tiles, 0, feature], boxes[tiles, 1, feature] = (
            0.5 * (patch_low + patch_high),
            0.5 * (patch_high - patch_low),
        )


@entry
def evaluate_patch(job: Job) -> None:
    _measure_tiles(job)
    tiles, near, near_index = job.places.shape[0], job.near, job.near_index
    for draw in range(job.terms.shape[0]):
        columns = job.terms[draw]
        count = _select(job, columns, columns.shape[1], job.boxes[tiles], near_index)[0]
        for column in range(columns.shape[0]):
            for k in range(count):
                near[column, k] = columns[column, near_index[k]]
        store(near, (0, count), doubles(-math.inf))
        for tile in range(tiles):
            if job.respond:
                call_respond(job.respond, job, tile, draw, _sum_tile(job, count, tile, job.mass))
            else:
                _sum_tile(job, count, tile, job.out[tile, draw])
