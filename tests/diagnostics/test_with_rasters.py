"""Checks and comparisons of fits with effort and covariates."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import mpxr
from mpxr import kernels
from tests.diagnostics import patterns

CENTRES = np.arange(0.25, 10, 0.5)


def raster(values):
    return xr.DataArray(values, {"y": CENTRES, "x": CENTRES}, ("y", "x"))


HABITAT = raster(np.random.default_rng(0).normal(size=(20, 20)))
EFFORT = raster(np.tile(np.where(CENTRES < 1, 0, CENTRES), (20, 1)))


def cells(rng, rate, count):
    """A Poisson pattern whose intensity is proportional to a raster."""
    chosen = rng.choice(rate.size, rng.poisson(count), p=(rate / rate.sum()).values.ravel())
    return 0.5 * (np.column_stack(np.divmod(chosen, 20)[::-1]) + rng.random((len(chosen), 2)))


@pytest.fixture(scope="module")
def events():
    return patterns.spatial(cells(np.random.default_rng(1), EFFORT * np.exp(HABITAT), 500))


@pytest.fixture(scope="module")
def fit(events):
    return events.mpp.fit(effort=EFFORT, covariates={"habitat": HABITAT}, seed=0, **patterns.QUICK)


def test_checks_are_of_the_recorded_events(fit):
    result = fit.mpp.check()
    assert result.p_value.min() > 1e-3 and "coefficient of habitat" in result.quantity
    assert fit.mpp.k_function(simulations=99).p_value > 0.02
    assert fit.mpp.to_datatree()["posterior"]["coefficient"].dims == ("chain", "draw", "covariate")


def test_effort_in_space_and_time_at_once():
    rng = np.random.default_rng(0)
    effort = xr.concat([EFFORT, 3 * EFFORT], xr.DataArray([25.0, 75.0], dims="time", name="time"))
    points = cells(rng, EFFORT, 300)
    times = rng.uniform(0, 50, len(points)) + 50 * (rng.random(len(points)) < 0.75)
    table = {"x": points[:, 0], "y": points[:, 1], "time": times}
    events = mpxr.as_events(table, x="x", y="y", time="time", window=patterns.SQUARE, period=(0, 100))
    assert events.mpp.fit(effort=effort, seed=0, **patterns.QUICK).mpp.check().p_value.min() > 1e-3


@pytest.mark.parametrize(("method", "blocks"), [("thinning", None), ("blocks", 4)])
def test_a_true_covariate_scores_near_the_truth(events, method, blocks):
    """With four blocks, some folds lose a whole side of the window, and the raster with it."""
    flat = mpxr.Model(kernels.Windowed(["x", "y"], smallest={"space": 100}))
    candidates = {"without": flat, "with": {"model": flat, "covariates": {"habitat": HABITAT}}}
    result = events.mpp.cross_validate(
        candidates, folds=2, method=method, blocks=blocks, effort=EFFORT, seed=0, **patterns.QUICK
    )
    rate = EFFORT * np.exp(HABITAT)
    truth = np.log(rate.sel(x=events.x, y=events.y, method="nearest") / rate.mean()).mean().item()
    # Learning two parameters from half of 500 events costs about chi-squared(2) / 500 nats per event.
    assert result.score.sel(model="with").item() == pytest.approx(truth, abs=stats.chi2.isf(1e-3, 2) / 500)
    assert result.score_difference.sel(model="with", baseline="without") > 0.25


def test_an_effort_of_one_leaves_block_scores_as_they_are(events):
    flat = mpxr.Model(kernels.Windowed(["x", "y"], smallest={"space": 100}))
    candidates = {"without": flat, "with": {"model": flat, "effort": raster(np.ones((20, 20)))}}
    result = events.mpp.cross_validate(candidates, folds=2, method="blocks", blocks=16, seed=0, **patterns.QUICK)
    np.testing.assert_allclose(*result.event_score, atol=1e-4)


def test_relative_risk_is_at_unit_effort_unless_asked(events, fit):
    other = events.mpp.fit(effort=2 * EFFORT, covariates={"habitat": HABITAT}, seed=0, **patterns.QUICK)
    for recorded, ratio in ((False, 2), (True, 1)):
        result = fit.mpp.relative_risk(other, normalise=False, recorded=recorded, x=6.1, y=4.1)
        assert float(result.relative_risk) == pytest.approx(ratio, rel=1e-4)  # one seed gives both fits the same draws


def test_a_scenario_holds_for_both_sides_of_a_relative_risk(fit):
    """With one draw on both sides the ratio is exactly 1. On one side alone, it would be exp(2 * coefficient)."""
    draw = fit.isel(chain=[0], draw=[0])
    result = draw.mpp.relative_risk(draw, normalise=False, covariates={"habitat": HABITAT + 2}, shape=(4, 4))
    np.testing.assert_allclose(result.relative_risk, 1, rtol=1e-5)


def test_events_in_excluded_gaps_cannot_be_scored(events):
    with pytest.warns(mpxr.InputWarning):
        fit = events.mpp.fit(
            covariates={"habitat": HABITAT.where(HABITAT.y < 7)}, gaps="exclude", seed=0, **patterns.QUICK
        )
    with pytest.raises(mpxr.InputError, match="gaps of the fit's covariates"):
        fit.mpp.score(events)
    risk = fit.mpp.relative_risk(fit, x=5.1, y=[2.1, 9.1]).exceedance_probability
    assert risk.isnull().values.tolist() == [False, True]
