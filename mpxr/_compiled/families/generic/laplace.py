"""Laplace's approximation to an atom's posterior, by Newton's method on finite differences.

    L' (theta - mode) / unit  is about standard normal

`unit` is each free parameter's standard deviation given the others, and L L' is the curvature of the log posterior in
those units, so its diagonal is 1. They are left in the fields `mode`, `unit` and `factor` of `state.Generic`, and
depend on the members and hyperparameters alone. The search overwrites the atom's thetas.
"""

import math

from mpxr._compiled.families.generic.bases import CURVATURE, MODE, theta_of
from mpxr._compiled.families.generic.state import MEANS, VARIANCES, call_guess, generic_at, log_posterior
from mpxr._compiled.families.interface import Block
from mpxr._compiled.jit import helper
from mpxr._compiled.triangular import cholesky, solve, solve_transposed

_ROUNDS = 8
_LONGEST_STEP = 2.0  # in theta; also the largest unit
_LEAST_CURVATURE = 0.01  # so that a unit grows at most tenfold in a round
_MOST_CORRELATION = 0.98  # summed over a row, which keeps the matrix positive definite
_BACKTRACK = 0.25
_LEAST_SHARE = 0.01  # of a Newton step


@helper
def choose_start(block: Block, slot: int, count: int) -> tuple[float, bool]:
    """From the base measure's mode, take the family's guesses that do better.

    Returns the log posterior there, and whether any guess was taken.
    """
    generic = generic_at(block.extra)
    theta = block.atoms[slot][generic.theta_column :]
    for a in range(block.size):
        theta[a] = generic.hyper[a, MODE]
    at_prior_mode = best = log_posterior(block, slot)
    if count:
        call_guess(generic.guess, block, generic.moments[MEANS], generic.moments[VARIANCES], generic.guessed)
        for a in generic.free:
            theta[a] = theta_of(generic.bases[a], generic.guessed[a])
            tried = log_posterior(block, slot)
            if tried > best:
                best = tried
            else:
                theta[a] = generic.hyper[a, MODE]
    return best, best > at_prior_mode


@helper
def _one_unit_away(block: Block, slot: int, i: int, j: int, sign: float) -> float:
    """The log posterior one unit from the mode along free parameters i and j, which may be the same."""
    generic = generic_at(block.extra)
    theta = block.atoms[slot][generic.theta_column :]
    for k in range(generic.free.size):
        offset = sign * generic.unit[k] if k in (i, j) else 0.0
        theta[generic.free[k]] = generic.mode[k] + offset
    return log_posterior(block, slot)


@helper
def _differentiate(block: Block, slot: int, at_mode: float) -> None:
    """In the present units: the slopes in `step`, the curvatures, and their correlations in `factor`."""
    generic = generic_at(block.extra)
    d = generic.free.size
    slope, curvature, correlations = generic.step, generic.curvature, generic.factor
    for i in range(d):
        up = _one_unit_away(block, slot, i, i, 1.0)
        down = _one_unit_away(block, slot, i, i, -1.0)
        is_usable = math.isfinite(up + down + at_mode)
        slope[i] = 0.5 * (up - down) if is_usable else 0.0
        curvature[i] = 2.0 * at_mode - up - down if is_usable else 1.0
        correlations[i * d + i] = 1.0
        for j in range(i):
            both = 2.0 * at_mode - _one_unit_away(block, slot, i, j, 1.0) - _one_unit_away(block, slot, i, j, -1.0)
            correlation = 0.5 * (both - curvature[i] - curvature[j]) / math.sqrt(curvature[i] * curvature[j])
            most = _MOST_CORRELATION / (d - 1)
            correlations[i * d + j] = min(max(correlation, -most), most) if math.isfinite(correlation) else 0.0


@helper
def _newton_step(block: Block, slot: int, at_mode: float) -> float:
    """Rescale the units to the curvature, factor it, and fill `step`. Returns the step's squared length, whitened."""
    _differentiate(block, slot, at_mode)
    generic = generic_at(block.extra)
    d = generic.free.size
    factor, unit, step = generic.factor, generic.unit, generic.step
    for i in range(d):
        stretch = min(1.0 / math.sqrt(max(generic.curvature[i], _LEAST_CURVATURE)), _LONGEST_STEP / unit[i])
        unit[i] *= stretch
        step[i] *= stretch

    cholesky(factor, d)
    solve(factor, step, d)
    squared_length = 0.0
    for i in range(d):
        squared_length += step[i] ** 2
    solve_transposed(factor, step, d, d)
    for i in range(d):
        step[i] = min(max(step[i] * unit[i], -_LONGEST_STEP), _LONGEST_STEP)
    return squared_length


@helper
def approximate_posterior(block: Block, slot: int, count: int, at_start: float) -> None:
    """Search from the atom's thetas, where the log posterior of its `count` members is `at_start`."""
    generic = generic_at(block.extra)
    theta = block.atoms[slot][generic.theta_column :]
    free, mode, step = generic.free, generic.mode, generic.step
    for i in range(free.size):
        mode[i] = theta[free[i]]
        generic.unit[i] = 1.0 / math.sqrt(generic.hyper[free[i], CURVATURE] + count)

    at_mode = at_start
    for _ in range(_ROUNDS):
        # A step of under one standard deviation is the last, and needs no check.
        is_long = _newton_step(block, slot, at_mode) > 1.0
        share = 1.0
        while is_long:
            for i in range(free.size):
                theta[free[i]] = mode[i] + share * step[i]
            tried = log_posterior(block, slot)
            if tried > at_mode:
                at_mode = tried
                break
            share *= _BACKTRACK
            if share < _LEAST_SHARE:
                return
        for i in range(free.size):
            mode[i] += share * step[i]
        if not is_long:
            return
