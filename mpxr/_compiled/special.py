"""Elementary and special functions on vectors, as polynomials: calls to libm would run one lane at a time.

    2^x      = 2^n p(x - n)                                 n is the whole number nearest to x
    log x    = n log 2 + 2 atanh((m - 1) / (m + 1))         x = 2^n m, with m between sqrt(1/2) and sqrt(2)
    Phi(-z)  = exp(-z^2 / 2) t q(2 t - 1)                   t = 4 / (4 + z), for z >= 0

Phi is the standard normal distribution function. The polynomials p and q interpolate at Chebyshev points, and are
worked out on import; atanh has its Taylor series. Arguments and results are single vectors (see `lanes`).
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from mpxr._compiled.jit import inlined
from mpxr._compiled.lanes import (
    Lanes,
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

LOG_2 = math.log(2)
LOG2_E = 1 / math.log(2)
LOG_2PI = math.log(2 * math.pi)

_SINGLE_EXPONENT = 127.0  # the range of binary exponents, either way
_DOUBLE_EXPONENT = 1023.0
_ERFC_LIMIT = 30.0  # standard deviations: beyond this, erfc comes near to underflow
_NO_MASS_BELOW = -40.0  # standard deviations: Phi is 0 in double precision

Coefficients = tuple[float, ...]  # highest power first


def _interpolant(function: Callable[[float], float], degree: int, low: float, high: float) -> Coefficients:
    """The polynomial through the function at the Chebyshev points."""
    series = Chebyshev.interpolate(np.vectorize(function), degree, domain=[low, high])
    return tuple(series.convert(kind=Polynomial).coef[::-1].tolist())


def _scaled_tail(w: float) -> float:
    """The function that q(w) follows, exp(z^2 / 2) Phi(-z) / t. It is smooth all the way to infinite z."""
    t = (w + 1) / 2
    z = 4 / t - 4
    if z < _ERFC_LIMIT:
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
def _exp2_singles(x: Lanes, coefficients: Coefficients) -> Lanes:
    x = larger(x, -_SINGLE_EXPONENT)
    whole = nearest(x)
    return polynomial(x - whole, coefficients) * power_of_two(whole)


@inlined
def exp2_singles(x: Lanes) -> Lanes:
    """2 ** x in single precision, within 4e-6, for x under 127; 0 below -126.5 and for NaN."""
    return _exp2_singles(x, _EXP2_ROUGH)


@inlined
def fine_exp2_singles(x: Lanes) -> Lanes:
    """The same within 3e-7, for values whose errors interpolation will magnify."""
    return _exp2_singles(x, _EXP2_FINE)


@inlined
def exp(x: Lanes) -> Lanes:
    """In double precision, within 1e-13; 0 for NaN, and finite however large x is."""
    exponent = smaller(larger(x * LOG2_E, -_DOUBLE_EXPONENT), _DOUBLE_EXPONENT)
    whole = nearest(exponent)
    return polynomial(exponent - whole, _EXP2) * power_of_two(whole)


@inlined
def log(x: Lanes) -> Lanes:
    """In double precision, for positive finite x; about -707 for 0."""
    x = larger(x, 1e-307)
    whole = binary_exponent(x * math.sqrt(2.0))
    near_one = x * power_of_two(0.0 - whole)
    ratio = (near_one - 1.0) / (near_one + 1.0)
    return whole * LOG_2 + ratio * polynomial(ratio * ratio, _ATANH)


@inlined
def _mills(z: Lanes, coefficients: Coefficients) -> Lanes:
    t = 4.0 / (4.0 + z)
    return t * polynomial(2.0 * t - 1.0, coefficients)


@inlined
def mills(z: Lanes) -> Lanes:
    """exp(z^2 / 2) Phi(-z) for z >= 0, within 1e-12: Mills's ratio over sqrt(2 pi)."""
    return _mills(z, _TAIL)


@inlined
def mills_singles(z: Lanes) -> Lanes:
    """The same from a shorter polynomial, for single precision."""
    return _mills(z, _ROUGH_TAIL)


@inlined
def normal_cdf(z: Lanes) -> Lanes:
    """Phi(z), keeping its relative accuracy in the lower tail."""
    tail = mills(magnitude(z)) * exp(-0.5 * z * z)
    return where(z < 0.0, tail, 1.0 - tail)


@inlined
def normal_cdf_singles(z: Lanes) -> Lanes:
    """The same in single precision, within 1e-5 of its value above z = -8."""
    tail = _mills(magnitude(z), _SHORT_TAIL) * fine_exp2_singles(-0.5 * LOG2_E * z * z)
    return where(z < 0.0, tail, 1.0 - tail)


@inlined
def normal_between(low: Lanes, high: Lanes) -> Lanes:
    """Phi(high) - Phi(low), taken in whichever tail loses no digits."""
    if not bits(low > _NO_MASS_BELOW):  # most ranges are open at one end
        return normal_cdf(high)
    in_upper_tail = low > 0.0
    below_top = normal_cdf(where(in_upper_tail, 0.0 - low, high))
    below_bottom = normal_cdf(where(in_upper_tail, 0.0 - high, low))
    return larger(below_top - below_bottom, 0.0)


@inlined
def scalar_normal_cdf(z: float) -> float:
    """Phi(z) for one number."""
    return 0.5 * math.erfc(-z / math.sqrt(2.0))
