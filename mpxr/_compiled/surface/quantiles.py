"""Quantiles of a mixture of normals over one tile, by Halley's method from the neighbouring places' answers.

The search runs in single precision on the standardised scale, in whichever tail is smaller, so that it keeps its
relative accuracy. `job.table` is scratch on (term, 3, WIDTH) for each term's weight, mean and reciprocal sd.
"""

import math
from typing import Any

from mpxr._compiled.jit import helper, implements, inlined
from mpxr._compiled.lanes import WIDTH, bits, doubles, larger, load, magnitude, singles, smaller, store, where
from mpxr._compiled.special import LOG2_E, exp2_singles, mills_singles, normal_between, normal_cdf
from mpxr._compiled.surface.marks import CENTRE, FAR, SCALE, ZERO, normal_of
from mpxr._compiled.surface.tiles import Job, call_respond

_DENSITY = 1 / math.sqrt(2 * math.pi)
# Shares of the tail's probability: a term lighter than the first is skipped, a miss under the second is final, and one
# under the third needs a single further step, which is not checked.
_SLIGHT, _SETTLED, _NEAR = 3e-6, 2e-6, 2e-3


@helper
def _tails(job: Any, ask: Any, tile: int, found: int, first: int) -> tuple[Any, Any]:
    """The weight of non-zero marks that must lie below the quantile, and above it. Their sum is 0 if there are none."""
    below = above = within = zeros = doubles(0.0)
    for k in range(found):
        mean, sd, zero_share = normal_of(job, k, tile, first)
        weight = doubles(load(job.weights, (k, first)))
        low, high, rest = (ask[2] - mean) * (1.0 / sd), (ask[3] - mean) * (1.0 / sd), weight * (1.0 - zero_share)
        below, above = below + rest * normal_cdf(low), above + rest * normal_cdf(0.0 - high)
        within, zeros = within + rest * normal_between(low, high), zeros + weight * (zero_share * ask[ZERO])
    within += zeros
    possible, lower = within > 1e-30, ask[1] * within - zeros
    return (
        singles(where(possible, where(lower > 0.0, below + lower, 0.0), 0.0)),
        singles(where(possible, above + (1.0 - ask[1]) * within, 0.0)),
    )


@inlined
def _shortlist(job: Any, ask: Any, tile: int, found: int, first: int, least: Any) -> int:
    table, count, per_unit = job.table, 0, 1.0 / ask[SCALE]
    for k in range(found):
        weight = load(job.weights, (k, first))
        if bits(weight > least):
            mean, sd, zero_share = normal_of(job, k, tile, first)
            store(table, (count, 0, 0), weight * (1.0 - zero_share))
            store(table, (count, 1, 0), singles((mean - ask[CENTRE]) * per_unit))
            table[count, 2, 0] = ask[SCALE] / sd
            count += 1
    return count


@inlined
def _tail_and_slopes(table: Any, count: int, value: Any, side: Any) -> tuple[Any, Any, Any]:
    """The weight below the value (above it, for a side of -1), the density, and the density's slope."""
    tail = density = slope = singles(0.0)
    for k in range(count):
        weight, steepness = load(table, (k, 0, 0)), singles(table[k, 2, 0])
        score = (value - load(table, (k, 1, 0))) * steepness
        height = weight * exp2_singles(-0.5 * LOG2_E * score * score)
        beyond = height * mills_singles(magnitude(score))
        tail += where(score * side < 0.0, beyond, weight - beyond)
        height *= steepness
        density, slope = density + height, slope - height * score * steepness
    return tail, _DENSITY * density, _DENSITY * slope


@inlined
def _search(table: Any, count: int, goal: Any, side: Any, value: Any, low: Any, high: Any) -> Any:
    """Each step is kept within a growing stride and the bracket found so far."""
    stride, waiting = singles(1.0), goal > 0.0
    for turn in range(150):
        tail, density, slope = _tail_and_slopes(table, count, value, side)
        miss = side * (goal - tail)
        waiting = waiting & (magnitude(miss) > _SETTLED * goal) & (high - low > 2e-7 * magnitude(value))
        low, high = where(miss > 0.0, value, low), where(miss > 0.0, high, value)
        per_density = 1.0 / (density + 1e-37)
        bend = 0.5 * (miss * per_density) * (slope * per_density)
        step = miss * per_density / (1.0 + smaller(larger(bend, -0.5), 1.0))
        tried = value + smaller(larger(step, 0.0 - stride), stride)
        stride = where(magnitude(step) > stride, 2.0 * stride, stride)
        bracketed = (tried >= low) & (tried <= high)
        if turn > 8 and turn % 2:  # steps can bounce between the ends of a bracket for ever
            bracketed = bracketed & (high - low >= 0.5 * FAR)
        value = where(waiting, where(bracketed, tried, 0.5 * (low + high)), value)
        doubt = where(bracketed & (magnitude(step) < 0.03) & (magnitude(bend) < 0.01), magnitude(miss), math.inf)
        waiting = waiting & (doubt > _NEAR * goal)
        if not bits(waiting):
            break
    return value


@implements(call_respond)
def invert_normals(job: Job, tile: int, draw: int, found: int) -> None:
    """Standardised quantiles on the transformed scale; minus infinity stands for a mark of exactly 0."""
    has_zeros = False
    for k in range(found):
        has_zeros |= job.near[job.near.shape[0] - 1, job.kept[k]] > 0.0
    for row in range(job.asks.shape[0]):
        ask, last, trend = job.asks[row], singles(0.0), singles(0.0)
        low = singles(max((ask[2] - ask[CENTRE]) / ask[SCALE], -FAR))
        high = singles(min((ask[3] - ask[CENTRE]) / ask[SCALE], FAR))
        for first in range(0, job.mass.size, WIDTH):
            below, above = ask[1] * load(job.mass, first), (1.0 - ask[1]) * load(job.mass, first)
            if has_zeros or ask[2] > -FAR or ask[3] < FAR:
                below, above = _tails(job, ask, tile, found, first)
            goal, side = smaller(below, above), where(below <= above, singles(1.0), -1.0)
            count = _shortlist(job, ask, tile, found, first, _SLIGHT * where(goal > 0.0, goal, math.inf))
            value = _search(job.table, count, goal, side, smaller(larger(last + trend, low), high), low, high)
            if first:
                trend = where(magnitude(value - last) < 0.5, value - last, 0.0)
            last = value
            value = where(above > 0.0, where(below > 0.0, value, -math.inf), math.nan)
            store(job.out, (tile, row * job.terms.shape[0] + draw, first), value)
