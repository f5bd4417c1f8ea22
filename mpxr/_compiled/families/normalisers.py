"""Special functions that the kernels' densities need, and that compiled code cannot take from SciPy."""

import math
from typing import Any

from mpxr._compiled.arrays import Floats
from mpxr._compiled.jit import entry, helper, inlined
from mpxr._compiled.lanes import doubles, lane, polynomial, positions, where
from mpxr._compiled.special import LOG_2PI, log

_STIRLING = (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_PRECISION = 1e-13
_MOST_TERMS = 100_000
_SHORT_SUM = 32


@inlined
def log_gamma(x: Any) -> Any:
    """On vectors, within 1e-9: Stirling's series, four steps further on."""
    shifted = x + 4.0
    inverse = 1.0 / shifted
    series = inverse * polynomial(inverse * inverse, _STIRLING) + 0.5 * LOG_2PI
    return (shifted - 0.5) * log(shifted) - shifted + series - log(x * (x + 1.0) * (x + 2.0) * (x + 3.0))


@helper
def log_beta(a: float, b: float) -> float:
    """One vector does all three terms in about the time that `math.lgamma` takes for one."""
    terms = log_gamma(where(positions() < 1.0, a, where(positions() < 2.0, b, doubles(a + b))))
    return lane(terms, 0) + lane(terms, 1) - lane(terms, 2)


@helper
def log_scaled_bessel(x: float) -> float:
    """log(I0(x) exp(-x)), from the power series or the asymptotic one."""
    term, series, k = 1.0, 1.0, 0.0
    while term > _PRECISION * series:
        k += 1.0
        term *= (0.5 * x / k) ** 2 if x < 20.0 else (2.0 * k - 1.0) ** 2 / (8.0 * k * x)
        series += term
    return math.log(series) - (x if x < 20.0 else 0.5 * (LOG_2PI + math.log(x)))


@helper
def log_poisson_tail(lower: float, mean: float) -> float:
    """log Pr(count >= lower), summed away from the mode."""
    if lower == 0.0:
        return 0.0
    upwards = mean < lower
    first = count = lower if upwards else lower - 1.0
    term = series = 1.0
    while term > _PRECISION * series:
        term *= mean / (count + 1.0) if upwards else count / mean
        count, series = count + (1.0 if upwards else -1.0), series + term
    value = first * math.log(mean) - mean - math.lgamma(first + 1.0) + math.log(series)
    return value if upwards else math.log1p(-math.exp(value))


@helper
def _beta_fraction(a: float, b: float, x: float) -> float:
    """The incomplete beta function's continued fraction, by Lentz's method."""
    c, d = 1.0, 1.0 / (1.0 - (a + b) * x / (a + 1.0))
    value = d
    for k in range(2, _MOST_TERMS):
        m = k // 2
        term = x * (-(a + m) * (a + b + m) if k % 2 else m * (b - m)) / ((a + k - 1.0) * (a + k))
        c, d = 1.0 + term / c, 1.0 / (1.0 + term * d)
        value *= c * d
        if k % 2 and not abs(c * d - 1.0) > 1e-11:
            break
    return value


@helper
def log_negative_binomial_tail(lower: float, mean: float, size: float) -> float:
    """log Pr(count >= lower), which is the incomplete beta function I(lower, size) at mean / (mean + size)."""
    if lower == 0.0:
        return 0.0
    log_none = -size * math.log1p(mean / size)
    if lower == 1.0:
        return math.log(-math.expm1(log_none))
    x = mean / (mean + size)
    if lower <= _SHORT_SUM:
        term = below = math.exp(log_none)
        for count in range(1, int(lower)):
            term *= x * (size + count - 1.0) / count
            below += term
        if below < 0.999:
            return math.log1p(-below)
    front = log_none - lower * math.log1p(size / mean) - log_beta(lower, size)
    if x < (lower + 1.0) / (lower + size + 2.0):
        return front + math.log(_beta_fraction(lower, size, x) / lower)
    return math.log1p(-math.exp(front) * _beta_fraction(size, lower, size / (mean + size)) / size)


@entry
def log_negative_binomial_tails(lowers: Floats, means: Floats, sizes: Floats) -> None:
    """For queries, in place of `lowers`. Several times as fast as SciPy's, and it never underflows."""
    for k in range(lowers.size):
        lowers[k] = log_negative_binomial_tail(lowers[k], means[k], sizes[k])
