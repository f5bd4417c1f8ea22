"""The mean, standard deviation and quantiles over draws, for WIDTH places at a time."""

import math
from typing import Any

from numba import types

from mpxr._compiled.jit import entry, helper
from mpxr._compiled.lanes import WIDTH, bits, doubles, larger, load, root, singles, smaller, store, where
from mpxr._compiled.structs import Cube, Float, Void

_Singles = types.float32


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


@helper
def _tail_quantile(values: Any, first: int, sign: float, position: float, lowest: Any, lists: Any) -> Any:
    """The value at this position in the sorted draws, counted from the bottom, or from the top for a sign of -1.

    The largest of any k draws bounds the k lowest, and the neighbouring places' lowest give a tight bound. Only the few
    draws under it are sorted, with no branch that depends on the data.
    """
    seeds, candidates, wanted = lists[0], lists[1], lowest.shape[0]
    limit, count = singles(-math.inf), 0
    for k in range(wanted):
        limit = larger(sign * load(values, (seeds[k], first)), limit)
        store(lowest, (k, 0), singles(math.inf))
    for draw in range(values.shape[0]):
        candidates[count] = draw
        count += bits(sign * load(values, (draw, first)) <= limit) != 0
    for k in range(count):
        value = sign * load(values, (candidates[k], first))
        for rank in range(min(k + 1, wanted)):
            held = load(lowest, (rank, 0))
            store(lowest, (rank, 0), smaller(value, held))
            value = larger(value, held)
    found = 0
    for k in range(count):
        candidates[found] = candidates[k]
        found += sign * values[candidates[k], first + WIDTH // 2] <= lowest[wanted - 1, WIDTH // 2]
    for k in range(wanted if found >= wanted else 0):
        seeds[k] = candidates[k]
    below, above = doubles(load(lowest, (int(position), 0))), doubles(load(lowest, (wanted - 1, 0)))
    return sign * (below + (position - int(position)) * (above - below))


@entry(Void(_Singles[:, :, ::1], Float, Cube, _Singles[:, ::1], types.int32[:, :, ::1]))
def summarise(values: Any, position: float, out: Any, lowest: Any, lists: Any) -> None:
    """From values on (tile, draw, place) to `out` on (tile, statistic, place); with a negative position, no quantiles.

    `lowest` has a row for each of the sorted draws up to the one after `position`. `lists` is (tail, 2, draws + 1),
    and its first rows must hold distinct draws.
    """
    for tile in range(values.shape[0]):
        _moments(values[tile], out[tile])
        for first in range(0, values.shape[2] if position >= 0.0 else 0, WIDTH):
            defined = load(out, (tile, 0, first)) >= -math.inf
            for tail in range(2):
                bound = _tail_quantile(values[tile], first, 1.0 - 2.0 * tail, position, lowest, lists[tail])
                store(out, (tile, 2 + tail, first), where(defined, bound, math.nan))
