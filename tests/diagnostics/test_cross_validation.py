"""cross_validate(), by thinning and by blocks."""

import numpy as np
import pytest
import shapely
import xarray as xr

import mpxr
from mpxr import kernels
from mpxr.diagnostics.folds import Blocks
from mpxr.domain import Domain
from tests.diagnostics import patterns

# Only the flat level is allowed, so the intensity is constant.
FLAT = mpxr.Model(kernels.Windowed(["x", "y"], smallest={"space": 100}))


@pytest.fixture(scope="module")
def events():
    return patterns.spatial(patterns.hill(np.random.default_rng(0), 400, patterns.NOTCHED), patterns.NOTCHED)


def test_thinning_prefers_the_right_model_with_paired_errors(events):
    result = events.mpp.cross_validate({"default": None, "flat": FLAT}, folds=3, seed=0, **patterns.QUICK)
    assert np.ptp(np.bincount(result.fold)) <= 1
    assert result.score.sel(model="flat") == pytest.approx(0, abs=1e-4)
    gains = result.event_score.sel(model="default") - result.event_score.sel(model="flat")
    pair = result.sel(model="default", baseline="flat")
    assert pair.score_difference == pytest.approx(gains.mean().item())
    assert pair.score_difference_se == pytest.approx(gains.std(ddof=1).item() / np.sqrt(gains.size))
    assert pair.score_difference > 3 * pair.score_difference_se


def test_given_folds_and_own_arguments_reproduce_score(marked, tmp_path):
    labels = np.where(np.arange(marked.sizes["event"]) % 2, "odd", "even")
    result = marked.mpp.cross_validate({"own": {"seed": 7, "draws": 5}}, folds=labels, floor=0.01, **patterns.QUICK)
    fit = marked.isel(event=labels == "even").mpp.fit(**{**patterns.QUICK, "seed": 7, "draws": 5})
    direct = fit.mpp.score(marked.isel(event=labels == "odd"), floor=0.01)
    for name in ("event_score", "event_mark_score"):
        np.testing.assert_allclose(result[name].sel(model="own").isel(event=labels == "odd"), direct[name])
    result.to_netcdf(tmp_path / "scores.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "scores.nc"), result)


def test_blocks_are_cut_out_of_the_window(events):
    split = Blocks(events, 3, 12, np.random.default_rng(0))
    windows = [Domain.from_dataset(split.training(fold)).window for fold in range(3)]
    assert sum(window.area for window in windows) == pytest.approx(2 * patterns.NOTCHED.area)
    for fold, window in enumerate(windows):
        np.testing.assert_array_equal(shapely.contains_xy(window, events.x.values, events.y.values), split.fold != fold)


def test_block_score_of_a_constant_rate_is_its_poisson_likelihood():
    times = 100 * np.random.default_rng(0).beta(1, 2, 600)
    flat = mpxr.Model(kernels.Windowed("time", smallest={"time": 1000}))
    result = patterns.temporal(times).mpp.cross_validate(
        flat, method="blocks", folds=5, blocks=5, seed=0, chains=1, draws=2000, warmup=0, thin=1
    )
    counts = np.histogram(times, 5, (0, 100))[0]
    expected = (600 - counts) / 4
    totals = counts * np.log(expected / 120) - (expected - 120)
    # Each fold's mean total errs by 1 / sqrt(2000 * 480) of itself, and moves the score by under a fifth of that.
    assert result.score.item() == pytest.approx(totals.sum() / 600, abs=2e-3)
    error = np.sqrt(5 / 4 * ((totals - counts * totals.sum() / 600) ** 2).sum()) / 600
    errors_of_totals = (counts - expected) / np.sqrt(2000 * (600 - counts))
    most_error = np.sqrt(5 / 4) * np.linalg.norm(errors_of_totals) / 600
    assert result.score_se.item() == pytest.approx(error, abs=4 * most_error)
    assert result.event_score.mean() == pytest.approx(result.score.item())


def test_blocks_carry_a_broad_trend_into_the_holes(marked):
    result = marked.mpp.cross_validate(method="blocks", folds=4, blocks=64, seed=0, **patterns.QUICK)
    assert result.location_score > 2 * result.location_score_se
    assert result.mark_score_se.notnull().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"models": {"paper": mpxr.Model(kernels.Normal(["x", "y"]))}, "method": "blocks"},
            "Normal in the model 'paper'",
        ),
        ({"method": "random"}, "'thinning' or 'blocks'"),
        ({"folds": 1}, "folds must be"),
        ({"folds": 10_000}, "more than"),
        ({"folds": [0, 1]}, "a label for each"),
        ({"blocks": 9}, "method='blocks' too"),
        ({"method": "blocks", "blocks": 2}, "too few"),
        ({"models": {}}, "empty"),
        ({"models": "default"}, "must be an mpxr.Model"),
        ({"checkpoint": "run.npz"}, "checkpoint"),
        ({"floor": 1}, "floor=1"),
    ],
)
def test_bad_arguments_are_refused(events, options, message):
    with pytest.raises(mpxr.InputError, match=message):
        events.mpp.cross_validate(**options)
