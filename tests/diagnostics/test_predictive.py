"""The K function and the residual map."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import mpxr
from mpxr import kernels
from mpxr.diagnostics.k_function import deviation_test
from mpxr.diagnostics.pairs import Pairs, Window
from mpxr.domain import Domain
from tests.diagnostics import patterns

FLAT = mpxr.Model(kernels.Windowed(["x", "y"], smallest={"space": 100}))


@pytest.mark.parametrize("correction", ["translation", "border"])
@pytest.mark.parametrize("name", ["square", "notched"])
def test_k_agrees_with_spatstat(name, correction):
    """kinhom.R made the table, with spatstat.explore 3.0-6."""
    table = pd.read_csv(Path(__file__).with_name("kinhom.csv")).query("window == @name")
    outline = shapely.transform({"square": patterns.SQUARE, "notched": patterns.NOTCHED}[name], lambda at: 20 * at)
    trees = mpxr.datasets.longleaf()
    points = np.column_stack([trees.x, trees.y])[shapely.intersects_xy(outline, trees.x.values, trees.y.values)]
    assert len(points) == table.events.iloc[0]
    found = Pairs(Window(Domain.create(window=outline)), points, table.r.values, correction).k(
        0.005 + points @ [1e-4, 5e-5]
    )
    # Both programs measure a polygon's overlaps on rasters of about a thousand pixels a side.
    np.testing.assert_allclose(
        found, table[correction], rtol=1e-3 if (name, correction) == ("notched", "translation") else 1e-9, atol=1e-9
    )


def test_overlaps_of_a_polygon_match_its_intersections():
    offsets = np.random.default_rng(0).uniform(-4, 4, (30, 2))
    exact = [(patterns.NOTCHED & shapely.transform(patterns.NOTCHED, lambda at, by=by: at + by)).area for by in offsets]
    np.testing.assert_allclose(Window(Domain.create(window=patterns.NOTCHED)).overlap(offsets), exact, rtol=1e-3)


def test_deviation_test_keeps_its_level_among_exchangeable_curves():
    curves = np.random.default_rng(0).normal(size=(100, 30)).cumsum(axis=1)
    found = np.array([deviation_test(curves[k], np.delete(curves, k, axis=0)) for k in range(100)])
    for level in (0.02, 0.1, 0.2):
        assert level / 2 <= np.mean(found <= level + 1e-12) <= level


@pytest.mark.parametrize("correction", ["translation", "border"])
def test_poisson_pattern_passes_and_its_simulations_follow_theory(marked_fit, correction):
    result = marked_fit.mpp.k_function(correction=correction, simulations=199)
    assert result.p_value > 0.01 and (result.K.units, result.L.units) == ("m2", "m")
    far = result.isel(r=slice(20, None))
    # The median of 199 errs by a thirty-fifth of the envelope's width; skew moves it about as far.
    assert (abs(far.L_expected - far.r) < 0.25 * (far.L_envelope_upper - far.L_envelope_lower)).all()


def test_inhibition_is_flagged():
    fit = patterns.spatial(patterns.inhibited(np.random.default_rng(0), 200, 0.35)).mpp.fit(seed=0, **patterns.QUICK)
    result = fit.mpp.k_function(simulations=99)
    assert result.p_value <= 0.05
    assert (result.L_envelope_lower > result.L).sel(r=slice(0.2, 0.45)).all()


def test_clustering_is_flagged_in_a_subsample():
    rng = np.random.default_rng(0)
    points = (np.repeat(rng.uniform(0, 10, (60, 2)), 8, axis=0) + rng.normal(0, 0.1, (480, 2))) % 10
    result = (
        patterns.spatial(points)
        .mpp.fit(FLAT, seed=0, **patterns.QUICK)
        .mpp.k_function([0.2, 0.4], max_events=200, simulations=39)
    )
    assert result.events_used == 200 and (result.K_envelope_upper < result.K).all()


def test_residual_of_a_flat_fit_is_the_kernel_estimate_less_the_mean_rate():
    points = patterns.hill(np.random.default_rng(0), 2000)
    fit = patterns.spatial(points).mpp.fit(FLAT, seed=0, **patterns.QUICK)
    x, y = np.array([0.1, 3.0, 8.0]), np.array([4.0, 9.9])
    result = fit.mpp.residuals(x=x, y=y, bandwidth=0.8, simulations=1600).compute()
    across, along = (
        stats.norm.pdf(at[:, None], own, 0.8) / (stats.norm.cdf(10, at, 0.8) - stats.norm.cdf(0, at, 0.8))[:, None]
        for at, own in ((x, points[:, 0]), (y, points[:, 1]))
    )
    rate = len(points) / 100
    # Binning at a quarter of the bandwidth costs a few percent, most at the edge.
    np.testing.assert_allclose(result.residual + rate, along @ across.T, rtol=0.05)
    # Far from the edge, a Poisson pattern's smooth has variance rate / (4 pi bandwidth^2), less that of its total.
    half_width = (result.residual_envelope_upper - result.residual_envelope_lower).sel(x=3, y=4) / 2
    quantile_error = np.sqrt(0.05 * 0.95 / 1600) / stats.norm.pdf(1.645)  # in sds; the half width averages two
    sd = np.sqrt(rate / (4 * np.pi * 0.64) - rate / 100)
    assert half_width / sd == pytest.approx(1.645, abs=4 * quantile_error / np.sqrt(2))
    assert result.residual.sel(x=3, y=4) > 5 * half_width and result.residual.units == "m-2"


def test_right_model_stays_in_its_envelope_inside_the_polygon(marked_fit, coal_fit):
    for result in (marked_fit.mpp.residuals(shape=(40, 40)).compute(), coal_fit.mpp.residuals().compute()):
        outside = (result.residual < result.residual_envelope_lower) | (
            result.residual > result.residual_envelope_upper
        )
        assert outside.sum() / result.residual.count() < 0.2
    np.testing.assert_array_equal(
        marked_fit.mpp.residuals(shape=(9, 9), simulations=19).residual.isnull(),
        marked_fit.mpp.intensity(shape=(9, 9), cell_method="point").intensity.isnull(),
    )


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("k_function", {"r": 500}, "fit's units"),
        ("k_function", {"r": [2, 1]}, "increasing"),
        ("k_function", {"r": "far"}, "increasing"),
        ("k_function", {"correction": "isotropic"}, "Choose from"),
        ("k_function", {"simulations": 5}, "at least 19"),
        ("residuals", {"bandwidth": 1e-4}, "too fine"),
        ("residuals", {"bandwidth": -1}, "above 0"),
        ("residuals", {"x": [1.0]}, "over x and y"),
    ],
)
def test_bad_arguments_are_refused(square_fit, method, options, message):
    with pytest.raises(mpxr.InputError, match=message):
        getattr(square_fit.mpp, method)(**options)


def test_k_needs_space(coal_fit):
    with pytest.raises(mpxr.InputError, match="needs x and y"):
        coal_fit.mpp.k_function()
