"""Quantiles of a mixture of normals over one tile: at each place, the value q at which

    sum over terms of weight * Phi((q - mean) / sd) = level * sum of weight

It is found by Halley's method, starting from the neighbouring places' answers. The search runs in single precision on
the standardised scale, in whichever tail is smaller, so that it keeps its relative accuracy. `job.table` is scratch on
(term, row, WIDTH), for the terms that are heavy enough to matter.
"""

import math

from mpxr._compiled.arrays import Floats, SingleCube
from mpxr._compiled.jit import helper, implements, inlined
from mpxr._compiled.lanes import WIDTH, Lanes, bits, doubles, larger, load, magnitude, singles, smaller, store, where
from mpxr._compiled.special import LOG2_E, exp2_singles, mills_singles, normal_between, normal_cdf
from mpxr._compiled.surface.direct_sum import DirectSum, call_answer
from mpxr._compiled.surface.marks import ARGUMENT, CENTRE, COUNTS_ZERO, FAR, HIGH, LOW, PEAK_DENSITY, SCALE, normal_of

_WEIGHT, _MEAN, _STEEPNESS, SCRATCH_ROWS = range(4)  # the steepness is 1 / sd
# Shares of the tail's probability.
_SLIGHT = 3e-6  # a lighter term is skipped
_SETTLED = 2e-6  # a smaller miss is final
_NEAR = 2e-3  # a smaller miss needs a single further step, which is not checked, if that step is short and straight
_SHORT_STEP, _STRAIGHT = 0.03, 0.01
_PRECISION = 2e-7  # of a bracket, in single precision
_MOST_STEPS, _STEPS_BEFORE_BISECTING = 150, 8
_STEADY_TREND = 0.5  # a change between neighbours that is small enough to carry on


@helper
def _tail_weights(job: DirectSum, functional: Floats, tile: int, found: int, first: int) -> tuple[Lanes, Lanes]:
    """The weight of non-zero marks that must lie below the quantile, and above it. Their sum is 0 if there are none."""
    below_range = above_range = within = zeros = doubles(0.0)
    for k in range(found):
        mean, sd, zero_share = normal_of(job, k, tile, first)
        weight = doubles(load(job.weights, (k, first)))
        non_zero = weight * (1.0 - zero_share)
        low = (functional[LOW] - mean) * (1.0 / sd)
        high = (functional[HIGH] - mean) * (1.0 / sd)
        below_range += non_zero * normal_cdf(low)
        above_range += non_zero * normal_cdf(0.0 - high)
        within += non_zero * normal_between(low, high)
        zeros += weight * (zero_share * functional[COUNTS_ZERO])
    within += zeros
    level = functional[ARGUMENT]
    is_possible = within > 1e-30
    past_zeros = level * within - zeros
    below = where(past_zeros > 0.0, below_range + past_zeros, 0.0)
    above = above_range + (1.0 - level) * within
    return singles(where(is_possible, below, 0.0)), singles(where(is_possible, above, 0.0))


@inlined
def _shortlist(job: DirectSum, functional: Floats, tile: int, found: int, first: int, least: Lanes) -> int:
    """Put the terms that weigh more than `least` in the table, standardised, and return how many."""
    table, per_unit = job.table, 1.0 / functional[SCALE]
    count = 0
    for k in range(found):
        weight = load(job.weights, (k, first))
        if bits(weight > least):
            mean, sd, zero_share = normal_of(job, k, tile, first)
            store(table, (count, _WEIGHT, 0), weight * (1.0 - zero_share))
            store(table, (count, _MEAN, 0), singles((mean - functional[CENTRE]) * per_unit))
            table[count, _STEEPNESS, 0] = functional[SCALE] / sd
            count += 1
    return count


@inlined
def _tail_and_slopes(table: SingleCube, count: int, value: Lanes, side: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The weight below the value (above it, for a side of -1), the density, and the density's slope."""
    tail = density = slope = singles(0.0)
    for k in range(count):
        weight = load(table, (k, _WEIGHT, 0))
        steepness = singles(table[k, _STEEPNESS, 0])
        score = (value - load(table, (k, _MEAN, 0))) * steepness
        height = weight * exp2_singles(-0.5 * LOG2_E * score * score)
        beyond = height * mills_singles(magnitude(score))
        tail += where(score * side < 0.0, beyond, weight - beyond)
        height *= steepness
        density += height
        slope -= height * score * steepness
    return tail, PEAK_DENSITY * density, PEAK_DENSITY * slope


@inlined
def _halley_step(miss: Lanes, density: Lanes, slope: Lanes) -> tuple[Lanes, Lanes]:
    """The step, and the bend by which it differs from Newton's."""
    per_density = 1.0 / (density + 1e-37)
    bend = 0.5 * (miss * per_density) * (slope * per_density)
    return miss * per_density / (1.0 + smaller(larger(bend, -0.5), 1.0)), bend


@inlined
def _search(table: SingleCube, count: int, goal: Lanes, side: Lanes, value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """Each step is kept within a growing stride and the bracket found so far."""
    stride = singles(1.0)
    is_open = goal > 0.0
    for turn in range(_MOST_STEPS):
        tail, density, slope = _tail_and_slopes(table, count, value, side)
        miss = side * (goal - tail)
        is_open = is_open & (magnitude(miss) > _SETTLED * goal) & (high - low > _PRECISION * magnitude(value))
        low = where(miss > 0.0, value, low)
        high = where(miss > 0.0, high, value)

        step, bend = _halley_step(miss, density, slope)
        tried = value + smaller(larger(step, 0.0 - stride), stride)
        stride = where(magnitude(step) > stride, 2.0 * stride, stride)
        is_taken = (tried >= low) & (tried <= high)
        if turn > _STEPS_BEFORE_BISECTING and turn % 2:  # steps can bounce between the ends of a bracket for ever
            is_taken = is_taken & (high - low >= 0.5 * FAR)
        value = where(is_open, where(is_taken, tried, 0.5 * (low + high)), value)

        is_sure = is_taken & (magnitude(step) < _SHORT_STEP) & (magnitude(bend) < _STRAIGHT)
        is_open = is_open & (where(is_sure, magnitude(miss), math.inf) > _NEAR * goal)
        if not bits(is_open):
            break
    return value


@inlined
def _has_zeros(job: DirectSum, found: int) -> bool:
    zero_shares = job.near[job.near.shape[0] - 1]
    has_zeros = False
    for term in job.kept[:found]:
        has_zeros |= zero_shares[term] > 0.0
    return has_zeros


@implements(call_answer)
def invert_normals(job: DirectSum, tile: int, draw: int, found: int) -> None:
    """Standardised quantiles on the transformed scale; minus infinity stands for a mark of exactly 0."""
    has_zeros, draws = _has_zeros(job, found), job.terms.shape[0]
    for row in range(job.functionals.shape[0]):
        functional = job.functionals[row]
        low = singles(max((functional[LOW] - functional[CENTRE]) / functional[SCALE], -FAR))
        high = singles(min((functional[HIGH] - functional[CENTRE]) / functional[SCALE], FAR))
        last = trend = singles(0.0)
        for first in range(0, job.mass.size, WIDTH):
            if has_zeros or functional[LOW] > -FAR or functional[HIGH] < FAR:
                below, above = _tail_weights(job, functional, tile, found, first)
            else:
                below = functional[ARGUMENT] * load(job.mass, first)
                above = (1.0 - functional[ARGUMENT]) * load(job.mass, first)
            goal = smaller(below, above)
            side = where(below <= above, singles(1.0), -1.0)
            count = _shortlist(job, functional, tile, found, first, _SLIGHT * where(goal > 0.0, goal, math.inf))
            guess = smaller(larger(last + trend, low), high)
            value = _search(job.table, count, goal, side, guess, low, high)
            if first:
                trend = where(magnitude(value - last) < _STEADY_TREND, value - last, 0.0)
            last = value
            value = where(below > 0.0, value, -math.inf)
            store(job.out, (tile, row * draws + draw, first), where(above > 0.0, value, math.nan))
