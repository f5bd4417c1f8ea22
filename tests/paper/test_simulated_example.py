"""The paper's section 5.1: simulated times with a binary and a continuous mark, under the paper's prior."""

import numpy as np
import pytest
from scipy import stats

import mpxr
from mpxr import kernels
from mpxr.priors import Gamma

EVENTS = 481
PARTS = stats.beta(1, 10), stats.beta(4, 3)
TIMES = np.linspace(0.025, 0.925, 37)
MODEL = mpxr.Model(
    kernels.Beta("time", shape=2, rate=Gamma(1, 1 / 20)),
    kernels.Normal("y_value", mean=0, kappa=1 / 20, nu=2, omega=Gamma(1, 1)),
    kernels.Bernoulli("z", share=0.5, concentration=1),
    alpha=Gamma(2, 1),
)
# A band's coverage along one curve rests on a few independent stretches, so several samples are pooled. About 20
# stretches put a 90% band's coverage within 0.2, three standard errors, of 0.9.
SAMPLES, LEAST_COVERAGE = 4, 0.7


def draw_marks(times, rng):
    z = rng.random(times.shape) < times**2
    noise = np.where(z, rng.gamma(4, size=times.shape), rng.normal(size=times.shape))
    return {"y_value": noise - 10 * (1 - times) ** 4, "z": z.astype(int)}


@pytest.fixture(scope="module")
def fits():
    found = []
    for seed in range(SAMPLES):
        rng = np.random.default_rng(seed)
        times = np.where(rng.random(EVENTS) < 0.5, *(part.rvs(EVENTS, rng) for part in PARTS))
        events = mpxr.as_events({"time": times, **draw_marks(times, rng)}, marks=["y_value", "z"], period=(0, 1))
        found.append(events.mpp.fit(MODEL, chains=2, warmup=1000, thin=30, seed=seed))
    return found


def covers(result, name, truth):
    return ((result[f"{name}_lower"] <= truth) & (truth <= result[f"{name}_upper"])).values


def test_about_twelve_components(fits):
    """An independent implementation gave 12.0 to 15.2 over six samples."""
    assert 11 < np.mean([fit.n_components.mean() for fit in fits]) < 16


def test_the_band_follows_the_intensity(fits):
    truth = 250 * sum(part.pdf(TIMES) for part in PARTS)
    results = [fit.mpp.intensity(time=TIMES).compute() for fit in fits]
    assert np.mean([covers(result, "intensity", truth) for result in results]) > LEAST_COVERAGE
    # As narrow as a histogram of ten bins would be.
    assert np.mean([result.intensity_sd / np.sqrt(10 * truth) for result in results]) < 1


def test_the_band_follows_the_binary_mark(fits):
    results = [fit.mpp.mark_mean("z", time=TIMES).compute() for fit in fits]
    assert np.mean([covers(result, "mark_mean", TIMES**2) for result in results]) > LEAST_COVERAGE
    assert np.mean([abs(result.mark_mean - TIMES**2) for result in results]) < 0.5 / np.sqrt(EVENTS / 10)


def test_predictive_intervals_adapt(fits):
    """One global variance could not hold 90% of the marks both early, where they are tight, and late."""
    times = np.array([0.1, 0.5, 0.8])
    ends = np.mean(
        [
            fit.mpp.mark_quantile("y_value", [0.05, 0.95], time=times).mark_quantile.transpose("quantile", "time")
            for fit in fits
        ],
        axis=0,
    )
    fresh = draw_marks(np.tile(times, (20_000, 1)), np.random.default_rng(SAMPLES))["y_value"]
    assert (((ends[0] < fresh) & (fresh < ends[1])).mean(axis=0) > 0.85).all()
    # The kernels have no slope in time, so the steep early trend widens the interval there, by about a quarter.
    assert (ends[1] - ends[0] < 1.5 * np.ptp(np.quantile(fresh, [0.05, 0.95], axis=0), axis=0)).all()
    early, _, late = ends[1] - ends[0]
    assert late > 1.5 * early


def test_the_density_given_the_binary_mark(fits):
    """At t = 1/2 it is normal for z = 0, and gamma for z = 1. About 40 events inform the rarer of them."""
    values = np.linspace(-4, 10, 29)
    for z, noise in enumerate((stats.norm, stats.gamma(4))):
        cdf = np.mean([fit.mpp.mark_cdf("y_value", values, time=0.5, given={"z": z}).cdf for fit in fits], axis=0)
        np.testing.assert_allclose(cdf, noise.cdf(values + 10 / 16), atol=1.63 / np.sqrt(40 * SAMPLES))
