"""The quantities that the checks are built on, against the public queries and SciPy."""

import itertools

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import mpxr
from mpxr.diagnostics import rescaling, sampling, uniformity
from mpxr.diagnostics.own_marks import OwnMarks
from mpxr.diagnostics.subregions import Subregions, box_part
from mpxr.posterior.layout import Posterior
from tests.diagnostics import patterns


def integrated(posterior, axis, ends):
    """Expected events between neighbouring ends, in closed form."""
    parts = (box_part(posterior.domain, {axis: pair}) for pair in itertools.pairwise(ends.tolist()))
    return posterior.total[:, None] * np.column_stack([part.share(posterior) for part in parts])


def test_gaps_match_closed_form_beside_a_burst_and_across_a_break():
    rng = np.random.default_rng(0)
    times = np.concatenate([rng.normal(20, 0.02, 60), rng.uniform(0, 40, 15), rng.uniform(70, 100, 15)])
    posterior = Posterior(patterns.temporal(times, [(0, 40), (70, 100)]).mpp.fit(seed=0, **patterns.QUICK))
    ends, gaps = np.append(0, np.sort(times)), np.arange(len(times))
    found, exact = rescaling.expected_in_gaps(posterior, "time", ends, gaps), integrated(posterior, "time", ends)
    # A draw may hold a spike with no event in it, which the nodes miss; the Q-Q curve needs about 0.01.
    assert np.quantile(np.abs(np.exp(-found) - np.exp(-exact)), 0.99) < 0.01
    np.testing.assert_allclose(rescaling.expected_in_gaps(posterior, "time", ends, gaps[::7]), found[:, ::7], rtol=1e-3)


def test_simulated_gaps_on_a_polygon_follow_the_closed_form(marked_fit):
    posterior, rng = Posterior(marked_fit), np.random.default_rng(0)
    points = {axis: marked_fit[axis].values for axis in "yx"}
    found = -np.log1p(-rescaling.gap_uniforms(posterior, points, 4000, rng)["y"])
    exact = integrated(posterior, "y", np.append(0, np.sort(points["y"])))
    # Gamma(k + 1, c + 1) with k ~ Poisson(c gap) has these moments.
    c = rescaling._DENSER
    scores = (found - (c * exact + 1) / (c + 1)) / (np.sqrt(2 * c * exact + 1) / (c + 1))
    assert abs(scores.mean()) < 4 / np.sqrt(scores.size)
    assert np.mean(scores**2) == pytest.approx(1, abs=4 * stats.sem(scores.ravel() ** 2))


def test_trend_is_the_cumulative_share_at_its_knots(coal_fit):
    posterior, times = Posterior(coal_fit), np.sort(coal_fit.time.values)
    found = rescaling.trend_uniforms(posterior, "time", times, np.random.default_rng(0))
    grid = np.linspace(times[0], times[-1], 20_001)
    rate = coal_fit.mpp.intensity(time=grid, per_draw=True).intensity.compute().astype(float)
    share = (rate.cumulative_integrate("time") / coal_fit.total_intensity).interp(time=times)
    knots = sampling.spaced(len(times), rescaling._KNOTS)
    np.testing.assert_allclose(found[:, knots], share.values.reshape(found.shape)[:, knots], atol=1e-3)


@pytest.mark.parametrize("width", [0.0, 0.5])
def test_each_event_gets_its_own_cdf(marked_fit, width):
    rng = np.random.default_rng(0)
    points, values = {axis: marked_fit[axis].values[:40] for axis in "yx"}, rng.normal(size=40)
    own = OwnMarks(Posterior(marked_fit), "size", ("y", "x"))
    at = {axis: xr.DataArray(each, dims="event") for axis, each in points.items()}
    for found, end in zip(own.cdf_ends(points, values, np.full(40, width)), (-width / 2, width / 2), strict=True):
        table = marked_fit.mpp.mark_cdf("size", values + end, per_draw=True, **at).cdf.values
        np.testing.assert_allclose(found, table.diagonal(axis1=2, axis2=3).reshape(found.shape), atol=1e-5)


def test_one_draw_gets_the_kolmogorov_smirnov_test():
    values = np.random.default_rng(0).beta(1.25, 1, 200)
    verdict, reference = uniformity.judge(values[None], 0.9), stats.kstest(values, "uniform")
    assert verdict.distance + 0.5 / 200 == pytest.approx(reference.statistic)
    assert verdict.p_value == pytest.approx(reference.pvalue, rel=0.1)  # Stephens's approximation, against the exact
    np.testing.assert_allclose(verdict.band[0], np.quantile(values, uniformity.LEVELS, method="hazen"))


@pytest.mark.parametrize("correlation", [0, 0.5, 1])
def test_combined_p_value_keeps_its_level(correlation):
    rng, trials = np.random.default_rng(0), 4000
    scores = np.sqrt(correlation) * rng.normal(size=(trials, 1)) + np.sqrt(1 - correlation) * rng.normal(
        size=(trials, 50)
    )
    rate = np.mean([uniformity.combine(row) < 0.05 for row in stats.norm.cdf(scores)])
    error = 3 * np.sqrt(0.05 * 0.95 / trials)
    assert (0.02 if 0 < correlation < 1 else 0.05 - error) < rate < 0.05 + error


def test_a_point_on_the_boundary_goes_to_a_cell_with_ground():
    window = mpxr.domain.Domain.create(window="POLYGON ((0 0, 2 0, 2 1, 1 1, 1 2, 0 2, 0 0))")
    cells = Subregions(window, {"y": 2, "x": 2})
    found = cells.locate({"x": np.array([1.0, 1.5, 0.5]), "y": np.array([1.5, 1.0, 0.5])})
    assert [cells.boxes[k] for k in found] == [
        {"y": (1, 2), "x": (0, 1)},
        {"y": (0, 1), "x": (1, 2)},
        {"y": (0, 1), "x": (0, 1)},
    ]
