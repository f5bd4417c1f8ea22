"""The mean, standard deviation and quantiles over draws, for WIDTH places at a time."""

import math
from typing import Annotated, Any

import numpy as np
from numba import types, uint32

from mpxr._compiled.arrays import IndexCube, SingleTable
from mpxr._compiled.jit import entry, helper, inlined
from mpxr._compiled.lanes import WIDTH, bits, doubles, lane, larger, load, root, singles, smaller, store, where

_Draws = Annotated[np.ndarray, types.float32[:, :, :, :]]
_Statistics = Annotated[np.ndarray, types.float64[:, :, :, ::1]]
_SEEDS, _CANDIDATES, _POOL = range(3)


@helper
def _moments(values: Any, out: Any) -> None:
    """Rows 0 and 1 of `out`. Draws are read eight at a time, which the cache can follow."""
    draws, places = values.shape
    for first in range(0, places, WIDTH):
        store(out, (0, first), doubles(0.0))
        store(out, (1, first), doubles(0.0))
    for start in range(0, draws, 8):
        for first in range(0, places, WIDTH):
            origin, linear, square = doubles(load(values, (0, first))), load(out, (0, first)), load(out, (1, first))
            for draw in range(start, min(start + 8, draws)):
                gap = doubles(load(values, (draw, first))) - origin
                linear, square = linear + gap, square + gap * gap
            store(out, (0, first), linear)
            store(out, (1, first), square)
    for first in range(0, places, WIDTH):
        gap = load(out, (0, first)) * (1.0 / draws)
        store(out, (0, first), doubles(load(values, (0, first))) + gap)
        store(out, (1, first), root(larger(0.0, load(out, (1, first)) * (1.0 / draws) - gap * gap)))


@inlined
def _limit(values: Any, first: int, sign: float, seeds: Any) -> Any:
    """The largest of any k draws bounds the k lowest, and the neighbouring places' lowest give a tight bound."""
    limit = singles(-math.inf)
    for draw in seeds:
        limit = larger(sign * load(values, (uint32(draw), first)), limit)
    return limit


@inlined
def _signed(values: Any, first: int, sign: float, draws: Any, k: int) -> Any:
    return sign * load(values, (uint32(draws[k]), first)) if k < draws.size else singles(math.inf)


@inlined
def _keep_lowest(values: Any, first: int, sign: float, draws: Any, lowest: Any) -> None:
    """Sort the lowest of these draws into the rows of `lowest`, four at a time, with no branch on the data."""
    for rank in range(lowest.shape[0]):
        store(lowest, (rank, 0), singles(math.inf))
    for k in range(0, draws.size, 4):
        a, b = _signed(values, first, sign, draws, k), _signed(values, first, sign, draws, k + 1)
        c, d = _signed(values, first, sign, draws, k + 2), _signed(values, first, sign, draws, k + 3)
        for rank in range(min(k + 4, lowest.shape[0])):
            held = load(lowest, (rank, 0))
            held, a = smaller(a, held), larger(a, held)
            held, b = smaller(b, held), larger(b, held)
            held, c = smaller(c, held), larger(c, held)
            held, d = smaller(d, held), larger(d, held)
            store(lowest, (rank, 0), held)


@helper
def _tail_quantile(values: Any, first: int, sign: float, position: float, lowest: Any, lists: Any, pool: Any) -> Any:
    """The value at this position in the sorted draws, counted from the bottom, or from the top for a sign of -1.

    Only the few draws of the pool that come under the seeds' limit are sorted.
    """
    wanted, before, candidates = lowest.shape[0], int(position), lists[_CANDIDATES]
    limit, count = _limit(values, first, sign, lists[_SEEDS][:wanted]), uint32(0)
    for draw in pool:
        candidates[count] = draw
        count += uint32(bits(sign * load(values, (uint32(draw), first)) <= limit) != 0)
    kept = int(count) - before
    if 2 <= kept < wanted:  # the two draws lie nearer to the candidates' other end
        _keep_lowest(values, first, -sign, candidates[: int(count)], lowest[:kept])
        below, above = 0.0 - load(lowest, (kept - 1, 0)), 0.0 - load(lowest, (kept - 2, 0))
    else:
        _keep_lowest(values, first, sign, candidates[: int(count)], lowest)
        below, above = load(lowest, (before, 0)), load(lowest, (wanted - 1, 0))
    found, middle = uint32(0), lane(above, WIDTH // 2)
    for draw in candidates[: int(count)]:
        candidates[found] = draw
        found += uint32(sign * values[uint32(draw), first + WIDTH // 2] <= middle)
    for k in range(wanted if found >= wanted else 0):
        lists[_SEEDS, k] = candidates[k]
    return sign * (doubles(below) + (position - before) * (doubles(above) - doubles(below)))


@helper
def _fill_pools(values: Any, wanted: int, limits: Any, lists: Any) -> tuple[int, int]:
    """List the draws that come under the seeds' limit anywhere in the tile, for each tail. Returns how many."""
    for first in range(0, values.shape[1], WIDTH):
        store(limits, (0, first), _limit(values, first, 1.0, lists[0, _SEEDS][:wanted]))
        store(limits, (1, first), 0.0 - _limit(values, first, -1.0, lists[1, _SEEDS][:wanted]))
    lows, highs, low_count, high_count = lists[0, _POOL], lists[1, _POOL], 0, 0
    for draw in range(values.shape[0]):
        is_low = is_high = singles(0.0) > 0.0
        for first in range(0, values.shape[1], WIDTH):
            value = load(values, (draw, first))
            is_low, is_high = (
                is_low | (value <= load(limits, (0, first))),
                is_high | (value >= load(limits, (1, first))),
            )
        lows[low_count], highs[high_count] = draw, draw
        low_count, high_count = low_count + (bits(is_low) != 0), high_count + (bits(is_high) != 0)
    return low_count, high_count


@helper
def _quantiles(values: Any, position: float, out: Any, lowest: Any, limits: Any, lists: Any) -> None:
    """Rows 2 and 3 of `out`."""
    draws, places = values.shape
    for tail in range(2):  # seeds from the middle of the tile suit all of it best
        pool = lists[tail, _POOL][:draws]
        for draw in range(draws):
            pool[draw] = draw
        _tail_quantile(values, places // (2 * WIDTH) * WIDTH, 1.0 - 2.0 * tail, position, lowest, lists[tail], pool)
    counts = _fill_pools(values, lowest.shape[0], limits, lists)
    for tail in range(2):
        pool = lists[tail, _POOL][: counts[tail]]
        for first in range(0, places, WIDTH):
            bound = _tail_quantile(values, first, 1.0 - 2.0 * tail, position, lowest, lists[tail], pool)
            store(out, (2 + tail, first), where(load(out, (0, first)) >= -math.inf, bound, math.nan))


@entry
def summarise(
    values: _Draws, position: float, out: _Statistics, lowest: SingleTable, limits: SingleTable, lists: IndexCube
) -> None:
    """From values on (tile, row, draw, place), contiguous in the last two, to `out` on (tile, row, statistic, place).

    With a negative position there are no quantiles. `lowest` has a row for each of the sorted draws up to the one after
    `position`, and `limits` is (tail, place). `lists` is (tail, 3, draws + 1); its first rows must hold distinct draws.
    """
    for tile in range(values.shape[0]):
        for row in range(values.shape[1]):
            _moments(values[tile, row], out[tile, row])
            if position >= 0.0:
                _quantiles(values[tile, row], position, out[tile, row], lowest, limits, lists)
