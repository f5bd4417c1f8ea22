"""A mark's conditional distribution over one tile (the paper's section 4.2). For any functional f of a distribution,

    f(mark | place) = sum over terms of weight(place) * f(the term's distribution) / sum of weight(place)

with the weights that `direct_sum` has left in its job. Each row of the output answers one row of `job.functionals`.
"""

import math

from mpxr._compiled.arrays import Floats
from mpxr._compiled.jit import helper, implements, inlined
from mpxr._compiled.lanes import (
    WIDTH,
    Lanes,
    bits,
    doubles,
    gather,
    larger,
    load,
    nearest,
    singles,
    smaller,
    store,
    where,
)
from mpxr._compiled.special import LOG2_E, exp, exp2_singles, normal_between, normal_cdf
from mpxr._compiled.surface.direct_sum import DirectSum, call_answer
from mpxr._compiled.surface.terms import affine_at

# The columns of a functional. It is over the marks from LOW to HIGH, which are on the transformed scale. A moment is of
# (mark - CENTRE) / SCALE, and COUNTS_ZERO says whether a mark of exactly 0 is in the range.
KIND, ARGUMENT, LOW, HIGH, CENTRE, SCALE, COUNTS_ZERO = range(7)
# The kinds. Their argument is a value, nothing, a power, a power of exp(transformed mark), or a level.
DENSITY, MASS, MOMENT, LOG_MOMENT, QUANTILE = range(5)
FAR = 1e30  # stands for an open end
PEAK_DENSITY = 1 / math.sqrt(2 * math.pi)

_CERTAIN = 8.0  # standard deviations: Phi is 1 beyond this
_FAR_TAIL = -5.0  # below this, Phi needs its relative accuracy
_LEAST_STEP = 1e-3  # past a node, so that a count's quantile rounds up to the next one


@implements(call_answer)
def answer_from_table(job: DirectSum, tile: int, draw: int, found: int) -> None:
    """Each term's answers are the same everywhere, and wait in `table`, on (draw, term, row)."""
    table, weights, mass = job.table[draw], job.weights, job.mass
    draws = job.terms.shape[0]
    for row in range(table.shape[1]):
        out = job.out[tile, row * draws + draw]
        for first in range(0, mass.size, WIDTH):
            store(out, first, singles(0.0))
        for k in range(found):
            answer = singles(table[job.near_index[job.kept[k]], row])
            for first in range(0, mass.size, WIDTH):
                store(out, first, load(out, first) + answer * load(weights, (k, first)))
        for first in range(0, mass.size, WIDTH):
            store(out, first, load(out, first) / load(mass, first))


@helper
def _tabled_cdf(job: DirectSum, draw: int, found: int, first: int, nodes: Lanes) -> Lanes:
    """Times the sum of the weights, at each place's own node."""
    value = singles(0.0)
    for k in range(found):
        term = job.near_index[job.kept[k]]
        value += load(job.weights, (k, first)) * gather(job.table, (draw, term, 0), nodes)
    return value


@inlined
def _bisect_table(job: DirectSum, draw: int, found: int, first: int, goal: Lanes, whole: Lanes) -> Lanes:
    """The fractional position among the nodes at which `_tabled_cdf` reaches the goal."""
    low, cdf_at_low = singles(-1.0), singles(0.0)
    high, cdf_at_high = singles(job.table.shape[2] - 1), whole
    while bits(high - low > 1.0):
        middle = nearest(0.5 * (low + high) + 0.25)
        cdf = _tabled_cdf(job, draw, found, first, middle)
        falls_short = (cdf < goal) & (middle < high)
        low = where(falls_short, middle, low)
        high = where(falls_short, high, middle)
        cdf_at_low = where(falls_short, cdf, cdf_at_low)
        cdf_at_high = where(falls_short, cdf_at_high, cdf)
    step = larger((goal - cdf_at_low) / (cdf_at_high - cdf_at_low), _LEAST_STEP)
    return low + smaller(step, 1.0)


@implements(call_answer)
def invert_table(job: DirectSum, tile: int, draw: int, found: int) -> None:
    """`table` holds distribution functions, on (draw, term, node). Gives each quantile's position among the nodes."""
    draws = job.terms.shape[0]
    last_node = singles(job.table.shape[2] - 1)
    for first in range(0, job.mass.size, WIDTH):
        whole = _tabled_cdf(job, draw, found, first, last_node)
        for row in range(job.functionals.shape[0]):
            position = _bisect_table(job, draw, found, first, whole * job.functionals[row, ARGUMENT], whole)
            store(job.out, (tile, row * draws + draw, first), where(whole > 0.0, position, math.nan))


@inlined
def normal_of(job: DirectSum, k: int, tile: int, first: int) -> tuple[Lanes, float, float]:
    """A kept term's mean at WIDTH places, its standard deviation, and its share of exact zeros: its last columns."""
    near, term = job.near, job.kept[k]
    zero_share_column = near.shape[0] - 1
    sd_column = zero_share_column - 1
    mean = affine_at(near, sd_column - (job.features + 1), term, job.places[tile], first)
    return mean, near[sd_column, term], near[zero_share_column, term]


@helper
def _between(low: Lanes, high: Lanes) -> Lanes:
    """Phi(high) - Phi(low). Most intervals are open at one end, or hold all the mass at every place."""
    if bits(low > -_CERTAIN) or bits(high < _FAR_TAIL):
        return normal_between(low, high)
    return normal_cdf(high) if bits(high < _CERTAIN) else doubles(1.0)


@helper
def _mass_or_moment(functional: Floats, mean: Lanes, sd: float, zero_share: float) -> Lanes:
    """A standardised mark is `offset` plus a rest, whose first two moments over the range are `linear` and `square`."""
    scale = functional[SCALE]
    low = (functional[LOW] - mean) * (1.0 / sd)
    high = (functional[HIGH] - mean) * (1.0 / sd)
    mass = _between(low, high)
    if functional[KIND] == MASS:
        return (1.0 - zero_share) * mass + zero_share * functional[COUNTS_ZERO]
    if functional[KIND] == MOMENT:
        offset = (mean - functional[CENTRE]) * (1.0 / scale)
        spread = sd / scale
        linear = doubles(0.0)
        square = spread * spread * mass
        if functional[LOW] > -FAR or functional[HIGH] < FAR:
            at_low = PEAK_DENSITY * exp(-0.5 * low * low)
            at_high = PEAK_DENSITY * exp(-0.5 * high * high)
            linear = spread * (at_low - at_high)
            square += spread * spread * (low * at_low - high * at_high)
    else:  # exp(k z) tilts a normal by k variances
        offset = doubles(-functional[CENTRE] / scale)
        level = mean - math.log(scale)
        linear = square = exp(level + 0.5 * sd * sd) * _between(low - sd, high - sd)
        if functional[ARGUMENT] == 2.0:
            square = exp(2.0 * (level + sd * sd)) * _between(low - 2.0 * sd, high - 2.0 * sd)
    if functional[ARGUMENT] == 1.0:
        return linear + offset * mass
    return square + offset * (2.0 * linear + offset * mass)


@helper
def _average_over_terms(job: DirectSum, functional: Floats, tile: int, found: int, first: int) -> Lanes:
    value = singles(0.0)
    for k in range(found):
        mean, sd, zero_share = normal_of(job, k, tile, first)
        weight = load(job.weights, (k, first))
        if functional[KIND] == DENSITY:
            score = singles((functional[ARGUMENT] - mean) * (1.0 / sd))
            value += weight * (PEAK_DENSITY * functional[SCALE] / sd) * exp2_singles(-0.5 * LOG2_E * score * score)
        else:
            value += singles(doubles(weight) * _mass_or_moment(functional, mean, sd, zero_share))
    return value / load(job.mass, first)


@implements(call_answer)
def answer_for_normals(job: DirectSum, tile: int, draw: int, found: int) -> None:
    """Each term's mark is a normal whose mean varies with the place."""
    draws = job.terms.shape[0]
    for row in range(job.functionals.shape[0]):
        for first in range(0, job.mass.size, WIDTH):
            value = _average_over_terms(job, job.functionals[row], tile, found, first)
            store(job.out, (tile, row * draws + draw, first), value)
