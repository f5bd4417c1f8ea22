"""The base measure of one parameter of an atom. The sampler moves it on an unconstrained scale, as theta.

kind            value           base measure                          first, second hyperparameter
SHARE           expit(theta)    uniform on (0, 1)
GAMMA           exp(theta)      gamma                                 mean, coefficient of variation
INVERSE_GAMMA   exp(theta)      1 / value ~ ga(shape, rate)           rate, shape
ANGLE           theta           von Mises(direction, 1 / spread^2)    direction, spread

base    the kind, the limits that keep a value computable, and each hyperparameter's gamma prior (shape 0 fixes it)
hyper   first, second, and from them theta's mode, the curvature there, and the log density there
"""

import math
from typing import Any

from mpxr._compiled.families.normalisers import log_scaled_bessel
from mpxr._compiled.jit import helper, inlined
from mpxr._compiled.special import LOG_2PI
from mpxr._compiled.variates import log_gamma_variate, log_uniform, normal, uniform

SHARE, GAMMA, INVERSE_GAMMA, ANGLE = range(4)
KIND, LEAST, MOST, HYPERPRIORS = range(4)
FIRST, SECOND, CENTRE, TIGHTNESS, LOG_PEAK, HYPER_COLUMNS = range(6)
TURN = 2 * math.pi


@helper
def derive(base: Any, hyper: Any) -> None:
    if base[KIND] == SHARE:
        hyper[CENTRE], hyper[TIGHTNESS], hyper[LOG_PEAK] = 0.0, 0.5, -math.log(4.0)
        return
    tightness = hyper[TIGHTNESS] = hyper[SECOND] if base[KIND] == INVERSE_GAMMA else 1.0 / hyper[SECOND] ** 2
    if base[KIND] == ANGLE:
        hyper[CENTRE], hyper[LOG_PEAK] = hyper[FIRST], -LOG_2PI - log_scaled_bessel(tightness)
        return
    hyper[CENTRE] = math.log(hyper[FIRST] if base[KIND] == GAMMA else hyper[FIRST] / tightness)
    if tightness < 1e4:
        hyper[LOG_PEAK] = tightness * (math.log(tightness) - 1.0) - math.lgamma(tightness)
    else:  # the terms above would cancel
        hyper[LOG_PEAK] = 0.5 * (math.log(tightness) - LOG_2PI) - 1.0 / (12.0 * tightness)


@inlined
def offset_from(base: Any, theta: float, centre: float) -> float:
    """For an angle, the short way round."""
    offset = theta - centre
    return offset - TURN * math.floor(offset / TURN + 0.5) if base[KIND] == ANGLE else offset


@helper
def log_base(base: Any, hyper: Any, theta: float) -> float:
    offset = theta - hyper[CENTRE]
    if base[KIND] == SHARE:
        return -abs(offset) - 2.0 * math.log1p(math.exp(-abs(offset)))
    if base[KIND] == ANGLE:
        return hyper[LOG_PEAK] - 2.0 * hyper[TIGHTNESS] * math.sin(0.5 * offset) ** 2
    offset = offset if base[KIND] == GAMMA else -offset
    return hyper[LOG_PEAK] + hyper[TIGHTNESS] * (offset - math.expm1(offset))


@helper
def draw_base(base: Any, hyper: Any, rng: Any) -> float:
    tightness = hyper[TIGHTNESS]
    if base[KIND] == SHARE:
        return math.log(log_uniform(rng) / log_uniform(rng))
    if base[KIND] != ANGLE:
        offset = log_gamma_variate(tightness, rng) - math.log(tightness)
        return hyper[CENTRE] + (offset if base[KIND] == GAMMA else -offset)
    while True:  # by rejection: sin(x / 2) >= x / pi, so a normal covers the von Mises
        if tightness < 1.0:
            offset, cover = TURN * (uniform(rng) - 0.5), 0.0
        else:
            score = normal(rng)
            offset, cover = 0.5 * math.pi * score / math.sqrt(tightness), -0.5 * score * score
        if abs(offset) <= math.pi and log_uniform(rng) + cover < -2.0 * tightness * math.sin(0.5 * offset) ** 2:
            return hyper[CENTRE] + offset


@helper
def value_of(base: Any, theta: float) -> float:
    if base[KIND] == ANGLE:
        return offset_from(base, theta, 0.0)
    value = 1.0 / (1.0 + math.exp(-theta)) if base[KIND] == SHARE else math.exp(theta)
    return min(max(value, base[LEAST]), base[MOST])


@helper
def theta_of(base: Any, value: float) -> float:
    if base[KIND] == ANGLE:
        return value
    value = min(value, base[MOST]) if value > base[LEAST] else base[LEAST]
    return math.log(value / (1.0 - value) if base[KIND] == SHARE else value)
