"""A mark's conditional distribution over one tile: the terms' own answers, averaged with their weights at each place.

Each row of the output answers one ask (what, argument, low, high), with low and high on the transformed scale.
"""

import math
from typing import Any

from mpxr._compiled.jit import helper, implements, inlined
from mpxr._compiled.lanes import WIDTH, bits, doubles, gather, larger, load, nearest, singles, smaller, store, where
from mpxr._compiled.special import LOG2_E, exp, exp2_singles, normal_between, normal_cdf
from mpxr._compiled.surface.tiles import Job, affine_at, call_respond

DENSITY, MASS, MOMENT, LOG_MOMENT, QUANTILE = range(5)
# After (what, argument, low, high): a moment is of (mark - CENTRE) / SCALE, and ZERO says if a mark of 0 is counted.
CENTRE, SCALE, ZERO = 4, 5, 6
FAR = 1e30
_DENSITY = 1 / math.sqrt(2 * math.pi)


@implements(call_respond)
def respond_from_table(job: Job, tile: int, draw: int, found: int) -> None:
    """Each term's answers are the same everywhere, and wait in `table[draw, term]`."""
    table, weights, mass, out, draws = job.table[draw], job.weights, job.mass, job.out[tile], job.terms.shape[0]
    kept, near_index = job.kept, job.near_index
    for row in range(table.shape[1]):
        target = out[row * draws + draw]
        for first in range(0, mass.size, WIDTH):
            store(target, first, singles(0.0))
        for k in range(found):
            answer = singles(table[near_index[kept[k]], row])
            for first in range(0, mass.size, WIDTH):
                store(target, first, load(target, first) + answer * load(weights, (k, first)))
        for first in range(0, mass.size, WIDTH):
            store(target, first, load(target, first) / load(mass, first))


@helper
def _tabled_cdf(job: Any, draw: int, found: int, first: int, nodes: Any) -> Any:
    value = singles(0.0)
    for k in range(found):
        value += load(job.weights, (k, first)) * gather(job.table, (draw, job.near_index[job.kept[k]], 0), nodes)
    return value


@implements(call_respond)
def invert_table(job: Job, tile: int, draw: int, found: int) -> None:
    """`table` holds distribution functions on a grid. Gives each quantile's fractional position in that grid."""
    last, draws = job.table.shape[2] - 1, job.terms.shape[0]
    for first in range(0, job.mass.size, WIDTH):
        whole = _tabled_cdf(job, draw, found, first, singles(last))
        for row in range(job.asks.shape[0]):
            goal = whole * job.asks[row, 1]
            low, high, below, above = singles(-1.0), singles(last), singles(0.0), whole
            while bits(high - low > 1.0):
                middle = nearest(0.5 * (low + high) + 0.25)
                value = _tabled_cdf(job, draw, found, first, middle)
                short = (value < goal) & (middle < high)
                low, below = where(short, middle, low), where(short, value, below)
                high, above = where(short, high, middle), where(short, above, value)
            share = larger((goal - below) / (above - below), 1e-3)
            store(job.out, (tile, row * draws + draw, first), where(whole > 0.0, low + smaller(share, 1.0), math.nan))


@inlined
def normal_of(job: Any, k: int, tile: int, first: int) -> tuple[Any, float, float]:
    """A kept term's mean at WIDTH places, its standard deviation, and its share of exact zeros."""
    near, term = job.near, job.kept[k]
    last = near.shape[0] - 1
    return (
        affine_at(near, last - 2 - job.features, term, job.places[tile], first),
        near[last - 1, term],
        near[last, term],
    )


@helper
def _between(low: Any, high: Any) -> Any:
    """Most intervals are open at one end, or hold all the mass at every place."""
    if bits(low > -8.0):
        return normal_between(low, high)
    if bits(high < -5.0):
        return normal_between(low, high)
    return normal_cdf(high) if bits(high < 8.0) else doubles(1.0)


@helper
def _answer(ask: Any, mean: Any, sd: float, zero_share: float) -> Any:
    low, high = (ask[2] - mean) * (1.0 / sd), (ask[3] - mean) * (1.0 / sd)
    mass = _between(low, high)
    if ask[0] == MASS:
        return (1.0 - zero_share) * mass + zero_share * ask[ZERO]
    if ask[0] == MOMENT:
        offset, spread = (mean - ask[CENTRE]) * (1.0 / ask[SCALE]), sd / ask[SCALE]
        linear, square = doubles(0.0), spread * spread * mass
        if ask[2] > -FAR or ask[3] < FAR:
            at_low, at_high = _DENSITY * exp(-0.5 * low * low), _DENSITY * exp(-0.5 * high * high)
            linear, square = spread * (at_low - at_high), square + spread * spread * (low * at_low - high * at_high)
    else:
        offset, level = doubles(-ask[CENTRE] / ask[SCALE]), mean - math.log(ask[SCALE])
        linear = square = exp(level + 0.5 * sd * sd) * _between(low - sd, high - sd)
        if ask[1] == 2.0:
            square = exp(2.0 * (level + sd * sd)) * _between(low - 2.0 * sd, high - 2.0 * sd)
    return linear + offset * mass if ask[1] == 1.0 else square + offset * (2.0 * linear + offset * mass)


@helper
def _average(job: Any, ask: Any, tile: int, found: int, first: int) -> Any:
    value = singles(0.0)
    for k in range(found):
        mean, sd, zero_share = normal_of(job, k, tile, first)
        weight = load(job.weights, (k, first))
        if ask[0] == DENSITY:
            score = singles((ask[1] - mean) * (1.0 / sd))
            value += weight * (_DENSITY * ask[SCALE] / sd) * exp2_singles(-0.5 * LOG2_E * score * score)
        else:
            value += singles(doubles(weight) * _answer(ask, mean, sd, zero_share))
    return value / load(job.mass, first)


@implements(call_respond)
def respond_as_normal(job: Job, tile: int, draw: int, found: int) -> None:
    """Each term is a normal whose mean varies with the place."""
    for row in range(job.asks.shape[0]):
        for first in range(0, job.mass.size, WIDTH):
            store(
                job.out,
                (tile, row * job.terms.shape[0] + draw, first),
                _average(job, job.asks[row], tile, found, first),
            )
