"""Move all the coefficients and their priors' scales at once, guided by the likelihood's gradient.

The coefficients fall into groups. They are worked on as theta = T^-1 beta, in which each group's prior is
N(0, sigma^2 I). A group's scale sigma is 1, or else is learned under a prior with the scale S:

    p(sigma) ~ sigma^(a - 1) (1 + sigma^2 / (nu S^2))^(-(nu + a) / 2)

That is a half-t if a = 1. A smaller a puts a spike at 0, so that what is not needed shrinks away. With f the log
likelihood (see `effects`), g its gradient, H a fixed guess at its information, and a damping rho > 0, each step draws

    b ~ N((1 + rho) H theta + g(theta), rho H)

If f were a quadratic with that information, then given b the posterior would be that of a linear model,

    p(sigma) p(theta | sigma) exp(b . theta - (1 + rho) theta' H theta / 2)

Reversible Gibbs moves under that model propose new scales and coefficients, and Metropolis corrects for the rest. So
a step costs one gradient, however many scales there are. This is an auxiliary gradient sampler in the manner of
Titsias and Papaspiliopoulos (2018), with the likelihood's curvature added to the part that is treated exactly.

T makes each group's own block of H diagonal, so that its scale can move with its coefficients integrated out.
"""

import math

from numpy.random import Generator

from mpxr._compiled.arrays import Floats, Integers, Table
from mpxr._compiled.families.interface import Block, call_update_hyper
from mpxr._compiled.families.window.atoms import FIRST_PART, MEMBERS, window_at
from mpxr._compiled.families.window.effects import (
    TRIAL_LOG_MEAN_RATE,
    accept_coefficients,
    log_mean_rate_of,
    mean_rate,
    set_coefficients,
)
from mpxr._compiled.families.window.places import Effects, effects_at, take_gradient
from mpxr._compiled.jit import caller, entry, helper, implements, inlined
from mpxr._compiled.matrices import add_scaled, dot, factorise, multiply, set_scaled, solve, solve_transposed
from mpxr._compiled.structs import Struct, pointer_to
from mpxr._compiled.variates import log_uniform, normal, uniform

SCALE_POWER, SCALE_FREEDOM = 0.5, 3.0  # a and nu
DAMPING, TRIED, ACCEPTED, TUNING_COLUMNS = range(4)
THETA, GRADIENT, PULL, POINT_ROWS = range(4)  # the rows of a point: theta, g and H theta
_SCALE_STEPS = 3  # for a group, in each of its turns
_SCALE_STEP = 1.5  # of the log
# The damping varies from step to step, and is sometimes far heavier, so that no part of the posterior traps a chain.
_DAMPING_SPREAD = 0.5  # of its log
_CAUTIOUS_SHARE, _CAUTION = 0.1, 20.0


class Guide(Struct):
    """Rows and vectors are padded as `matrices` needs."""

    chance: float  # that a sweep moves the coefficients
    steps: int  # that it then takes
    log_likelihood: int  # the address of `compiled_log_likelihood`

    group_starts: Integers  # (group + 1)
    prior_scales: Floats  # (group): S; 0 where sigma is fixed
    scales: Floats  # (group): sigma

    # What warm-up sets.
    tuning: Floats  # the typical damping, the steps since it was set, and then what Python keeps here
    to_coefficients: Table  # T
    to_theta: Table  # T^-1
    to_theta_gradient: Table  # T'
    information: Table  # H
    root: Table  # its factor

    # Scratch.
    current: Table  # (POINT_ROWS, coefficient)
    trial: Table
    current_scales: Floats
    trial_scales: Floats
    coefficients: Floats
    auxiliary: Floats  # b
    work: Floats
    precision: Table


guide_at = pointer_to(Guide)


@caller
def call_log_likelihood(address: int, effects: Effects, coefficients: Floats, atoms: Table, gradient: Floats) -> float:
    """Of the coefficients whose gains are set, given these atoms. It also fills in the gradient."""


@implements(call_log_likelihood)
def compiled_log_likelihood(effects: Effects, coefficients: Floats, atoms: Table, gradient: Floats) -> float:
    used = atoms.shape[0]
    value = -used * math.log(mean_rate(effects, effects.flat_parts, float(used)))
    for slot in range(used):
        others = atoms[slot, MEMBERS] - 1.0
        if others > 0.0:
            value -= others * math.log(mean_rate(effects, atoms[slot, FIRST_PART:], others))
    for column in range(effects.event_sums.size):
        value += coefficients[column] * effects.event_sums[column]
    take_gradient(effects, gradient)
    return value if value < math.inf else -math.inf


@entry
def log_likelihood_at(effects: Effects, guide: Guide, coefficients: Floats, atoms: Table, gradient: Floats) -> float:
    """For tuning. It leaves the gains as these coefficients have them."""
    set_coefficients(effects, coefficients)
    return call_log_likelihood(guide.log_likelihood, effects, coefficients, atoms, gradient)


@helper
def _evaluate(effects: Effects, guide: Guide, atoms: Table, point: Table) -> float:
    """f, and the rest of the point, for the coefficients in `guide`. Their gains must be set."""
    value = call_log_likelihood(guide.log_likelihood, effects, guide.coefficients, atoms, guide.work)
    multiply(guide.to_theta_gradient, guide.work, point[GRADIENT])
    multiply(guide.information, point[THETA], point[PULL])
    return value


@helper
def _draw_auxiliary(guide: Guide, damping: float, rng: Generator) -> None:
    set_scaled(guide.auxiliary, 1.0 + damping, guide.current[PULL])
    add_scaled(guide.auxiliary, 1.0, guide.current[GRADIENT])
    for row in range(guide.root.shape[0]):
        add_scaled(guide.auxiliary, math.sqrt(damping) * normal(rng), guide.root[row])


@helper
def _log_correction(guide: Guide, damping: float, point: Table) -> float:
    """The log density of b at this point, less the linear model's log likelihood."""
    residual = guide.work
    set_scaled(residual, -(1.0 + damping), point[PULL])
    in_linear_model = dot(guide.auxiliary, point[THETA]) + 0.5 * dot(residual, point[THETA])
    add_scaled(residual, 1.0, guide.auxiliary)
    add_scaled(residual, -1.0, point[GRADIENT])
    solve_transposed(guide.root, residual)
    return -0.5 * dot(residual, residual) / damping - in_linear_model


@helper
def _log_scale_density(guide: Guide, group: int, stiffness: float, scale: float) -> float:
    """Of the log of a group's scale in the linear model, with its own coefficients integrated out."""
    ratio = scale / guide.prior_scales[group]
    determinant = 1.0
    log_density = SCALE_POWER * math.log(scale)
    log_density -= 0.5 * (SCALE_FREEDOM + SCALE_POWER) * math.log1p(ratio * ratio / SCALE_FREEDOM)
    for row in range(guide.group_starts[group], guide.group_starts[group + 1]):
        narrowing = 1.0 + scale * scale * stiffness * guide.information[row, row]
        log_density += 0.5 * (scale * guide.work[row]) ** 2 / narrowing
        determinant *= narrowing
        if determinant > 1e100:  # one log serves many rows
            log_density -= 0.5 * math.log(determinant)
            determinant = 1.0
    return log_density - 0.5 * math.log(determinant)


@helper
def _move_group(guide: Guide, group: int, stiffness: float, rng: Generator) -> None:
    """Its scale and then its coefficients, given the other groups'."""
    if guide.prior_scales[group] == 0.0:
        return
    theta, information, pulls = guide.trial[THETA], guide.information, guide.work
    start, stop = guide.group_starts[group], guide.group_starts[group + 1]
    for row in range(start, stop):
        of_others = dot(information[row], theta) - information[row, row] * theta[row]
        pulls[row] = guide.auxiliary[row] - stiffness * of_others

    scale = guide.trial_scales[group]
    log_density = _log_scale_density(guide, group, stiffness, scale)
    for _ in range(_SCALE_STEPS):
        tried = scale * math.exp(_SCALE_STEP * normal(rng))
        tried_log_density = _log_scale_density(guide, group, stiffness, tried)
        if log_uniform(rng) < tried_log_density - log_density:
            scale, log_density = tried, tried_log_density
    guide.trial_scales[group] = scale

    for row in range(start, stop):
        variance = 1.0 / (stiffness * information[row, row] + 1.0 / (scale * scale))
        theta[row] = variance * pulls[row] + math.sqrt(variance) * normal(rng)


@helper
def _draw_all_coefficients(guide: Guide, stiffness: float, rng: Generator) -> None:
    """Together, given the scales, since the groups of collinear covariates could hardly move one at a time."""
    precision, theta = guide.precision, guide.trial[THETA]
    for group in range(guide.trial_scales.size):
        for row in range(guide.group_starts[group], guide.group_starts[group + 1]):
            set_scaled(precision[row], stiffness, guide.information[row])
            precision[row, row] += 1.0 / guide.trial_scales[group] ** 2
    factorise(precision)
    set_scaled(theta, 1.0, guide.auxiliary)
    solve_transposed(precision, theta)
    for row in range(precision.shape[0]):
        theta[row] += normal(rng)
    solve(precision, theta)


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for position in range(source.size):
        target[position] = source[position]


@helper
def _propose(guide: Guide, stiffness: float, rng: Generator) -> None:
    """The moves read the same backwards, which makes them reversible as a whole."""
    _copy(guide.current[THETA], guide.trial[THETA])
    _copy(guide.current_scales, guide.trial_scales)
    groups = guide.trial_scales.size
    for group in range(groups):
        _move_group(guide, group, stiffness, rng)
    _draw_all_coefficients(guide, stiffness, rng)
    for group in range(groups - 1, -1, -1):
        _move_group(guide, group, stiffness, rng)


@helper
def _step(effects: Effects, guide: Guide, atoms: Table, value: float, rng: Generator) -> tuple[float, bool]:
    """From the current point, whose f is `value`. Returns f afterwards, and whether it moved."""
    damping = guide.tuning[DAMPING] * math.exp(_DAMPING_SPREAD * normal(rng))
    if uniform(rng) < _CAUTIOUS_SHARE:
        damping *= _CAUTION
    _draw_auxiliary(guide, damping, rng)
    _propose(guide, 1.0 + damping, rng)
    multiply(guide.to_coefficients, guide.trial[THETA], guide.coefficients)
    set_coefficients(effects, guide.coefficients)
    tried = _evaluate(effects, guide, atoms, guide.trial)
    log_ratio = tried + _log_correction(guide, damping, guide.trial)
    log_ratio -= value + _log_correction(guide, damping, guide.current)

    guide.tuning[TRIED] += 1.0
    if not log_uniform(rng) < log_ratio:
        return value, False
    guide.tuning[ACCEPTED] += 1.0
    for row in range(POINT_ROWS):
        _copy(guide.trial[row], guide.current[row])
    _copy(guide.trial_scales, guide.current_scales)
    return tried, True


@helper
def _move(effects: Effects, guide: Guide, atoms: Table, rng: Generator) -> None:
    """A few steps, all of which are undone if they end where the prior would leave an atom out."""
    _copy(effects.coefficients, guide.coefficients)
    _copy(guide.scales, guide.current_scales)
    multiply(guide.to_theta, guide.coefficients, guide.current[THETA])
    value = _evaluate(effects, guide, atoms, guide.current)
    has_moved = just_moved = False
    for _ in range(guide.steps):
        value, just_moved = _step(effects, guide, atoms, value, rng)
        has_moved |= just_moved

    if has_moved and not just_moved:
        multiply(guide.to_coefficients, guide.current[THETA], guide.coefficients)
        set_coefficients(effects, guide.coefficients)
    for slot in range(atoms.shape[0] if has_moved else 0):
        atoms[slot, TRIAL_LOG_MEAN_RATE] = log_mean_rate_of(effects, atoms[slot, FIRST_PART:])
        has_moved &= atoms[slot, TRIAL_LOG_MEAN_RATE] > -math.inf
    if has_moved:
        accept_coefficients(effects, guide.coefficients, atoms, atoms.shape[0])
        _copy(guide.current_scales, guide.scales)
    else:
        set_coefficients(effects, effects.coefficients)


@implements(call_update_hyper)
def guided_update_hyper(block: Block, used: int, rng: Generator) -> None:
    effects = effects_at(window_at(block.extra).effects)
    guide = guide_at(effects.sampler)
    call_update_hyper(effects.update_levels, block, used, rng)
    if used == 0:
        set_coefficients(effects, effects.coefficients)
    elif uniform(rng) < guide.chance:
        _move(effects, guide, block.atoms[:used], rng)
