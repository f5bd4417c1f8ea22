"""Elementary and special functions on vectors, as polynomials: calls to libm would run one lane at a time."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from mpxr._compiled.jit import inlined
from mpxr._compiled.lanes import (
    binary_exponent,
    bits,
    larger,
    magnitude,
    nearest,
    polynomial,
    power_of_two,
    smaller,
    where,
)

LOG_2, LOG2_E, LOG_2PI = math.log(2), 1 / math.log(2), math.log(2 * math.pi)


def _interpolant(function: Callable[[float], float], degree: int, low: float, high: float) -> tuple[float, ...]:
    """Coefficients, highest power first, of the polynomial through the function at the Chebyshev points."""
    series = Chebyshev.interpolate(np.vectorize(function), degree, domain=[low, high])
    return tuple(series.convert(kind=Polynomial).coef[::-1].tolist())


def _scaled_tail(w: float) -> float:
    """exp(z^2 / 2) Phi(-z) / t, for t = 4 / (4 + z) = (w + 1) / 2: smooth all the way to infinity."""
    t = (w + 1) / 2
    z = 4 / t - 4
    if z < 30:
        return 0.5 * math.erfc(z / math.sqrt(2)) * math.exp(z * z / 2) / t
    fraction = z  # Laplace's continued fraction
    for k in range(20, 0, -1):
        fraction = z + k / fraction
    return 1 / (fraction * math.sqrt(2 * math.pi) * t)


_EXP2_ROUGH = _interpolant(lambda x: 2.0**x, 4, -0.5, 0.5)
_EXP2_FINE = _interpolant(lambda x: 2.0**x, 5, -0.5, 0.5)
_EXP2 = _interpolant(lambda x: 2.0**x, 10, -0.5, 0.5)
_ATANH = tuple(2 / (2 * k + 1) for k in range(8, -1, -1))
_TAIL = _interpolant(_scaled_tail, 18, -1, 1)
_SHORT_TAIL = _interpolant(_scaled_tail, 10, -1, 1)
_ROUGH_TAIL = _interpolant(_scaled_tail, 8, -1, 1)


@inlined
def _exp2_singles(x: Any, coefficients: tuple[float, ...]) -> Any:
    x = larger(x, -127.0)
    whole = nearest(x)
    return polynomial(x - whole, coefficients) * power_of_two(whole)


@inlined
def exp2_singles(x: Any) -> Any:
    """2 ** x in single precision, within 4e-6, for x under 127; 0 below -126.5 and for NaN."""
    return _exp2_singles(x, _EXP2_ROUGH)


@inlined
def fine_exp2_singles(x: Any) -> Any:
    """The same within 3e-7, for values whose errors interpolation will magnify."""
    return _exp2_singles(x, _EXP2_FINE)


@inlined
def exp(x: Any) -> Any:
    """In double precision, within 1e-13; 0 for NaN, and finite however large x is."""
    x = smaller(larger(x * LOG2_E, -1023.0), 1023.0)
    whole = nearest(x)
    return polynomial(x - whole, _EXP2) * power_of_two(whole)


@inlined
def log(x: Any) -> Any:
    """In double precision, for positive finite x; about -709 for 0."""
    x = larger(x, 1e-307)
    whole = binary_exponent(x * math.sqrt(2.0))
    near_one = x * power_of_two(0.0 - whole)
    ratio = (near_one - 1.0) / (near_one + 1.0)
    return whole * LOG_2 + ratio * polynomial(ratio * ratio, _ATANH)


@inlined
def _mills(z: Any, coefficients: tuple[float, ...]) -> Any:
    t = 4.0 / (4.0 + z)
    return t * polynomial(2.0 * t - 1.0, coefficients)


@inlined
def mills(z: Any) -> Any:
    """exp(z^2 / 2) Phi(-z) for z >= 0, within 1e-12."""
    return _mills(z, _TAIL)


@inlined
def mills_singles(z: Any) -> Any:
    """The same from a shorter polynomial, for single precision."""
    return _mills(z, _ROUGH_TAIL)


@inlined
def normal_cdf(z: Any) -> Any:
    """Phi(z), keeping its relative accuracy in the lower tail."""
    tail = mills(magnitude(z)) * exp(-0.5 * z * z)
    return where(z < 0.0, tail, 1.0 - tail)


@inlined
def normal_cdf_singles(z: Any) -> Any:
    """The same in single precision, within 1e-5 of its value above z = -8."""
    tail = _mills(magnitude(z), _SHORT_TAIL) * fine_exp2_singles(-0.5 * LOG2_E * z * z)
    return where(z < 0.0, tail, 1.0 - tail)


@inlined
def normal_between(low: Any, high: Any) -> Any:
    """Phi(high) - Phi(low), taken in whichever tail loses no digits."""
    if not bits(low > -40.0):  # most ranges are open at one end
        return normal_cdf(high)
    flip = low > 0.0
    return larger(normal_cdf(where(flip, 0.0 - low, high)) - normal_cdf(where(flip, 0.0 - high, low)), 0.0)
