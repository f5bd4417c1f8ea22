"""Patterns from a fit, from a prior and from a stated intensity."""

import numpy as np
import pytest
import shapely
import xarray as xr
from scipy import stats

import mpxr

RARE = 1e-5  # the level of every test here


def assert_poisson(count, mean):
    low, high = stats.poisson.interval(1 - RARE, mean)
    assert low <= count <= high


def test_a_simulated_pattern_is_events_like_the_fitted_ones(fit):
    events, fitted = fit.mpp.simulate(seed=3), fit.mpp.events
    xr.testing.assert_identical(events, fit.mpp.simulate(seed=3))
    assert list(events.data_vars) == list(fitted.data_vars)
    assert set(events.kind.values) == set(fitted.kind.values)
    assert mpxr.as_events(events).sizes == events.sizes  # which checks that all are in the window and period
    assert (np.diff(events.time) >= 0).all()
    assert [fit.mpp.simulate(count=count).sizes["event"] for count in (0, 7)] == [0, 7]


def test_the_number_of_events_follows_the_predictive_count(longleaf):
    counts = np.array([longleaf.mpp.simulate(seed=seed).sizes["event"] for seed in range(150)])
    predicted = longleaf.mpp.count().compute()
    scores = (counts - predicted.predicted_count.item()) / predicted.predicted_count_sd.item()
    assert stats.kstest(scores, "norm").pvalue > RARE
    assert stats.chi2.cdf((scores**2).sum(), len(scores)) > 1e-3  # a fixed total would halve the variance


def test_the_prior_knows_nothing_of_where_events_are():
    events = mpxr.simulate(lambda time: 1000.0 * (time < 0.1), period=(0, 1), seed=0)
    times = [events.mpp.simulate(prior=True, count=1, seed=seed).time.item() for seed in range(40)]
    assert stats.kstest(times, "uniform").pvalue > RARE
    prior = events.mpp.prior(mpxr.Model(total_intensity=mpxr.priors.Gamma(1e6, 200)), draws=3, seed=0)
    assert_poisson(prior.mpp.simulate(seed=0).sizes["event"], 5000)


def test_a_function_of_time_with_marks():
    def marks(rng, time):
        return {"z": rng.random(len(time)) < time**2}

    events = mpxr.simulate(lambda time: 30_000 * time**2, period=(0, 1), marks=marks, seed=0)
    assert_poisson(events.sizes["event"], 10_000)
    assert_poisson((events.z == "True").sum(), 6000)
    assert stats.kstest(events.time, stats.beta(3, 1).cdf).pvalue > RARE


def test_a_bound_that_proves_too_low_is_raised():
    calls = []

    def shy(time):  # hides its peak from the search for a bound
        calls.append(None)
        return np.where((time < 0.1) & (len(calls) > 1), 50_000, 1000)

    times = mpxr.simulate(shy, period=(0, 1), seed=0).time
    assert_poisson((times < 0.1).sum(), 5000)
    assert_poisson((times >= 0.1).sum(), 900)


def test_rates_are_per_true_area_and_time():
    events = mpxr.simulate(0.1, window=(0, 60, 1, 61), crs=4326, period=("2020-01-01", "2020-01-11"), seed=0)
    assert_poisson(events.sizes["event"], 0.1 * 10 * 54.95 * 111.4)
    assert mpxr.simulate(0, window=(0, 0, 1, 1)).sizes["event"] == 0


def test_a_raster_is_constant_in_each_cell():
    raster = xr.DataArray([[100, np.nan], [2000, 500]], {"y": [1.5, 0.5], "x": [1, 3]})
    events = mpxr.simulate(raster, seed=0)
    counts = np.histogram2d(events.y, events.x, [[0, 1, 2], [0, 2, 4]])[0]
    for count, mean in zip(counts.ravel(), [4000, 1000, 200, 0], strict=True):
        assert_poisson(count, mean + 1e-300)


@pytest.mark.parametrize("name", ["windowed"])
def test_a_result_brings_its_own_window_and_period(sample):
    cube = sample.mpp.intensity(shape=(60, 60), time=np.arange(0.05, 4, 0.1)).intensity
    events = mpxr.simulate(cube * 10, seed=0)
    assert shapely.from_wkb(events.domain.window_wkb).equals(shapely.from_wkb(sample.draw.domain.window_wkb))
    assert_poisson(events.sizes["event"], 10 * sample.total)
    assert stats.ks_2samp(events.x, sample.table.x).pvalue > RARE


@pytest.mark.parametrize(
    ("intensity", "options", "message"),
    [
        (1, {"period": None}, "window, a period or both"),
        (-1, {}, "at least 0"),
        (np.inf, {}, "finite"),
        (1e12, {}, "Check the intensity's units"),
        ("high", {}, "not a number"),
        (lambda time: time - 0.5, {}, "at least 0"),
        (lambda time: [1, 2], {}, "one value for each"),
        (lambda time: 10 * time, {"maximum": 5}, "above maximum"),
        (10, {"marks": lambda rng, time: {"size": [1]}}, "one value for each"),
        (xr.DataArray([1.0, 2.0], {"time": [0.1, 0.2]}), {}, "is nan at time="),
        (xr.DataArray([1.0, 2.0], {"time": [0.1, 0.2]}), {"period": None}, "say when"),
    ],
)
def test_bad_intensities_are_refused(intensity, options, message):
    with pytest.raises(mpxr.InputError, match=message):
        mpxr.simulate(intensity, **{"period": (0, 1), "seed": 0} | options)
