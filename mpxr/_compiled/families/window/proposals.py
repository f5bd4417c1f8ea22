"""Proposals for one part of the windowed kernel, in the symbols of `part` and `levels`.

If the window cut nothing off, the posterior for n members with mean m, at level h, would be

    P ~ Wishart(freedom + n - 1, (psi_h I + S)^-1)        mu | P ~ N(m, P^-1 / n)

Bartlett's decomposition draws that from two chi-squared and three normal variates. Where the window does cut, the
draw is seldom accepted, and a random walk in the natural parameters (P, P (mu - m)) serves better.
"""

import math

from numpy.random import Generator

from mpxr._compiled.arrays import Floats
from mpxr._compiled.families.window.levels import FLAT, log_scale_prior
from mpxr._compiled.families.window.part import (
    PART_COLUMNS,
    W00,
    W10,
    W11,
    Moments,
    Part,
    X,
    Y,
    log_peak,
    precision_of,
)
from mpxr._compiled.jit import helper, inlined
from mpxr._compiled.variates import gamma, normal, overrelaxed_gamma, overrelaxed_normal, uniform

_BEST_STEP = 2.4  # standard deviations, for a random walk in one dimension
_FULL_SHARE, _SHORT_STEP = 0.7, 0.3  # the other steps are this much shorter
_SQUARE_STEP = 1.5  # about sqrt(2): a coefficient on the diagonal of P is that much less well known
_LEAST_SCATTER = 1e-20  # members may lie on one line


@inlined
def _next_normal(score: float, overrelaxes: bool, rng: Generator) -> float:
    return overrelaxed_normal(score, rng) if overrelaxes else normal(rng)


@inlined
def _next_root(root: float, freedom: float, scatter: float, overrelaxes: bool, rng: Generator) -> float:
    """Its square times the scatter is chi-squared."""
    if overrelaxes:
        half_chi_squared = overrelaxed_gamma(0.5 * root * root * scatter, 0.5 * freedom, rng)
    else:
        half_chi_squared = gamma(0.5 * freedom, rng)
    return math.sqrt(2.0 * half_chi_squared / scatter)


@helper
def draw_conjugate(
    part: Part, moments: Moments, level: int, overrelaxes: bool, gaussian: Floats, rng: Generator
) -> None:
    """From the posterior above: afresh, or overrelaxed from the values that are there."""
    old_dx, old_dy = gaussian[X] - moments.x, gaussian[Y] - moments.y
    old_w00, old_w10, old_w11 = gaussian[W00], gaussian[W10], gaussian[W11]
    for column in range(PART_COLUMNS):
        gaussian[column] = 0.0
    if level == FLAT:
        return
    freedom = part.freedom + moments.n - 1.0
    psi = part.psi[level]
    root_n = math.sqrt(moments.n)

    scatter_x = psi + moments.xx
    w00 = _next_root(old_w00, freedom - part.d + 1.0, scatter_x, overrelaxes, rng)
    dx = _next_normal(root_n * old_w00 * old_dx, overrelaxes, rng) / (root_n * w00)
    gaussian[W00] = w00
    gaussian[X] = moments.x + dx
    if part.d == 1:
        return

    # The second row of U is a regression of y on x.
    slope = moments.xy / scatter_x
    spread_x = math.sqrt(scatter_x)
    w11 = _next_root(old_w11, freedom, psi + moments.yy - slope * moments.xy, overrelaxes, rng)
    w10 = _next_normal((old_w10 + old_w11 * slope) * spread_x, overrelaxes, rng) / spread_x - w11 * slope
    score = _next_normal(root_n * (old_w10 * old_dx + old_w11 * old_dy), overrelaxes, rng)
    gaussian[W10] = w10
    gaussian[W11] = w11
    gaussian[Y] = moments.y + (score / root_n - w10 * dx) / w11


@helper
def random_walk_step(part: Part, moments: Moments, gaussian: Floats, rng: Generator) -> bool:
    """A symmetric step in P and the pull P (mu - m); False if P stops being positive definite.

    A cut normal is an exponential family, whose information is the covariance of its sufficient statistics. The
    members' own spread therefore scales the step well, however much of the normal lies outside the window. So each
    coefficient steps on its own in the coordinates (u, v) to which (a, 0; b, c) whitens the members.
    """
    n = moments.n
    parameters = 2.0 if part.d == 1 else 5.0
    size = _BEST_STEP / math.sqrt(n * parameters) * (1.0 if uniform(rng) < _FULL_SHARE else _SHORT_STEP)
    p00, p01, p11 = precision_of(gaussian)
    dx, dy = gaussian[X] - moments.x, gaussian[Y] - moments.y
    pull_x = p00 * dx + p01 * dy
    pull_y = p01 * dx + p11 * dy

    a = math.sqrt(n / (moments.xx + _LEAST_SCATTER))
    pull_x += size * a * normal(rng)
    p00 += _SQUARE_STEP * size * a * a * normal(rng)
    if part.d == 1:
        if not p00 > 0.0:
            return False
        gaussian[X] = moments.x + pull_x / p00
        gaussian[W00] = math.sqrt(p00)
        return True

    slope = moments.xy / (moments.xx + _LEAST_SCATTER)
    c = math.sqrt(n / (abs(moments.yy - slope * moments.xy) + _LEAST_SCATTER))
    b = -c * slope
    step_v = size * normal(rng)
    step_vv = _SQUARE_STEP * size * normal(rng)
    step_uv = size * normal(rng)
    pull_x += b * step_v
    pull_y += c * step_v
    p00 += b * (b * step_vv + 2.0 * a * step_uv)
    p01 += c * (b * step_vv + a * step_uv)
    p11 += c * c * step_vv
    determinant = p00 * p11 - p01 * p01
    if not (p11 > 0.0 and determinant > 0.0):
        return False
    gaussian[X] = moments.x + (p11 * pull_x - p01 * pull_y) / determinant
    gaussian[Y] = moments.y + (p00 * pull_y - p01 * pull_x) / determinant
    gaussian[W00] = math.sqrt(determinant / p11)
    gaussian[W10] = p01 / math.sqrt(p11)
    gaussian[W11] = math.sqrt(p11)
    return True


@helper
def log_natural_prior(part: Part, gaussian: Floats) -> float:
    """The prior density of the natural parameters, before the window tilts it, up to a constant."""
    power_of_determinant = part.freedom - part.d - 3.0  # of |U|: the Wishart's, less 2 for the pull's Jacobian
    return log_scale_prior(part, gaussian) + power_of_determinant * log_peak(part, gaussian)
