"""Proposals for a part of the windowed kernel under smoothing, which puts a floor under its variance.

Smoothing cuts the prior of `levels` to the covariances with at least the variance F in every direction:

    p(P | level h) = Wishart(P; freedom, I / psi_h) 1[Sigma - F I is positive definite] / kept_h        P = Sigma^-1

Members that lie closer together than that press Sigma to within F / n of the floor, where the conjugate draw would
never land. So these proposals work on the excess over the floor. In the principal axes of the members' scatter,

    Sigma = F I + L L'        L = (a, 0; b, c)

and three scores are log a^2, log c^2 and b, each centred and scaled to suit its posterior. Time has only the first.
The level is an auxiliary variable: a part that is kept draws its own from p(h | P).

n is the number of members, and m = freedom + n - 1. A scatter is a sum of squares about their mean, plus psi_h.
"""

import math

from numpy.random import Generator

from mpxr._compiled.arrays import Floats
from mpxr._compiled.families.window.levels import FLAT, draw_own_level, log_evidence_constant, log_sum, pick_level
from mpxr._compiled.families.window.part import (
    PART_COLUMNS,
    W00,
    W10,
    W11,
    Moments,
    Part,
    X,
    Y,
    log_likelihood,
    log_peak,
    precision_of,
    variances,
)
from mpxr._compiled.jit import helper
from mpxr._compiled.lanes import Lanes, doubles, lane, larger, load, positions, where
from mpxr._compiled.special import log
from mpxr._compiled.variates import gamma, normal, uniform

Scores = tuple[float, float, float]  # of log a^2, log c^2 and b

# Fresh scores are Student's t, whose tails are heavier than the posterior's, so that no part is ever stuck in them.
_T_FREEDOM = 8.0
# Small steps take sizes between these, evenly on the log scale: the window's cut changes which size suits.
_LEAST_MEAN_STEP, _MOST_MEAN_STEP = 0.7, 5.0  # in standard errors of the members' mean
_LEAST_SCORE_STEP, _MOST_SCORE_STEP = 0.1, 2.0


@helper
def _principal_axes(moments: Moments) -> tuple[float, float, float, float]:
    """The cosine and sine of the members' longest direction, and their sums of squares along and across it."""
    xx, xy, yy = moments.xx, moments.xy, moments.yy
    angle = 0.5 * math.atan2(2.0 * xy, xx - yy)
    middle = 0.5 * (xx + yy)
    half_gap = math.hypot(0.5 * (xx - yy), xy)
    return math.cos(angle), math.sin(angle), middle + half_gap, max(middle - half_gap, 0.0)


@helper
def _likely_excess(scatter: float, m: float, floor: float) -> tuple[float, float]:
    """The excess e at the mode of log e, and the sd of log e there.

    In one direction, log e has the density e v^-(m / 2 + 1) exp(-scatter / 2 v), where v = floor + e.
    """
    linear = 0.5 * scatter + (1.0 - 0.5 * m) * floor
    root = math.sqrt(linear * linear + 2.0 * m * floor * floor)
    excess = (linear + root) / m if linear > 0.0 else 2.0 * floor * floor / (root - linear)
    variance = floor + excess
    curvature = floor / variance + 0.5 * scatter * excess * excess / variance**3
    return excess, 1.0 / math.sqrt(curvature)


@helper
def _sd_of_b(scatter_along: float, a_squared: float, likely_c_squared: float, floor: float) -> float:
    """b turns a long component, which its members resist, and widens it, which they resist if it is on the floor."""
    variance_along = floor + a_squared
    turning = scatter_along * a_squared / (variance_along**2 * (floor + likely_c_squared))
    widening = 2.0 * floor / (variance_along * likely_c_squared)
    return 1.0 / math.sqrt(turning + widening)


@helper
def _set_covariance(part: Part, moments: Moments, level: int, scores: Scores, gaussian: Floats) -> None:
    floor, psi = part.least_variance, part.psi[level]
    m = part.freedom + moments.n - 1.0
    cos, sin, along, across = _principal_axes(moments)
    likely_a_squared, sd_along = _likely_excess(along + psi, m, floor)
    a_squared = likely_a_squared * math.exp(sd_along * scores[0])
    variance_along = floor + a_squared
    if part.d == 1:
        gaussian[W00] = 1.0 / math.sqrt(variance_along)
        return
    likely_c_squared, sd_across = _likely_excess(across + psi, m, floor)
    c_squared = likely_c_squared * math.exp(sd_across * scores[1])
    b = scores[2] * _sd_of_b(along + psi, a_squared, likely_c_squared, floor)
    variance_across = floor + b * b + c_squared
    covariance = math.sqrt(a_squared) * b
    determinant = variance_along * (floor + c_squared) + b * b * floor
    xx = cos * cos * variance_along - 2.0 * cos * sin * covariance + sin * sin * variance_across
    xy = cos * sin * (variance_along - variance_across) + (cos * cos - sin * sin) * covariance
    gaussian[W00] = 1.0 / math.sqrt(xx)
    gaussian[W11] = math.sqrt(xx / determinant)
    gaussian[W10] = -gaussian[W11] * xy / xx


@helper
def _scores_of(part: Part, moments: Moments, level: int, gaussian: Floats) -> tuple[Scores, float]:
    """The inverse of `_set_covariance`, and the log Jacobian of P in the scores. NaN for a part under the floor."""
    floor, psi = part.least_variance, part.psi[level]
    m = part.freedom + moments.n - 1.0
    cos, sin, along, across = _principal_axes(moments)
    likely_a_squared, sd_along = _likely_excess(along + psi, m, floor)
    if part.d == 1:
        a_squared = 1.0 / gaussian[W00] ** 2 - floor
        score = math.log(a_squared / likely_a_squared) / sd_along
        return (score, 0.0, 0.0), math.log(a_squared * sd_along * gaussian[W00] ** 4)
    xx, yy = variances(gaussian)
    xy = -xx * gaussian[W10] / gaussian[W11]
    a_squared = cos * cos * xx + 2.0 * cos * sin * xy + sin * sin * yy - floor
    b = (cos * sin * (yy - xx) + (cos * cos - sin * sin) * xy) / math.sqrt(a_squared)
    c_squared = sin * sin * xx - 2.0 * cos * sin * xy + cos * cos * yy - floor - b * b
    likely_c_squared, sd_across = _likely_excess(across + psi, m, floor)
    sd_b = _sd_of_b(along + psi, a_squared, likely_c_squared, floor)
    score_along = math.log(a_squared / likely_a_squared) / sd_along
    score_across = math.log(c_squared / likely_c_squared) / sd_across
    sigma_in_scores = a_squared * math.sqrt(a_squared) * c_squared * sd_along * sd_across * sd_b
    precision_in_sigma = (gaussian[W00] * gaussian[W11]) ** 6
    return (score_along, score_across, b / sd_b), math.log(sigma_in_scores * precision_in_sigma)


@helper
def _log_prior(part: Part, level: int, gaussian: Floats) -> float:
    """Of the level, the precision and the mean, before the window tilts it."""
    freedom, psi = part.freedom, part.psi[level]
    p00, _, p11 = precision_of(gaussian)
    if part.d == 1:
        wishart = 0.5 * freedom * math.log(0.5 * psi * p00) - math.log(p00) - math.lgamma(0.5 * freedom)
    else:
        wishart = freedom * part.log_psi[level] + (freedom - 3.0) * math.log(gaussian[W00] * gaussian[W11])
        wishart -= math.log(4.0 * math.pi) + math.lgamma(freedom - 1.0)
    wishart -= 0.5 * psi * (p00 + p11)
    return part.log_pi[level] - part.log_kept[level] + wishart - part.log_measure


@helper
def _level_terms(part: Part, moments: Moments) -> Lanes:
    """Roughly the log posterior of each level: its evidence, with each variance raised to the floor if need be."""
    n, floor = moments.n, part.least_variance
    psi = load(part.psi, 0)
    m = part.freedom + n - 1.0
    _, _, along, across = _principal_axes(moments)
    normals = log_evidence_constant(part, n) + 0.5 * part.freedom * part.d * load(part.log_psi, 0)
    for axis in range(part.d):
        scatter = psi + (across if axis else along)
        raised = larger(scatter, m * floor)
        normals = normals - 0.5 * m * log(raised) + (raised - scatter) * (0.5 / floor)
    return load(part.log_pi, 0) + where(positions() < FLAT, normals, doubles(-n * part.log_measure))


@helper
def _shift_mean(part: Part, size: float, gaussian: Floats, rng: Generator) -> None:
    """By a draw from N(0, size^2 Sigma)."""
    dx = size * normal(rng) / gaussian[W00]
    gaussian[X] += dx
    if part.d == 2:
        gaussian[Y] += (size * normal(rng) - gaussian[W10] * dx) / gaussian[W11]


@helper
def _log_proposal(part: Part, moments: Moments, scores: Scores, gaussian: Floats) -> float:
    """Of the scores, which are Student's t, and of the mean, which is N(the members' mean, Sigma / n)."""
    n = moments.n
    count = 1.0 if part.d == 1 else 3.0
    squares = scores[0] ** 2 + scores[1] ** 2 + scores[2] ** 2
    student = math.lgamma(0.5 * (_T_FREEDOM + count)) - math.lgamma(0.5 * _T_FREEDOM)
    student -= 0.5 * count * math.log(math.pi * _T_FREEDOM)
    student -= 0.5 * (_T_FREEDOM + count) * math.log1p(squares / _T_FREEDOM)
    u = gaussian[W00] * (gaussian[X] - moments.x)
    v = gaussian[W10] * (gaussian[X] - moments.x) + gaussian[W11] * (gaussian[Y] - moments.y)
    return student + log_peak(part, gaussian) + 0.5 * part.d * math.log(n) - 0.5 * n * (u * u + v * v)


@helper
def _draw_afresh(part: Part, moments: Moments, level: int, gaussian: Floats, rng: Generator) -> None:
    for column in range(PART_COLUMNS):
        gaussian[column] = 0.0
    if level == FLAT:
        return
    stretch = math.sqrt(0.5 * _T_FREEDOM / gamma(0.5 * _T_FREEDOM, rng))
    _set_covariance(
        part, moments, level, (stretch * normal(rng), stretch * normal(rng), stretch * normal(rng)), gaussian
    )
    gaussian[X], gaussian[Y] = moments.x, moments.y
    _shift_mean(part, 1.0 / math.sqrt(moments.n), gaussian, rng)


@helper
def propose_above_floor(part: Part, moments: Moments, keeps: bool, gaussian: Floats, rng: Generator) -> float:
    """Draw the part from q(part | members), unless it `keeps` its values. Returns log[prior likelihood / q]."""
    terms = _level_terms(part, moments)
    log_total = log_sum(part, terms)
    if keeps:
        level = draw_own_level(part, gaussian, rng)
    else:
        level = pick_level(part, rng)
        _draw_afresh(part, moments, level, gaussian, rng)
    log_weight = log_likelihood(part, moments, gaussian) - (lane(terms, level) - log_total)
    if level == FLAT:
        return log_weight + part.log_pi[FLAT]
    scores, log_jacobian = _scores_of(part, moments, level, gaussian)
    log_weight += _log_prior(part, level, gaussian) + log_jacobian - _log_proposal(part, moments, scores, gaussian)
    return log_weight if log_weight > -math.inf else -math.inf  # NaN if rounding put the part on the floor itself


@helper
def _log_uniform_between(least: float, most: float, rng: Generator) -> float:
    return least * (most / least) ** uniform(rng)


@helper
def step_above_floor(part: Part, moments: Moments, gaussian: Floats, rng: Generator) -> float:
    """A symmetric step in the mean or in the scores. Returns the log ratio of posteriors, but for the masses."""
    log_ratio = -log_likelihood(part, moments, gaussian)
    if uniform(rng) < 0.5:
        size = _log_uniform_between(_LEAST_MEAN_STEP, _MOST_MEAN_STEP, rng)
        _shift_mean(part, size / math.sqrt(moments.n), gaussian, rng)
    else:
        level = draw_own_level(part, gaussian, rng)
        scores, log_jacobian = _scores_of(part, moments, level, gaussian)
        log_ratio -= _log_prior(part, level, gaussian) + log_jacobian
        size = _log_uniform_between(_LEAST_SCORE_STEP, _MOST_SCORE_STEP, rng)
        moved = (scores[0] + size * normal(rng), scores[1] + size * normal(rng), scores[2] + size * normal(rng))
        _set_covariance(part, moments, level, moved, gaussian)
        log_ratio += _log_prior(part, level, gaussian) + _scores_of(part, moments, level, gaussian)[1]
    return log_ratio + log_likelihood(part, moments, gaussian)
