"""The base measure of one parameter of an atom. The sampler moves it on an unconstrained scale, as theta.

kind            value           base measure                          first, second hyperparameter
SHARE           expit(theta)    uniform on (0, 1)
GAMMA           exp(theta)      gamma                                 mean, coefficient of variation
INVERSE_GAMMA   exp(theta)      1 / value ~ ga(shape, rate)           rate, shape
ANGLE           theta           von Mises(direction, 1 / spread^2)    direction, spread

At an offset u from its mode, with curvature c there, theta's log density lies below its peak by

    GAMMA  c (exp(u) - 1 - u)      INVERSE_GAMMA  c (exp(-u) - 1 + u)      ANGLE  2 c sin(u / 2)^2

base    the kind, the limits that keep a value computable, and each hyperparameter's gamma prior (shape 0 fixes it)
hyper   first, second, and from them theta's mode, the curvature there, and the log density there
"""

import math

from numpy.random import Generator

from mpxr._compiled.arrays import Floats
from mpxr._compiled.families.normalisers import log_scaled_bessel
from mpxr._compiled.jit import helper, inlined
from mpxr._compiled.special import LOG_2PI
from mpxr._compiled.variates import log_gamma_variate, log_uniform, normal, uniform

SHARE, GAMMA, INVERSE_GAMMA, ANGLE = range(4)
KIND, LEAST, MOST, HYPERPRIORS = range(4)  # base
FIRST, SECOND, MODE, CURVATURE, LOG_PEAK, HYPER_COLUMNS = range(6)  # hyper
TURN = 2 * math.pi
_STIRLING_FROM = 1e4  # curvature: beyond it, the exact terms of the log peak would cancel


@inlined
def hyperprior(base: Floats, which: int) -> tuple[float, float]:
    """The shape and rate for the FIRST or the SECOND hyperparameter."""
    return base[HYPERPRIORS + 2 * which], base[HYPERPRIORS + 2 * which + 1]


@helper
def derive(base: Floats, hyper: Floats) -> None:
    """Fill the mode, curvature and log peak."""
    kind = base[KIND]
    if kind == SHARE:  # the logistic distribution
        hyper[MODE] = 0.0
        hyper[CURVATURE] = 0.5
        hyper[LOG_PEAK] = -math.log(4.0)
        return
    curvature = hyper[SECOND] if kind == INVERSE_GAMMA else 1.0 / hyper[SECOND] ** 2
    hyper[CURVATURE] = curvature
    if kind == ANGLE:
        hyper[MODE] = hyper[FIRST]
        hyper[LOG_PEAK] = -LOG_2PI - log_scaled_bessel(curvature)
        return
    hyper[MODE] = math.log(hyper[FIRST] if kind == GAMMA else hyper[FIRST] / curvature)
    if curvature < _STIRLING_FROM:
        hyper[LOG_PEAK] = curvature * (math.log(curvature) - 1.0) - math.lgamma(curvature)
    else:
        hyper[LOG_PEAK] = 0.5 * (math.log(curvature) - LOG_2PI) - 1.0 / (12.0 * curvature)


@inlined
def offset_from(base: Floats, theta: float, centre: float) -> float:
    """For an angle, the short way round."""
    offset = theta - centre
    if base[KIND] == ANGLE:
        return offset - TURN * math.floor(offset / TURN + 0.5)
    return offset


@helper
def log_base(base: Floats, hyper: Floats, theta: float) -> float:
    """The log density of theta."""
    offset = theta - hyper[MODE]
    if base[KIND] == SHARE:
        return -abs(offset) - 2.0 * math.log1p(math.exp(-abs(offset)))
    if base[KIND] == ANGLE:
        return hyper[LOG_PEAK] - 2.0 * hyper[CURVATURE] * math.sin(0.5 * offset) ** 2
    if base[KIND] == INVERSE_GAMMA:
        offset = -offset
    return hyper[LOG_PEAK] + hyper[CURVATURE] * (offset - math.expm1(offset))


@helper
def _von_mises_offset(concentration: float, rng: Generator) -> float:
    """By rejection from a uniform, or from a normal: sin(x / 2) >= x / pi, so that covers the von Mises."""
    while True:
        if concentration < 1.0:
            offset = TURN * (uniform(rng) - 0.5)
            log_cover = 0.0
        else:
            score = normal(rng)
            offset = 0.5 * math.pi * score / math.sqrt(concentration)
            log_cover = -0.5 * score * score
        if abs(offset) <= math.pi and log_uniform(rng) + log_cover < -2.0 * concentration * math.sin(0.5 * offset) ** 2:
            return offset


@helper
def draw_base(base: Floats, hyper: Floats, rng: Generator) -> float:
    """A draw of theta."""
    if base[KIND] == SHARE:  # the log ratio of two exponential variates is logistic
        return math.log(log_uniform(rng) / log_uniform(rng))
    curvature = hyper[CURVATURE]
    if base[KIND] == ANGLE:
        return hyper[MODE] + _von_mises_offset(curvature, rng)
    offset = log_gamma_variate(curvature, rng) - math.log(curvature)
    return hyper[MODE] + (offset if base[KIND] == GAMMA else -offset)


@helper
def value_of(base: Floats, theta: float) -> float:
    if base[KIND] == ANGLE:
        return offset_from(base, theta, 0.0)
    value = 1.0 / (1.0 + math.exp(-theta)) if base[KIND] == SHARE else math.exp(theta)
    return min(max(value, base[LEAST]), base[MOST])


@helper
def theta_of(base: Floats, value: float) -> float:
    """A value out of range goes to the nearer limit, and NaN to the lower."""
    if base[KIND] == ANGLE:
        return value
    value = min(value, base[MOST]) if value > base[LEAST] else base[LEAST]
    return math.log(value / (1.0 - value) if base[KIND] == SHARE else value)
