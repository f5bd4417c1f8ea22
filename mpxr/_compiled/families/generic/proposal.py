"""Propose an atom for a set of members, from a Student t round their posterior's mode or from the base measure.

The base measure's share, 1 / (1 + members), bounds the weights where the posterior is far from normal. The mode and
its curvature come from Newton's method on finite differences, and depend on the members and hyperparameters alone.
A few members that tell little more than the base measure does are not worth that search, and use it alone.
"""

import math
from typing import Any

from numpy.random import Generator

from mpxr._compiled.arrays import Indices
from mpxr._compiled.families.generic.bases import ANGLE, CENTRE, KIND, TIGHTNESS, draw_base, offset_from, theta_of
from mpxr._compiled.families.generic.state import (
    call_guess,
    gather,
    generic_at,
    log_likelihood,
    log_posterior,
    log_prior,
    settle,
)
from mpxr._compiled.families.interface import SKETCH, WEIGH, Block, call_propose
from mpxr._compiled.jit import helper, implements
from mpxr._compiled.triangular import cholesky, solve, solve_transposed
from mpxr._compiled.variates import gamma, normal, uniform

# Rows of `vectors`. All but the first two are indexed by position among the free parameters.
KEPT, GUESSED, MODE, UNIT, STEP, BEND, VECTORS = range(7)
_FREEDOM = 6.0
_ROUNDS = 8
_LONGEST_STEP = 2.0
_FEW = 32  # members


@helper
def _start(block: Any, slot: int, count: int) -> tuple[float, bool]:
    """From the base measure's mode, take the family's guesses that do better. Also says whether any did."""
    own = generic_at(block.extra)
    theta, guessed = block.atoms[slot][own.theta_column :], own.vectors[GUESSED]
    for a in range(block.size):
        theta[a] = own.hyper[a, CENTRE]
    best = at_centre = log_posterior(block, slot)
    if count:
        call_guess(own.guess, block, own.summary[0], own.summary[1], guessed)
        for a in own.free:
            theta[a] = theta_of(own.bases[a], guessed[a])
            tried = log_posterior(block, slot)
            if tried > best:
                best = tried
            else:
                theta[a] = own.hyper[a, CENTRE]
    return best, best > at_centre


@helper
def _nudged(block: Any, slot: int, i: int, j: int, sign: float) -> float:
    """The log posterior one unit from the mode along free parameters i and j, which may be the same."""
    own = generic_at(block.extra)
    theta, mode, unit = block.atoms[slot][own.theta_column :], own.vectors[MODE], own.vectors[UNIT]
    for k in range(own.free.size):
        theta[own.free[k]] = mode[k] + (sign * unit[k] if k in (i, j) else 0.0)
    return log_posterior(block, slot)


@helper
def _newton_step(block: Any, slot: int, here: float) -> float:
    """Rescale the units to the curvature, factor it, and fill STEP. Returns the step's squared length."""
    own = generic_at(block.extra)
    d, factor, unit, step, bend = own.free.size, own.factor, own.vectors[UNIT], own.vectors[STEP], own.vectors[BEND]
    for i in range(d):
        up, down = _nudged(block, slot, i, i, 1.0), _nudged(block, slot, i, i, -1.0)
        usable = math.isfinite(up + down + here)
        step[i], bend[i] = (0.5 * (up - down), 2.0 * here - up - down) if usable else (0.0, 1.0)
        factor[i * d + i] = 1.0
        for j in range(i):
            both = 2.0 * here - _nudged(block, slot, i, j, 1.0) - _nudged(block, slot, i, j, -1.0)
            correlation = 0.5 * (both - bend[i] - bend[j]) / math.sqrt(bend[i] * bend[j])
            most = 0.98 / (d - 1)  # keeps the matrix positive definite
            factor[i * d + j] = min(max(correlation, -most), most) if math.isfinite(correlation) else 0.0
    for i in range(d):
        stretch = min(1.0 / math.sqrt(max(bend[i], 0.01)), _LONGEST_STEP / unit[i])
        unit[i], step[i] = unit[i] * stretch, step[i] * stretch
    cholesky(factor, d)
    solve(factor, step, d)
    squared = 0.0
    for i in range(d):
        squared += step[i] ** 2
    solve_transposed(factor, step, d, d)
    for i in range(d):
        step[i] = min(max(step[i] * unit[i], -_LONGEST_STEP), _LONGEST_STEP)
    return squared


@helper
def _approximate(block: Any, slot: int, count: int, here: float) -> None:
    """Leave MODE, UNIT and `factor` such that factor' (theta - mode) / unit is about standard normal."""
    own = generic_at(block.extra)
    theta, mode, step, free = block.atoms[slot][own.theta_column :], own.vectors[MODE], own.vectors[STEP], own.free
    for i in range(free.size):
        mode[i], own.vectors[UNIT, i] = theta[free[i]], 1.0 / math.sqrt(own.hyper[free[i], TIGHTNESS] + count)
    for _ in range(_ROUNDS):
        squared, share = _newton_step(block, slot, here), 1.0
        while squared > 1.0:
            for i in range(free.size):
                theta[free[i]] = mode[i] + share * step[i]
            tried = log_posterior(block, slot)
            if tried > here:
                here = tried
                break
            share *= 0.25
            if share < 0.01:
                return
        for i in range(free.size):
            mode[i] += share * step[i]
        if not squared > 1.0:
            return


@helper
def _draw_near_mode(block: Any, theta: Any, rng: Any) -> bool:
    """False if an angle goes more than half way round, where the proposal has no mass."""
    own = generic_at(block.extra)
    d, step, inside = own.free.size, own.vectors[STEP], True
    widening = math.sqrt(0.5 * _FREEDOM / gamma(0.5 * _FREEDOM, rng))
    for i in range(d):
        step[i] = widening * normal(rng)
    solve_transposed(own.factor, step, d, d)
    for i in range(d):
        offset = step[i] * own.vectors[UNIT, i]
        theta[own.free[i]] = own.vectors[MODE, i] + offset
        inside &= own.bases[own.free[i], KIND] != ANGLE or abs(offset) < math.pi
    return inside


@helper
def _log_near_mode(block: Any, theta: Any) -> float:
    own = generic_at(block.extra)
    d, mode, unit, squares, height = own.free.size, own.vectors[MODE], own.vectors[UNIT], 0.0, 1.0
    for i in range(d):
        score = 0.0
        for j in range(i, d):
            a = own.free[j]
            score += own.factor[j * d + i] * offset_from(own.bases[a], theta[a], mode[j]) / unit[j]
        squares, height = squares + score * score, height * own.factor[i * d + i] / unit[i]
    half = 0.5 * (_FREEDOM + d)
    constant = math.lgamma(half) - math.lgamma(0.5 * _FREEDOM) - 0.5 * d * math.log(_FREEDOM * math.pi)
    return constant + math.log(height) - half * math.log1p(squares / _FREEDOM)


@implements(call_propose)
def generic_propose(block: Block, slot: int, members: Indices, mode: int, rng: Generator) -> float:
    own, count = generic_at(block.extra), gather(block, slot, members, 0)
    theta, kept = block.atoms[slot][own.theta_column :], own.vectors[KEPT]
    for a in range(block.size):
        kept[a] = theta[a]
    here, moved = _start(block, slot, count)
    if mode == SKETCH:
        settle(block, block.atoms[slot])
        return 0.0
    from_base, inside = 1.0 / (1.0 + count) if moved or count > _FEW else 1.0, True
    if from_base < 1.0:
        _approximate(block, slot, count, here)
    if mode == WEIGH:
        for a in range(block.size):
            theta[a] = kept[a]
    elif uniform(rng) < from_base:
        for a in own.free:
            theta[a] = draw_base(own.bases[a], own.hyper[a], rng)
    else:
        inside = _draw_near_mode(block, theta, rng)
    log_weight = log_likelihood(block, slot)
    if from_base < 1.0:
        odds = _log_near_mode(block, theta) - log_prior(block, slot)
        top = max(odds, 0.0)
        log_weight -= top + math.log(from_base * math.exp(-top) + (1.0 - from_base) * math.exp(odds - top))
    return log_weight if inside and not math.isnan(log_weight) else -math.inf
