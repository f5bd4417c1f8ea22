"""score(), against the public queries."""

import numpy as np
import pyproj
import pytest
import xarray as xr

import mpxr
from tests.diagnostics import patterns


@pytest.fixture(scope="module")
def held():
    return patterns.marked_hill(np.random.default_rng(1), 60)


def density(fit, events):
    return fit.mpp.intensity(x=events.x, y=events.y, per_draw=True).intensity.compute() / fit.total_intensity


@pytest.mark.parametrize("floor", [0, 0.001, 0.5])
def test_location_score_is_the_gain_over_uniform(marked_fit, held, floor):
    expected = np.log((1 - floor) * density(marked_fit, held).mean(["chain", "draw"]) * patterns.NOTCHED.area + floor)
    result = marked_fit.mpp.score(held, floor=floor)
    np.testing.assert_allclose(result.event_location_score, expected, atol=1e-4)
    assert result.location_score == pytest.approx(expected.mean().item(), abs=1e-4)
    assert result.location_score_se == pytest.approx(expected.std(ddof=1).item() / np.sqrt(expected.size), rel=1e-3)


def test_location_and_one_mark_make_the_joint_density(marked_fit, held):
    cases = held.drop_vars("size").isel(event=held.kind.values == "case")
    joint = marked_fit.mpp.intensity(x=cases.x, y=cases.y, given={"kind": "case"}, per_draw=True).intensity
    expected = np.log((joint / marked_fit.total_intensity).mean(["chain", "draw"]) * patterns.NOTCHED.area)
    np.testing.assert_allclose(marked_fit.mpp.score(cases).event_score, expected, atol=1e-4)


@pytest.mark.parametrize("precision", [None, {"size": 0.0}])
def test_numeric_mark_is_scored_across_its_step_and_missing_ones_are_skipped(marked_fit, held, precision):
    result = marked_fit.mpp.score(mpxr.as_events(held, precision=precision))
    scores, first = result.event_mark_score.sel(mark="size"), int(held["size"].notnull().argmax("event"))
    event = held.isel(event=[first])
    value, at = event["size"].item(), {"x": event.x, "y": event.y, "per_draw": True}
    if precision:
        own = marked_fit.mpp.mark_density("size", value, **at).density
    else:
        own = marked_fit.mpp.mark_cdf("size", [value - 0.25, value + 0.25], **at).cdf.diff("size") / 0.5
    assert scores[first] == pytest.approx(
        np.log(own.compute().weighted(density(marked_fit, event)).mean().item()), abs=1e-4
    )
    np.testing.assert_array_equal(scores.isnull(), held["size"].isnull())
    assert result.mark_score.sel(mark="size") == pytest.approx(np.nanmean(scores))
    assert result.score == pytest.approx((result.location_score + result.event_mark_score.sum() / scores.size).item())


def test_a_smaller_window_or_period_is_normalised_over(square_fit, coal_fit):
    events = patterns.spatial(np.array([[1.0, 2.0], [4.0, 4.0]]), (0, 0, 5, 6))
    share = square_fit.mpp.count(region=(0, 0, 5, 6), per_draw=True).expected_count / square_fit.total_intensity
    expected = np.log((density(square_fit, events) / share).mean(["chain", "draw"]) * 30)
    np.testing.assert_allclose(square_fit.mpp.score(events).event_score, expected, atol=1e-4)
    late = mpxr.as_events({"time": [1890.0]}, time="time", period=(1880, 1900), time_units="year")
    rate = coal_fit.mpp.intensity(time=1890.0, per_draw=True).intensity
    ratio = rate * 20 / coal_fit.mpp.count(period=(1880, 1900), per_draw=True).expected_count
    result = coal_fit.mpp.score(late)
    assert result.score == pytest.approx(np.log(ratio.values.mean()), abs=1e-4) and result.score_se.isnull()


def test_events_in_another_crs_score_the_same():
    points = 1000 * patterns.hill(np.random.default_rng(0), 200) + [500_000, 5_500_000]
    window = (500_000, 5_500_000, 510_000, 5_510_000)
    events = mpxr.as_events({"x": points[:, 0], "y": points[:, 1]}, x="x", y="y", window=window, crs=32632)
    fit = events.mpp.fit(seed=0, **patterns.QUICK)
    lon, lat = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(*points.T)
    geopandas = pytest.importorskip("geopandas")
    outline = geopandas.GeoSeries([mpxr.domain.Domain.from_dataset(events).user_window], crs=32632)
    moved = mpxr.as_events({"x": lon, "y": lat}, x="x", y="y", window=outline, crs=4326)
    np.testing.assert_allclose(fit.mpp.score(moved).event_score, fit.mpp.score(events).event_score, atol=1e-3)


def test_categories_are_matched_by_name(marked_fit, held):
    controls = held.drop_vars("size").isel(event=held.kind.values == "control")
    anew = patterns.spatial(np.column_stack([controls.x, controls.y]), patterns.NOTCHED, kind=controls.kind.values)
    xr.testing.assert_allclose(marked_fit.mpp.score(anew), marked_fit.mpp.score(controls))


def test_an_impossible_event_is_reported():
    rng = np.random.default_rng(0)
    fit = patterns.temporal(rng.uniform(0, 100, 50), size=rng.lognormal(size=50)).mpp.fit(seed=0, **patterns.QUICK)
    with pytest.warns(mpxr.InputWarning, match="1 held-out event"):
        result = fit.mpp.score(patterns.temporal([10.0, 20.0], size=[1.0, -1.0]))
    assert result.score == -np.inf and np.isfinite(result.location_score)


POINT = np.array([[2.0, 2.0]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: patterns.spatial(POINT), "window lies outside"),
        (lambda: patterns.spatial(POINT[:0], patterns.NOTCHED), "no events"),
        (lambda: patterns.spatial(POINT, patterns.NOTCHED, kind=["other"]), "kind='other'"),
        (lambda: patterns.spatial(POINT, patterns.NOTCHED, kind=[1.5]), "categorical mark in the fit"),
        (lambda: mpxr.as_events({"x": [2], "y": [2]}, x="x", y="y", window=patterns.NOTCHED, units="km"), "one unit"),
        (mpxr.datasets.quakes, "has a CRS"),
        (mpxr.datasets.coal, "none can be scored"),
        (lambda: {"x": [2]}, "not a set of events"),
    ],
)
def test_unsuitable_events_are_refused(marked_fit, make, message):
    with pytest.raises(mpxr.InputError, match=message):
        marked_fit.mpp.score(make())
