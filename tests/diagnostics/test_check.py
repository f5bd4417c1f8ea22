"""check(): its layout, its level and its power."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import mpxr
from mpxr import kernels
from tests.diagnostics import calibration, patterns


def test_layout_counts_and_round_trip(marked, marked_fit, tmp_path):
    result = marked_fit.mpp.check()
    assert list(result.check.values) == ["x", "x trend", "y", "y trend", "size", "kind", "subregion counts"]
    assert result.n_missing.sel(check="size") == marked["size"].isnull().sum() > 0
    assert (result.n_used + result.n_missing)[:-1].values.tolist() == [marked.sizes["event"]] * 6
    assert ((result.qq_lower <= result.qq_upper) & (result.qq.diff("level") >= 0)).all()
    assert result.observed_count.sum() == marked.sizes["event"]
    assert result.expected_count.sum() == pytest.approx(marked_fit.total_intensity.mean().item(), rel=1e-5)
    assert result.p_value.min() > 1e-3
    result.to_netcdf(tmp_path / "check.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "check.nc"), result)


def test_counts_match_a_histogram_and_count(square_fit):
    result = square_fit.mpp.check(subregions=4)
    histogram = np.histogram2d(square_fit.y, square_fit.x, 2, [(0, 10), (0, 10)])[0]
    np.testing.assert_array_equal(result.observed_count, histogram.ravel())
    assert (result.subregion_x[1], result.subregion_y[1]) == (7.5, 2.5)
    assert result.expected_count[1] == pytest.approx(float(square_fit.mpp.count(region=(5, 0, 10, 5)).expected_count))


def test_subsets_are_stated_and_the_seed_decides(coal_fit):
    result = coal_fit.mpp.check(max_events=50, max_draws=10)
    assert result.n_used.sel(check=["time", "time trend"]).values.tolist() == [50, 50]
    assert (result.n_draws == 10).all() and result.events == 191
    xr.testing.assert_identical(result, coal_fit.mpp.check(max_events=50, max_draws=10))
    assert not result.equals(coal_fit.mpp.check(max_events=50, max_draws=10, seed=1))


def test_a_single_draw_and_a_single_event_can_be_checked(coal_fit):
    result = coal_fit.isel(chain=0, draw=0).mpp.check()
    assert result.p_value.notnull().all() and not result.converged
    assert patterns.temporal([30.0]).mpp.fit(seed=0, **patterns.QUICK).mpp.check().p_value.notnull().all()


def test_space_and_time_in_longitude_and_latitude():
    rng = np.random.default_rng(0)
    dates = np.datetime64("2020-01-01") + rng.integers(1, 365, 300)
    table = {"x": rng.uniform(10, 12, 300), "y": rng.uniform(50, 51, 300), "time": dates}
    events = mpxr.as_events(
        table, x="x", y="y", time="time", window=(10, 50, 12, 51), period=("2020", "2021"), crs=4326
    )
    result = events.mpp.fit(seed=0, **patterns.QUICK).mpp.check()
    assert result.p_value.min() > 1e-3 and result.sizes["check"] == 7
    assert ((result.subregion_x > 10) & (result.subregion_x < 12)).all()
    assert result.subregion_start.min() == np.datetime64("2020-01-01")


def test_right_models_are_flagged_at_about_their_rate():
    flagged = calibration.flagged("ties", 40)
    assert flagged.sum().max() <= stats.binom.ppf(0.999, 40, 0.05)


def test_monotone_fit_to_a_peak_is_flagged():
    events = patterns.tied_peak(np.random.default_rng(0), 300)
    result = events.mpp.fit(
        mpxr.Model(kernels.Uniform("time", direction="decreasing")), seed=0, **patterns.QUICK
    ).mpp.check()
    assert not result.passed.sel(check=["time trend", "subregion counts"]).any()


def test_a_refractory_period_is_flagged_by_the_gaps_alone():
    times = np.random.default_rng(0).gamma(3, 1 / 9, 400).cumsum()
    result = patterns.temporal(times[times < 100]).mpp.fit(seed=0, **patterns.QUICK).mpp.check()
    assert not result.passed.sel(check="time") and result.p_value.sel(check="time trend") > 1e-3


def test_a_mark_that_the_model_cannot_follow_is_flagged():
    rng = np.random.default_rng(0)
    events = patterns.temporal(rng.uniform(0, 100, 300), size=rng.normal(0, 0.1, 300))
    wide = mpxr.Model(kernels.Windowed("time"), kernels.Normal("size", mean=0, kappa=100, nu=1e4, omega=1e4))
    assert not events.mpp.fit(wide, seed=0, **patterns.QUICK).mpp.check().passed.sel(check="size")


def test_counts_and_exact_zeros_are_randomised():
    rng = np.random.default_rng(0)
    area = np.where(rng.random(400) < 0.4, 0, rng.lognormal(size=400))
    events = patterns.temporal(rng.uniform(0, 100, 400), area=area, eggs=rng.poisson(1.5, 400))
    result = events.mpp.fit(seed=0, **patterns.QUICK).mpp.check().sel(check=["area", "eggs"])
    assert (result.p_value > 1e-3).all() and (result.distance < 1.95 / np.sqrt(400)).all()


def test_rounded_hours_wrap_round_midnight():
    rng = np.random.default_rng(0)
    hours = np.round(rng.vonmises(0, 4, 400) * 12 / np.pi) % 24
    model = mpxr.Model(kernels.Windowed("time"), kernels.VonMises("hour", period=24))
    fit = patterns.temporal(rng.uniform(0, 100, 400), hour=hours).mpp.fit(model, seed=0, **patterns.QUICK)
    assert fit.mpp.check().p_value.sel(check="hour") > 1e-3
    every_hour = patterns.temporal(np.full(24, 50.0), hour=np.arange(24.0))
    assert np.exp(fit.mpp.score(every_hour).event_mark_score).sum() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(("degree", "passes"), [(0, False), (2, True)])
def test_a_regressed_mark_is_checked(degree, passes):
    pytest.importorskip("statsmodels")
    rng = np.random.default_rng(0)
    times = rng.uniform(0, 100, 400)
    model = mpxr.Model(kernels.Windowed("time"), mpxr.regressions.GLM("size", degree=degree))
    fit = patterns.temporal(times, size=times**2 / 500 + rng.normal(size=400)).mpp.fit(model, seed=0, **patterns.QUICK)
    assert (fit.mpp.check().p_value.sel(check="size") > 1e-3) == passes


@pytest.mark.parametrize(
    "options", [{"interval": 90}, {"significance": 0}, {"subregions": 0}, {"max_events": 0.5}, {"seed": -1}]
)
def test_bad_options_are_named(coal_fit, options):
    with pytest.raises(mpxr.InputError, match=next(iter(options))):
        coal_fit.mpp.check(**options)


def test_events_must_be_fitted_first(marked):
    with pytest.raises(mpxr.InputError, match="not a fit"):
        marked.mpp.check()
