"""Special functions that the kernels' densities need, and that compiled code cannot take from SciPy.

    log Gamma(x) = (x - 1/2) log x - x + log(2 pi) / 2 + 1 / (12 x) - 1 / (360 x^3) + ...       Stirling
    I0(x)        = sum_k (x / 2)^(2 k) / k!^2                                                   small x
                 = exp(x) / sqrt(2 pi x) sum_k (1 * 3 * ... * (2 k - 1))^2 / (k! (8 x)^k)       large x
    I_x(a, b)    = x^a (1 - x)^b / (a B(a, b)) / (1 + d_1 / (1 + d_2 / (1 + ...)))

I0 is the modified Bessel function, and I_x the regularised incomplete beta function. `log_gamma` takes a vector, and
the others single numbers.
"""

import math

from mpxr._compiled.arrays import Floats
from mpxr._compiled.jit import entry, helper, inlined
from mpxr._compiled.lanes import Lanes, doubles, lane, polynomial, positions, where
from mpxr._compiled.special import LOG_2PI, log

_STIRLING = (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_SERIES_PRECISION = 1e-13
_LARGE_BESSEL = 20.0
_FRACTION_PRECISION = 1e-11
_MOST_TERMS = 100_000
_SHORT_SUM = 32  # terms
_MOST_BELOW = 0.999  # beyond this, 1 minus a sum of probabilities loses too many digits


@inlined
def log_gamma(x: Lanes) -> Lanes:
    """On vectors, within 1e-9: Stirling's series, four steps further on."""
    shifted = x + 4.0
    inverse = 1.0 / shifted
    series = inverse * polynomial(inverse * inverse, _STIRLING) + 0.5 * LOG_2PI
    at_shifted = (shifted - 0.5) * log(shifted) - shifted + series
    return at_shifted - log(x * (x + 1.0) * (x + 2.0) * (x + 3.0))


@helper
def log_beta(a: float, b: float) -> float:
    """One vector does all three terms in about the time that `math.lgamma` takes for one."""
    arguments = where(positions() < 1.0, a, where(positions() < 2.0, b, doubles(a + b)))
    terms = log_gamma(arguments)
    return lane(terms, 0) + lane(terms, 1) - lane(terms, 2)


@helper
def log_scaled_bessel(x: float) -> float:
    """log(I0(x) exp(-x))."""
    is_small = x < _LARGE_BESSEL
    term = series = 1.0
    k = 0.0
    while term > _SERIES_PRECISION * series:
        k += 1.0
        term *= (0.5 * x / k) ** 2 if is_small else (2.0 * k - 1.0) ** 2 / (8.0 * k * x)
        series += term
    return math.log(series) - (x if is_small else 0.5 * (LOG_2PI + math.log(x)))


@helper
def log_poisson_tail(lower: float, mean: float) -> float:
    """log Pr(count >= lower). It sums away from the mode: upwards over the tail, or downwards over the rest."""
    if lower == 0.0:
        return 0.0
    upwards = mean < lower
    first = lower if upwards else lower - 1.0
    count = first
    term = series = 1.0  # relative to the first
    while term > _SERIES_PRECISION * series:
        term *= mean / (count + 1.0) if upwards else count / mean
        series += term
        count += 1.0 if upwards else -1.0
    log_sum = first * math.log(mean) - mean - math.lgamma(first + 1.0) + math.log(series)
    return log_sum if upwards else math.log1p(-math.exp(log_sum))


@helper
def _beta_fraction(a: float, b: float, x: float) -> float:
    """The continued fraction in I_x(a, b), by Lentz's method: from the ratios of successive convergents' parts."""
    numerators = 1.0
    denominators = 1.0 / (1.0 - (a + b) * x / (a + 1.0))
    value = denominators
    for k in range(2, _MOST_TERMS):
        m = k // 2
        is_odd = k % 2
        top = -(a + m) * (a + b + m) if is_odd else m * (b - m)
        d_k = x * top / ((a + k - 1.0) * (a + k))
        numerators = 1.0 + d_k / numerators
        denominators = 1.0 / (1.0 + d_k * denominators)
        value *= numerators * denominators
        if is_odd and not abs(numerators * denominators - 1.0) > _FRACTION_PRECISION:
            break
    return value


@helper
def log_negative_binomial_tail(lower: float, mean: float, size: float) -> float:
    """log Pr(count >= lower), which is I_x(lower, size) at x = mean / (mean + size)."""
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
        if below < _MOST_BELOW:
            return math.log1p(-below)

    log_front = log_none - lower * math.log1p(size / mean) - log_beta(lower, size)
    converges_quickly = x < (lower + 1.0) / (lower + size + 2.0)
    if converges_quickly:
        return log_front + math.log(_beta_fraction(lower, size, x) / lower)
    # I_x(a, b) = 1 - I_(1 - x)(b, a).
    return math.log1p(-math.exp(log_front) * _beta_fraction(size, lower, size / (mean + size)) / size)


@entry
def log_negative_binomial_tails(lowers: Floats, means: Floats, sizes: Floats) -> None:
    """For queries, in place of `lowers`. Several times as fast as SciPy's, and it never underflows."""
    for k in range(lowers.size):
        lowers[k] = log_negative_binomial_tail(lowers[k], means[k], sizes[k])
