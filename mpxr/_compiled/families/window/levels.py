"""The prior of a part's size: a mixture over levels, which is summed out in every move.

Before the window tilts it, the prior of a part (see `part`) is

    level h ~ pi      P | h ~ Wishart(freedom, I / psi_h)      mu ~ uniform over the whole plane, at density 1 / |W|

There are WIDTH levels, one to each lane of a vector, and the last is the flat one. Smoothing cuts the Wishart: see
`floor`. If the window cut nothing off, n members with sums of squares and products S would have the marginal likelihood

    pi^(-d (n - 1) / 2) n^(-d / 2) / |W|  *  Gamma_d(b) / Gamma_d(a)  *  psi_h^(a d) / |psi_h I + S|^b

at level h, with a = freedom / 2 and b = (freedom + n - 1) / 2. The first pi there is the number.

Each sum over the levels leaves their shares of it in `part.level_shares`, from which `pick_level` then draws.
"""

import math

from numpy.random import Generator

from mpxr._compiled.arrays import Floats
from mpxr._compiled.families.window.part import Moments, Part, is_flat, precision_of
from mpxr._compiled.jit import helper, inlined
from mpxr._compiled.lanes import WIDTH, Lanes, doubles, largest, load, positions, store, total, where
from mpxr._compiled.special import exp, log
from mpxr._compiled.variates import uniform

FLAT = WIDTH - 1


@helper
def log_sum(part: Part, log_terms: Lanes) -> float:
    """Over the levels."""
    top = largest(log_terms)
    terms = exp(log_terms - top)
    mass = total(terms)
    store(part.level_shares, 0, terms * (1.0 / mass))
    return top + math.log(mass)


@helper
def pick_level(part: Part, rng: Generator) -> int:
    """In proportion to the terms of the last sum."""
    shares = part.level_shares
    remaining = uniform(rng)
    chosen = 0
    for level in range(WIDTH):
        if shares[level] > 0.0 and remaining >= 0.0:
            chosen = level
        remaining -= shares[level]
    return chosen


@inlined
def _log_level_weights(part: Part) -> Lanes:
    """What multiplies each level's uncut Wishart in the prior."""
    return load(part.log_pi, 0) - load(part.log_kept, 0)


@inlined
def log_evidence_constant(part: Part, n: float) -> float:
    """The part of a normal's log marginal likelihood that depends on neither the level nor the members' scatter."""
    a = 0.5 * part.freedom
    b = 0.5 * (part.freedom + n - 1.0)
    shared = -0.5 * part.d * ((n - 1.0) * math.log(math.pi) + math.log(n)) - part.log_measure
    if part.d == 1:
        return shared + (math.lgamma(b) - math.lgamma(a))
    # Legendre's duplication formula makes Gamma_2 one gamma function.
    return shared + (math.lgamma(2.0 * b - 1.0) - math.lgamma(2.0 * a - 1.0) - (n - 1.0) * math.log(2.0))


@helper
def log_evidence(part: Part, moments: Moments) -> float:
    """The members' marginal likelihood if the window cut nothing off, summed over the levels."""
    n, d = moments.n, part.d
    if n == 1.0:  # one event is equally likely at every level
        return log_sum(part, _log_level_weights(part)) - part.log_measure
    a = 0.5 * part.freedom
    b = 0.5 * (part.freedom + n - 1.0)
    psi = load(part.psi, 0)
    determinant = psi + moments.xx if d == 1 else (psi + moments.xx) * (psi + moments.yy) - moments.xy * moments.xy
    if_normal = log_evidence_constant(part, n) + a * d * load(part.log_psi, 0) - b * log(determinant)
    if_flat = doubles(-n * part.log_measure)
    return log_sum(part, _log_level_weights(part) + where(positions() < FLAT, if_normal, if_flat))


@helper
def log_scale_prior(part: Part, gaussian: Floats) -> float:
    """The part of the precision's log prior that the level affects, summed over the levels that are not flat."""
    p00, _, p11 = precision_of(gaussian)
    terms = 0.5 * (part.d * part.freedom * load(part.log_psi, 0) - (p00 + p11) * load(part.psi, 0))
    return log_sum(part, where(positions() < FLAT, _log_level_weights(part) + terms, -math.inf))


@helper
def draw_own_level(part: Part, gaussian: Floats, rng: Generator) -> int:
    """From p(h | P)."""
    if is_flat(gaussian):
        return FLAT
    log_scale_prior(part, gaussian)
    return pick_level(part, rng)
