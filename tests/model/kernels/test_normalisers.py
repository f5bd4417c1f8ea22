"""The compiled special functions, and the count distributions' far tails, against SciPy."""

import itertools

import numba
import numpy as np
import pytest
from scipy import special, stats

from mpxr._compiled.families import normalisers
from mpxr.model.distributions.counts import CountDistribution

LOWERS, MEANS, SIZES = (1, 2, 10, 33, 400), (1e-6, 0.7, 9.9, 60.0, 5e3), (0.01, 1.0, 40.0, 1e5)


@pytest.fixture(scope="module")
def compiled():
    @numba.njit
    def evaluate(lower, mean, size):
        return (
            normalisers.log_poisson_tail(lower, mean),
            normalisers.log_negative_binomial_tail(lower, mean, size),
            normalisers.log_beta(mean, size),
            normalisers.log_scaled_bessel(mean),
        )

    return evaluate


def log_tail(distribution, lower):
    """Summed in logs where SciPy's own would underflow."""
    tail = distribution.sf(lower - 1)
    return np.log(tail) if tail > 1e-200 else special.logsumexp(distribution.logpmf(lower + np.arange(2000)))


def test_special_functions(compiled):
    for lower, mean, size in itertools.product(LOWERS, (*MEANS, 20.1), SIZES):
        tails = (log_tail(each, lower) for each in (stats.poisson(mean), stats.nbinom(size, size / (size + mean))))
        expected = [*tails, special.betaln(mean, size), np.log(special.i0e(mean))]
        np.testing.assert_allclose(compiled(float(lower), mean, size), expected, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("size", [None, 30.0])
def test_a_cut_far_above_the_mean(size):
    distribution = CountDistribution(np.array([20.0]), size and np.array([size]), 2000)
    counts = np.arange(2000, 2100)
    uncut = stats.poisson(20) if size is None else stats.nbinom(size, size / (size + 20))
    expected = special.softmax(uncut.logpmf(counts))
    np.testing.assert_allclose(distribution.density(counts)[0], expected, rtol=1e-4)
    np.testing.assert_allclose(distribution.cdf(counts[::10])[0], expected.cumsum()[::10], rtol=1e-4)
    assert distribution.moment(1, 0, -np.inf, np.inf) == pytest.approx(expected @ counts, rel=1e-4)


def test_the_expectation_of_large_counts():
    distribution = CountDistribution(np.array([3.0, 4e4]), np.array([0.5, 2.0]), 0)
    np.testing.assert_allclose(distribution.expect(lambda counts: counts, -np.inf, np.inf), [3, 4e4], rtol=1e-4)
