"""Propose an atom for n members, from the base measure g0 or from a Student t round their posterior's mode.

    q(theta) = s g0(theta) + (1 - s) t(theta)        s = 1 / (1 + n)
    weight   = g0 likelihood / q = likelihood / (s + (1 - s) t / g0)

The t has the centre and scale that `laplace` finds. The base measure's share s bounds the weights where the posterior
is far from normal. A few members that tell little more than the base measure does are not worth the search for a mode,
and have s = 1.
"""

import math

from numpy.random import Generator

from mpxr._compiled.arrays import Floats, Indices
from mpxr._compiled.families.generic.bases import ANGLE, KIND, draw_base, offset_from
from mpxr._compiled.families.generic.laplace import approximate_posterior, choose_start
from mpxr._compiled.families.generic.state import (
    Generic,
    apply_thetas,
    gather_members,
    generic_at,
    log_likelihood,
    log_prior,
)
from mpxr._compiled.families.interface import SKETCH, WEIGH, Block, call_propose
from mpxr._compiled.jit import helper, implements
from mpxr._compiled.triangular import solve_transposed
from mpxr._compiled.variates import gamma, normal, uniform

_FREEDOM = 6.0  # of the t
_FEW = 32  # members


@helper
def _draw_student(generic: Generic, theta: Floats, rng: Generator) -> bool:
    """False if an angle goes more than half way round, where the proposal has no mass."""
    d, scores = generic.free.size, generic.step
    widening = math.sqrt(0.5 * _FREEDOM / gamma(0.5 * _FREEDOM, rng))
    for i in range(d):
        scores[i] = widening * normal(rng)
    solve_transposed(generic.factor, scores, d, d)
    is_valid = True
    for i in range(d):
        a = generic.free[i]
        offset = scores[i] * generic.unit[i]
        theta[a] = generic.mode[i] + offset
        if generic.bases[a, KIND] == ANGLE and not abs(offset) < math.pi:
            is_valid = False
    return is_valid


@helper
def _log_student(generic: Generic, theta: Floats) -> float:
    d = generic.free.size
    factor, mode, unit = generic.factor, generic.mode, generic.unit
    squares = 0.0
    determinant = 1.0
    for i in range(d):
        score = 0.0
        for j in range(i, d):
            a = generic.free[j]
            score += factor[j * d + i] * offset_from(generic.bases[a], theta[a], mode[j]) / unit[j]
        squares += score * score
        determinant = determinant * factor[i * d + i] / unit[i]
    power = 0.5 * (_FREEDOM + d)
    constant = math.lgamma(power) - math.lgamma(0.5 * _FREEDOM) - 0.5 * d * math.log(_FREEDOM * math.pi)
    return constant + math.log(determinant) - power * math.log1p(squares / _FREEDOM)


@implements(call_propose)
def generic_propose(block: Block, slot: int, members: Indices, mode: int, rng: Generator) -> float:
    generic = generic_at(block.extra)
    theta = block.atoms[slot][generic.theta_column :]
    for a in range(block.size):
        generic.kept[a] = theta[a]

    count = gather_members(block, slot, members, 0)
    at_start, took_a_guess = choose_start(block, slot, count)
    if mode == SKETCH:
        apply_thetas(block, block.atoms[slot])
        return 0.0
    base_share = 1.0 / (1.0 + count) if took_a_guess or count > _FEW else 1.0
    if base_share < 1.0:
        approximate_posterior(block, slot, count, at_start)

    is_valid = True
    if mode == WEIGH:
        for a in range(block.size):
            theta[a] = generic.kept[a]
    elif uniform(rng) < base_share:
        for a in generic.free:
            theta[a] = draw_base(generic.bases[a], generic.hyper[a], rng)
    else:
        is_valid = _draw_student(generic, theta, rng)

    log_weight = log_likelihood(block, slot)
    if base_share < 1.0:
        log_odds = _log_student(generic, theta) - log_prior(block, slot)
        top = max(log_odds, 0.0)
        log_weight -= top + math.log(base_share * math.exp(-top) + (1.0 - base_share) * math.exp(log_odds - top))
    return log_weight if is_valid and not math.isnan(log_weight) else -math.inf
