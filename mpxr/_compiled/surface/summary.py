"""The mean, standard deviation and credible interval over draws, for WIDTH places at a time.

Values are on (tile, row, draw, place), and statistics on (tile, row, statistic, place).

A bound is a quantile of the draws, interpolated as NumPy does. Only the k most extreme draws matter to it, and at
neighbouring places those are mostly the same draws. So each tail keeps three lists:

seeds        k draws that were the most extreme at the last place. The least extreme of them sets a *limit*, which the
             k most extreme draws at any place must pass.
pool         the draws that pass that limit anywhere in the tile.
candidates   the draws of the pool that pass it at the places in hand. Only these are sorted.

The upper tail is the lower tail of the values times a `sign` of -1.
"""

import math
from typing import Annotated

import numpy as np
from numba import types, uint32

from mpxr._compiled.arrays import IndexCube, IndexTable, Indices, SingleTable, Table
from mpxr._compiled.jit import entry, helper, inlined
from mpxr._compiled.lanes import WIDTH, Lanes, bits, doubles, lane, larger, load, root, singles, smaller, store, where

MEAN, SD, LOWER, UPPER, STATISTICS = range(5)
_SEEDS, _CANDIDATES, _POOL, LISTS = range(4)
_LOW_TAIL, _HIGH_TAIL = range(2)
_DRAWS_AT_ONCE = 8  # as many streams as the cache can follow

_Draws = Annotated[np.ndarray, types.float32[:, :, :, :]]
_Statistics = Annotated[np.ndarray, types.float64[:, :, :, ::1]]


@helper
def _moments(values: SingleTable, out: Table) -> None:
    """From the sums of each draw's gap from the first draw, and of its square, which `out` holds meanwhile."""
    draws, places = values.shape
    for first in range(0, places, WIDTH):
        store(out, (MEAN, first), doubles(0.0))
        store(out, (SD, first), doubles(0.0))
    for start in range(0, draws, _DRAWS_AT_ONCE):
        for first in range(0, places, WIDTH):
            origin = doubles(load(values, (0, first)))
            gaps = load(out, (MEAN, first))
            squared_gaps = load(out, (SD, first))
            for draw in range(start, min(start + _DRAWS_AT_ONCE, draws)):
                gap = doubles(load(values, (draw, first))) - origin
                gaps += gap
                squared_gaps += gap * gap
            store(out, (MEAN, first), gaps)
            store(out, (SD, first), squared_gaps)
    for first in range(0, places, WIDTH):
        mean_gap = load(out, (MEAN, first)) * (1.0 / draws)
        variance = load(out, (SD, first)) * (1.0 / draws) - mean_gap * mean_gap
        store(out, (MEAN, first), doubles(load(values, (0, first))) + mean_gap)
        store(out, (SD, first), root(larger(0.0, variance)))


@entry
def find_moments(values: _Draws, out: _Statistics) -> None:
    """Fill in the mean and sd. The values must be contiguous over draws and places."""
    for tile in range(values.shape[0]):
        for row in range(values.shape[1]):
            _moments(values[tile, row], out[tile, row])


@inlined
def _limit(values: SingleTable, first: int, sign: float, seeds: Indices) -> Lanes:
    limit = singles(-math.inf)
    for draw in seeds:
        limit = larger(sign * load(values, (uint32(draw), first)), limit)
    return limit


@inlined
def _signed(values: SingleTable, first: int, sign: float, draws: Indices, k: int) -> Lanes:
    return sign * load(values, (uint32(draws[k]), first)) if k < draws.size else singles(math.inf)


@inlined
def _in_order(first: Lanes, second: Lanes) -> tuple[Lanes, Lanes]:
    return smaller(first, second), larger(first, second)


@inlined
def _keep_lowest(values: SingleTable, first: int, sign: float, draws: Indices, lowest: SingleTable) -> None:
    """Sort the lowest of these draws into the rows of `lowest`, four at a time, with no branch on the data."""
    for rank in range(lowest.shape[0]):
        store(lowest, (rank, 0), singles(math.inf))
    for k in range(0, draws.size, 4):
        a = _signed(values, first, sign, draws, k)
        b = _signed(values, first, sign, draws, k + 1)
        c = _signed(values, first, sign, draws, k + 2)
        d = _signed(values, first, sign, draws, k + 3)
        for rank in range(min(k + 4, lowest.shape[0])):
            held = load(lowest, (rank, 0))
            held, a = _in_order(a, held)
            held, b = _in_order(b, held)
            held, c = _in_order(c, held)
            held, d = _in_order(d, held)
            store(lowest, (rank, 0), held)


@inlined
def _list_candidates(values: SingleTable, first: int, sign: float, limit: Lanes, pool: Indices, out: Indices) -> int:
    count = uint32(0)
    for draw in pool:  # every draw is written, and only those that pass move the count on, so there is no branch
        out[count] = draw
        count += uint32(bits(sign * load(values, (uint32(draw), first)) <= limit) != 0)
    return int(count)


@inlined
def _renew_seeds(
    values: SingleTable, place: int, sign: float, limit: float, candidates: Indices, seeds: Indices
) -> None:
    """With the candidates that are most extreme at one place. Their list is used up."""
    found = uint32(0)
    for draw in candidates:
        candidates[found] = draw
        found += uint32(sign * values[uint32(draw), place] <= limit)
    if found >= seeds.size:
        for k in range(seeds.size):
            seeds[k] = candidates[k]


@helper
def _tail_quantile(
    values: SingleTable, first: int, sign: float, rank: float, lowest: SingleTable, lists: IndexTable, pool: Indices
) -> Lanes:
    """The value at this rank in the sorted draws, counted from the tail's end."""
    needed, whole_rank = lowest.shape[0], int(rank)
    seeds = lists[_SEEDS][:needed]
    count = _list_candidates(values, first, sign, _limit(values, first, sign, seeds), pool, lists[_CANDIDATES])
    candidates = lists[_CANDIDATES][:count]
    from_other_end = count - whole_rank
    if 2 <= from_other_end < needed:  # the two draws lie nearer to the candidates' other end
        _keep_lowest(values, first, -sign, candidates, lowest[:from_other_end])
        below = 0.0 - load(lowest, (from_other_end - 1, 0))
        above = 0.0 - load(lowest, (from_other_end - 2, 0))
    else:
        _keep_lowest(values, first, sign, candidates, lowest)
        below = load(lowest, (whole_rank, 0))
        above = load(lowest, (needed - 1, 0))
    _renew_seeds(values, first + WIDTH // 2, sign, lane(above, WIDTH // 2), candidates, seeds)
    return sign * (doubles(below) + (rank - whole_rank) * (doubles(above) - doubles(below)))


@helper
def _fill_pools(values: SingleTable, needed: int, limits: SingleTable, lists: IndexCube) -> tuple[int, int]:
    """Returns the size of each tail's pool."""
    places = values.shape[1]
    for first in range(0, places, WIDTH):
        store(limits, (_LOW_TAIL, first), _limit(values, first, 1.0, lists[_LOW_TAIL, _SEEDS][:needed]))
        store(limits, (_HIGH_TAIL, first), 0.0 - _limit(values, first, -1.0, lists[_HIGH_TAIL, _SEEDS][:needed]))
    low_pool, high_pool = lists[_LOW_TAIL, _POOL], lists[_HIGH_TAIL, _POOL]
    low_count = high_count = 0
    for draw in range(values.shape[0]):
        is_low = is_high = singles(0.0) > 0.0
        for first in range(0, places, WIDTH):
            value = load(values, (draw, first))
            is_low = is_low | (value <= load(limits, (_LOW_TAIL, first)))
            is_high = is_high | (value >= load(limits, (_HIGH_TAIL, first)))
        low_pool[low_count] = draw
        high_pool[high_count] = draw
        low_count += bits(is_low) != 0
        high_count += bits(is_high) != 0
    return low_count, high_count


@inlined
def _sign_of(tail: int) -> float:
    return 1.0 if tail == _LOW_TAIL else -1.0


@helper
def _bounds(
    values: SingleTable, rank: float, out: Table, lowest: SingleTable, limits: SingleTable, lists: IndexCube
) -> None:
    draws, places = values.shape
    middle = places // (2 * WIDTH) * WIDTH
    for tail in range(2):  # seeds from the middle of the tile suit all of it best
        every_draw = lists[tail, _POOL][:draws]
        for draw in range(draws):
            every_draw[draw] = draw
        _tail_quantile(values, middle, _sign_of(tail), rank, lowest, lists[tail], every_draw)
    pool_sizes = _fill_pools(values, lowest.shape[0], limits, lists)
    for tail in range(2):
        pool = lists[tail, _POOL][: pool_sizes[tail]]
        for first in range(0, places, WIDTH):
            bound = _tail_quantile(values, first, _sign_of(tail), rank, lowest, lists[tail], pool)
            has_mean = load(out, (MEAN, first)) >= -math.inf
            store(out, (LOWER + tail, first), where(has_mean, bound, math.nan))


@entry
def find_bounds(
    values: _Draws, rank: float, out: _Statistics, lowest: SingleTable, limits: SingleTable, lists: IndexCube
) -> None:
    """Fill in the bounds at this rank from each end, after the mean. Where that is NaN, so are they.

    `lowest` has a row for each of the sorted draws up to the one after `rank`, and `limits` is (tail, place). `lists`
    is (tail, list, draws + 1), and its seeds must be distinct draws.
    """
    for tile in range(values.shape[0]):
        for row in range(values.shape[1]):
            _bounds(values[tile, row], rank, out[tile, row], lowest, limits, lists)
