import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from scipy import stats

import mpxr
from tests.model.effects.habitats import (
    LAND,
    LOG_RATE,
    SHORT,
    assert_curve_is,
    calibration_p_values,
    coefficients_and_scales,
    events_of,
    niche,
    sites,
)

NAMES = ["temp", "rain", "soil"]
# Recorders favour the east, and warm places.
LOG_BIAS = LAND.x / 40 + 0.15 * LAND.temp
RECORDS = sites(LOG_RATE + LOG_BIAS, 600, seed=0)
TARGET_GROUP = sites(LOG_BIAS, 6000, seed=1)
EVENTS = events_of(RECORDS, covariates=NAMES)
FEW, SOME = RECORDS[:60], TARGET_GROUP[:600]
TINY = {"chains": 1, "draws": 4, "warmup": 20, "thin": 2, "seed": 0}


def at(table, names=NAMES):
    columns = table.to_xarray()
    return {"x": columns.x, "y": columns.y, "covariates": columns[names]}


@pytest.fixture(scope="module")
def fit():
    return EVENTS.mpp.fit(background=TARGET_GROUP, effects="smooth", **SHORT)


def test_a_background_that_shares_the_bias_removes_it(fit):
    temperatures = np.linspace(12, 20, 5)
    assert_curve_is(fit, "temp", temperatures, niche(temperatures))
    surface = fit.mpp.intensity(resolution=2.5, covariates=LAND[NAMES])
    ratio = np.log(surface.intensity) - LOG_RATE
    # The bias differs by 1.25 between the halves. The western one has about 130 events.
    assert abs(ratio.sel(x=slice(50, 100)).mean() - ratio.sel(x=slice(0, 50)).mean()) < 4 / np.sqrt(130)
    assert surface.intensity.units == "relative"


def test_adding_the_events_to_a_small_background_does_not_flatten_a_line():
    """Unweighted, these 1,000 events among 4,000 points would take about a quarter off the slope."""
    events = events_of(sites(0.01 * LAND.rain, 1000, seed=2), covariates=["rain"])
    flat = mpxr.Model(alpha=1e-6)
    slope = events.mpp.fit(flat, background=sites(0 * LAND.rain, 4000, seed=3), **SHORT).coefficient
    assert abs(slope.mean() - 0.01) < 4 * slope.std() < 0.002


def test_predictions_are_the_stated_formula(fit):
    """In one draw, each component shares its weight among the points as normal x exp(effects) x the point's weight."""
    draw = fit.isel(chain=0, draw=0)
    points = pd.DataFrame({name: draw[f"exposure_background_{name}"] for name in ("x", "y", "weight")})
    points["temp"], points["rain"], soil = (draw[f"exposure_background_value{k}"].values for k in range(3))
    by_soil = draw.mpp.effect("soil").effect
    points["soil"] = by_soil.soil.values[soil.astype(int)]
    gain = by_soil.values[soil.astype(int)]
    for name in ("temp", "rain"):
        gain = gain * draw.mpp.effect(name, points[name].values).effect.values
    expected = np.zeros(len(points))
    for index in np.flatnonzero(draw.weight.values):
        mean, covariance = draw.windowed_space_mean.values[index], draw.windowed_space_covariance.values[index]
        is_flat = np.isinf(covariance).any()
        rate = gain * (1 if is_flat else stats.multivariate_normal(mean, covariance).pdf(points[["x", "y"]]))
        expected += draw.weight.values[index] * rate / (rate @ points.weight)
    found = draw.mpp.intensity(**at(points), interval=None).intensity
    np.testing.assert_allclose(found, expected, rtol=1e-3)
    in_west = draw.mpp.count(region=shapely.box(0, 0, 50, 100), recorded=True, interval=None).expected_count
    assert float(in_west / draw.total_intensity) == pytest.approx((expected * points.weight)[points.x < 50].sum(), 1e-3)


def test_values_at_points_and_rasters_agree(fit):
    places = at(SOME)
    from_table = fit.mpp.intensity(**places).compute()
    xr.testing.assert_allclose(fit.mpp.intensity(**places | {"covariates": LAND[NAMES]}), from_table, rtol=1e-5)
    xr.testing.assert_identical(fit.mpp.intensity(**places | {"covariates": SOME}).compute(), from_table)
    from_columns = events_of(FEW, covariates=NAMES[:2]).mpp.fit(background=SOME, **TINY)
    from_rasters = events_of(FEW).mpp.fit(background=SOME[["x", "y"]], covariates=LAND[NAMES[:2]], **TINY)
    np.testing.assert_allclose(from_rasters.coefficient, from_columns.coefficient, rtol=1e-3)


def test_one_place_may_be_asked_about_under_many_values(fit):
    table = pd.DataFrame({"x": 50.0, "y": 50.0, "temp": [12, 16, 20, 40], "rain": 800, "soil": "clay"})
    found = fit.mpp.intensity(**at(table), per_draw=True)
    effect = fit.mpp.effect("temp", table.temp.values, per_draw=True).effect.values
    np.testing.assert_allclose(found.intensity / found.intensity[..., 0], effect / effect[..., :1], rtol=1e-4)
    assert found.extrapolated.values.tolist() == [0, 0, 0, 1]


def test_a_tight_cluster_in_a_hole_of_the_background_stays_bounded():
    rng = np.random.default_rng(0)
    points = pd.DataFrame(rng.uniform(0, 100, (1000, 2)), columns=["x", "y"])
    points = points[np.hypot(points.x - 50, points.y - 50) > 25]
    table = pd.concat([points[:20], pd.DataFrame(rng.normal(50, 0.01, (20, 2)), columns=["x", "y"])])
    with pytest.warns(mpxr.InputWarning, match="20 of the 40 events are far from every background point"):
        fit = events_of(table).mpp.fit(background=points, **SHORT)
    peak = fit.mpp.intensity(x=50, y=50, per_draw=True).intensity
    # At most, all the records fall on those 20 places.
    assert 0.25 < np.median(peak.values) / ((len(points) + 20) / 20) < 1


def test_a_saved_fit_keeps_its_background_and_can_be_checked(fit, tmp_path):
    fit.mpp.to_netcdf(tmp_path / "fit.nc")
    stored = mpxr.open_dataset(tmp_path / "fit.nc")
    xr.testing.assert_identical(*(each.mpp.intensity(**at(SOME)).compute() for each in (stored, fit)))
    xr.testing.assert_identical(stored.mpp.events, EVENTS)
    assert stored.mpp.extend(1).sizes["draw"] == fit.sizes["draw"] + 1
    assert stored.mpp.check(max_draws=10).passed.all()
    held_out = sites(LOG_RATE + LOG_BIAS, 100, seed=4)
    score = stored.mpp.score(events_of(held_out, covariates=NAMES), floor=0).location_score
    assert float(score) == pytest.approx(float(np.log(stored.mpp.intensity(**at(held_out)).intensity).mean()), abs=1e-3)


def test_other_events_in_another_crs_serve_as_a_background():
    def placed(table):
        return table.assign(x=500_000 + 100 * table.x, y=5_500_000 + 100 * table.y)

    events = mpxr.as_events(placed(FEW), x="x", y="y", covariates=NAMES, crs=32632)
    others = mpxr.as_events(placed(SOME), x="x", y="y", covariates=NAMES, crs=32632)
    lon, lat = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(others.x.values, others.y.values)
    in_degrees = mpxr.as_events(SOME.assign(x=lon, y=lat), x="x", y="y", covariates=NAMES, crs=4326)
    fits = [events.mpp.fit(background=each, **TINY) for each in (placed(SOME), others, in_degrees)]
    xr.testing.assert_identical(fits[0].coefficient, fits[1].coefficient)
    np.testing.assert_allclose(*(np.sort(each.exposure_background_x) for each in fits[1:]), atol=1e-6)


def test_with_no_window_the_background_sets_it_and_points_may_lie_anywhere():
    events = mpxr.as_events(FEW[FEW.x > 60], x="x", y="y", covariates=NAMES)
    fit = events.mpp.fit(background=SOME, **TINY)
    assert fit.sizes["exposure_background_place"] == len(SOME) + events.sizes["event"]
    assert np.isfinite(fit.mpp.intensity(**at(SOME)).intensity).all()
    with pytest.warns(mpxr.InputWarning, match="well beyond the background"):
        assert np.isfinite(fit.mpp.intensity(**at(SOME.assign(x=SOME.x + 40))).intensity).all()
    with pytest.warns(mpxr.InputWarning, match="background points are outside"):
        mpxr.as_events(events, window=(50, 0, 100, 100)).mpp.fit(background=SOME, **TINY)


def test_a_background_with_times_removes_a_bias_in_time():
    rng = np.random.default_rng(0)
    records, others = (
        table.assign(time=10 * rng.beta(4, 1, len(table))) for table in (SOME[:300], TARGET_GROUP[:3000])
    )
    fit = events_of(records, time="time", period=(0, 10)).mpp.fit(background=others, **SHORT)
    relative = fit.mpp.intensity(resolution=20, time=[6, 9.5]).intensity.mean(["x", "y"])
    # The records are four times as dense at the later time. About 50 lie near the earlier one.
    np.testing.assert_allclose(relative, 1, rtol=3 / np.sqrt(50))


def test_missing_values_may_be_left_out():
    with pytest.warns(mpxr.InputWarning, match="1 (events|background points) lack a value"):
        events = events_of(FEW.assign(temp=FEW.temp.where(FEW.index != 3)), covariates=NAMES)
        fit = events.mpp.fit(background=SOME.assign(soil=SOME.soil.where(SOME.index != 7)), gaps="exclude", **TINY)
    assert fit.sizes["event"] == len(FEW) - 1
    assert fit.sizes["exposure_background_place"] == len(FEW) + len(SOME) - 2


@pytest.mark.parametrize(
    ("records", "arguments", "cause"),
    [
        (FEW.assign(temp=FEW.temp.where(FEW.index != 3)), {}, "'temp' is missing at 1 of the 60 events.* row 3"),
        (FEW, {"background": SOME.assign(soil=None)}, "'soil' is missing at 600 of the 600 background"),
        (FEW, {"background": SOME.drop(columns="rain")}, "no column 'rain'"),
        (FEW, {"background": SOME.drop(columns="x")}, "no coordinates"),
        (FEW, {"background": SOME[:0]}, "0 rows"),
        (FEW, {"background": SOME.assign(x=SOME.x + 1000)}, "background misses the events: none of its"),
        (FEW, {"background": SOME[SOME.x < 25].assign(y=lambda t: t.y / 4)}, "misses the events: .* far outside"),
        (FEW, {"background": SOME.assign(temp=10 * SOME.temp)}, "misses the events in the covariate 'temp'"),
        (FEW, {"effort": LAND.noise}, "Give only one"),
        (FEW, {"covariates": LAND[["temp"]]}, "both a raster and a column"),
    ],
)
def test_a_bad_background_is_named(records, arguments, cause):
    with pytest.raises(mpxr.InputError, match=cause):
        events_of(records, covariates=NAMES).mpp.fit(**{"background": SOME, **arguments})


def test_columns_with_no_background_are_not_ignored_in_silence():
    with pytest.warns(mpxr.InputWarning, match="are not used.*background="):
        events_of(FEW, covariates=NAMES).mpp.fit(**TINY)


@pytest.mark.parametrize(
    ("query", "arguments", "cause"),
    [
        ("intensity", {}, "only at its events and background points"),
        ("intensity", at(SOME, NAMES[:2]), r"knows \['soil'\] only"),
        ("intensity", at(SOME.assign(soil="rock")), "category that was not fitted, 'rock'"),
        ("intensity", {"covariates": LAND[NAMES].assign(soil=LAND.soil.where(LAND.x > 9, "rock"))}, "not fitted"),
        ("intensity", at(SOME.assign(rain=SOME.rain.where(SOME.index != 5))), "'rain' is missing at 1 .* position 5"),
        ("intensity", {"x": SOME.x.values, "y": SOME.y.values, "covariates": SOME}, "DataArrays on one dimension"),
        ("intensity", at(SOME) | {"covariates": FEW}, "Give one each"),
        ("intensity", at(SOME) | {"recorded": True}, "fall only on its points"),
        ("count", {}, "relative, so it has no total"),
        ("k_function", {}, "background leaves unknown"),
    ],
)
def test_what_a_relative_intensity_cannot_give_is_refused(fit, query, arguments, cause):
    with pytest.raises(mpxr.InputError, match=cause):
        getattr(fit.mpp, query)(**arguments)


@pytest.mark.filterwarnings("ignore:.*heaps")
def test_the_sampler_is_calibrated_against_its_prior():
    """The events fall on the background's own points, as a species' records do among its group's."""
    points = TARGET_GROUP[:300]
    start = events_of(points[:30], covariates=["temp", "rain"])
    arguments = {"background": points, "effects": {"temp": "smooth"}}
    p_values = calibration_p_values(start, arguments, coefficients_and_scales, replicates=80)
    assert p_values.min() > 1e-3 / len(p_values)
