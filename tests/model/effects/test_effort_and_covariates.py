import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from scipy import stats

import mpxr
from mpxr.domain import Domain
from mpxr.domain.rasters import values
from mpxr.model.effects import lattice

SQUARE = (0, 0, 100, 100)
CENTRES = np.arange(2.5, 100, 5)
SHORT = {"chains": 2, "draws": 25, "warmup": 300, "thin": 8, "seed": 0}


def raster(function, centres=CENTRES):
    x, y = np.meshgrid(centres, centres)
    return xr.DataArray(function(x, y), coords={"y": centres, "x": centres})


def pattern(rate, seed=0):
    """A Poisson pattern with this rate on each 5 x 5 cell."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rate.values * 25).ravel()
    x, y = (
        np.repeat(each.ravel(), counts) + rng.uniform(-2.5, 2.5, counts.sum()) for each in np.meshgrid(CENTRES, CENTRES)
    )
    return mpxr.as_events({"x": x, "y": y}, window=SQUARE)


EFFORT = raster(lambda x, y: 1 + 9 * (x - 2.5) / 95)
WET = raster(lambda x, y: 500 + 100 * np.sin(x / 4) * np.cos(y / 5))
SOIL = raster(lambda x, y: np.array(["clay", "clay", "peat", "sand"])[((x // 10 + y // 15) % 4).astype(int)])
RASTERS = xr.Dataset({"wet": WET, "soil": SOIL})
RATE = 0.03 * EFFORT * np.exp(0.008 * (WET - 500) + 0.7 * (SOIL == "peat") - 0.5 * (SOIL == "sand"))


@pytest.fixture(scope="module")
def fit():
    return pattern(RATE).mpp.fit(effort=EFFORT, covariates=RASTERS, **SHORT)


def test_doubling_the_effort_halves_the_intensity(fit):
    doubled = fit.mpp.events.mpp.fit(effort=2 * EFFORT, covariates=RASTERS, **SHORT)
    for recorded, ratio in ((False, 0.5), (True, 1)):
        one, other = (each.mpp.intensity(shape=(20, 20), recorded=recorded).to_array() for each in (fit, doubled))
        np.testing.assert_allclose(other, ratio * one, rtol=1e-4)


def test_a_flat_process_seen_through_a_tenfold_gradient_comes_out_flat():
    fit = pattern(0.05 * EFFORT).mpp.fit(effort=EFFORT, **SHORT | {"warmup": 1000})
    by_column = fit.mpp.intensity(resolution=5).intensity.mean("y")
    # Within what the least-watched fifth of the window, with about 170 events, could tell by itself at 3 sd.
    np.testing.assert_allclose(by_column, 0.05, rtol=3 / np.sqrt(170))


def test_coefficients_are_in_the_users_units(fit):
    found = fit.mpp.coefficients()
    assert list(found.covariate.values) == ["wet", "soil=peat", "soil=sand"]
    assert fit.coefficient.dims == ("chain", "draw", "covariate")
    assert (abs(found.coefficient - [0.008, 0.7, -0.5]) < 4 * found.coefficient_sd).all()
    effect = fit.mpp.effect("wet", [450, 550], per_draw=True).effect
    np.testing.assert_allclose(effect[..., 1] / effect[..., 0], np.exp(100 * fit.coefficient[..., 0]))
    assert fit.mpp.effect("soil").effect.sel(soil="clay") == 1


def test_maps_and_counts_agree_draw_by_draw(fit):
    triangle = shapely.Polygon([(10, 10), (90.125, 10), (10, 90.125)])
    for recorded in (True, False):
        cells = (
            fit.mpp.intensity(resolution=0.25, per_draw=True, recorded=recorded).intensity.astype(float).compute() / 16
        )
        counts = fit.mpp.count(region=[shapely.box(*SQUARE), triangle], per_draw=True, recorded=recorded).expected_count
        inside = xr.DataArray(shapely.contains_xy(triangle, *np.meshgrid(cells.x, cells.y)), dims=("y", "x"))
        np.testing.assert_allclose(counts[..., 0], cells.sum(["x", "y"]), rtol=1e-3)
        np.testing.assert_allclose(counts[..., 1], cells.where(inside).sum(["x", "y"]), rtol=3e-3)
        if recorded:
            np.testing.assert_allclose(counts[..., 0], fit.total_intensity)


@pytest.mark.parametrize("options", [{}, {"recorded": True}, {"covariates": {"wet": WET - EFFORT * 20}}])
def test_functionals_describe_the_same_process_as_the_map(fit, options):
    draws = fit.mpp.intensity(resolution=1, per_draw=True, **options)["intensity"].compute()
    mean = draws.mean(["chain", "draw"])
    above = fit.mpp.exceedance(0.04, resolution=1, **options)["exceedance"]
    # Rounding may carry one of the 50 draws across the threshold.
    np.testing.assert_allclose(above, (draws > 0.04).mean(["chain", "draw"]), atol=0.021)
    west = fit.mpp.cumulative_intensity("x", [50], **options)["cumulative_intensity"]
    assert float(west[0]) == pytest.approx(float(mean.sel(x=slice(0, 50)).sum()), rel=0.01)
    totals = draws.sum(["x", "y"])
    urn = fit.mpp.polya_urn_intensity(resolution=1, **options)["intensity"]
    assert float(urn.sum()) == pytest.approx(float(totals.mean()), abs=4 * float(totals.std()) / np.sqrt(totals.size))
    home = fit.mpp.highest_density_region(0.5, cells=100, **options)
    inside = shapely.contains_xy(shapely.from_wkt(home["geometry"].item()), *np.meshgrid(mean["x"], mean["y"]))
    assert float(mean.values[inside].sum() / mean.sum()) == pytest.approx(float(home["share"]), abs=0.02)


def test_a_scenario_is_lazy_and_scales_the_map_by_its_effect(fit):
    wetter = xr.Dataset(
        {"wet": WET.reindex(x=np.arange(0.5, 100), y=np.arange(0.5, 100), method="nearest") + 30}
    ).chunk(40)
    centres = {"resolution": 2, "cell_method": "point", "per_draw": True}
    scenario = fit.mpp.intensity(covariates=wetter, chunks=20, **centres).intensity
    assert scenario.chunks
    ratio = scenario.where(scenario.x % 5 != 0).where(scenario.y % 5 != 0) / fit.mpp.intensity(**centres).intensity
    assert abs(ratio / np.exp(30 * fit.coefficient.sel(covariate="wet")) - 1).max() < 1e-4
    counts = [fit.mpp.count(covariates=each, per_draw=True, recorded=True).expected_count for each in (wetter, None)]
    np.testing.assert_allclose(counts[0] / counts[1], np.exp(30 * fit.coefficient[..., 0]), rtol=1e-3)
    with pytest.raises(mpxr.InputError, match="category that was not fitted"):
        fit.mpp.intensity(covariates={"soil": SOIL.where(SOIL.x > 10, "rock")}).compute()


def test_a_saved_fit_carries_its_rasters(fit, tmp_path):
    fit.to_netcdf(tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc") as stored:
        xr.testing.assert_identical(
            *(each.mpp.intensity(shape=(9, 9), recorded=True).compute() for each in (stored, fit))
        )
        assert stored.mpp.extend(3).coefficient.sizes["draw"] == 28


def test_a_descending_or_dask_backed_raster_gives_the_same_draws(fit, monkeypatch):
    monkeypatch.setattr(values, "_IN_MEMORY", 50)
    flipped = {"effort": EFFORT[::-1].chunk(7), "covariates": RASTERS.isel(y=slice(None, None, -1)).chunk(7)}
    other = fit.mpp.events.mpp.fit(**flipped, **SHORT)
    assert other.exposure_effort.chunks
    np.testing.assert_array_equal(other.coefficient, fit.coefficient)
    np.testing.assert_allclose(*(each.mpp.intensity(shape=(30, 30)).intensity for each in (other, fit)))


def test_a_raster_too_fine_for_the_lattice_keeps_its_thin_transects(monkeypatch):
    monkeypatch.setattr(lattice, "MOST_CELLS", 100)
    effort = raster(lambda x, y: 1.0 * (x % 10 < 1), np.arange(0.5, 100))
    rng = np.random.default_rng(0)
    events = mpxr.as_events(
        {"x": 10 * rng.integers(10, size=600) + rng.random(600), "y": rng.uniform(0, 100, 600)}, window=SQUARE
    )
    surface = events.mpp.fit(effort=effort, **SHORT).mpp.intensity(resolution=1)
    np.testing.assert_allclose(surface.intensity, 0.6, rtol=3 / np.sqrt(60))
    np.testing.assert_array_equal(surface.extrapolated, effort == 0)
    assert "90%" in surface.intensity.attrs["comment"]


def test_a_raster_in_another_crs(fit):
    events, origin = fit.mpp.events, np.array([500_000, 5_500_000])
    moved = mpxr.as_events(
        {"x": events.x.values + origin[0], "y": events.y.values + origin[1]},
        window=(*origin, *(origin + 100)),
        crs="EPSG:32632",
    )
    lon, lat = np.linspace(8.9998, 9.0016, 150), np.linspace(49.6537, 49.6523, 150)
    x, y = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform(*np.meshgrid(lon, lat))
    at = {"x": xr.DataArray(x - origin[0], dims=("lat", "lon")), "y": xr.DataArray(y - origin[1], dims=("lat", "lon"))}
    rasters = (
        RASTERS.assign(effort=EFFORT).sel(at, method="nearest").drop_vars(["x", "y"]).assign_coords(lon=lon, lat=lat)
    )
    found = moved.mpp.fit(effort=rasters.effort, covariates=rasters[["wet", "soil"]], **SHORT).mpp.coefficients()
    assert (abs(found.coefficient - [0.008, 0.7, -0.5]) < 4 * found.coefficient_sd).all()


def test_effort_and_a_covariate_in_time():
    days, rng = pd.date_range("2020-01-01 12:00", periods=200), np.random.default_rng(0)
    hours, warmth = rng.uniform(0, 8, 200), rng.normal(15, 4, 200)
    counts = rng.poisson(2 * hours * np.exp(0.1 * (warmth - 15)))
    time = days.repeat(counts) + pd.to_timedelta(rng.uniform(-12, 12, counts.sum()), "h")
    events = mpxr.as_events({"time": time}, period=("2020-01-01", "2020-07-19"))
    series = xr.Dataset({"hours": ("time", hours), "warmth": ("time", warmth)}, {"time": days})
    fit = events.mpp.fit(effort=series.hours, covariates=series[["warmth"]], **SHORT)
    assert abs(fit.coefficient.mean() - 0.1) < 4 * fit.coefficient.std()
    np.testing.assert_allclose(
        fit.mpp.intensity(time=days).intensity, 2 * np.exp(0.1 * (warmth - 15)), rtol=3 / np.sqrt(160)
    )


def test_gaps_are_reported_and_the_user_chooses():
    events, holed = pattern(RATE), WET.where((abs(WET.x - 50) > 10) | (abs(WET.y - 50) > 10))
    inside = int(((abs(events.x - 50) < 10) & (abs(events.y - 50) < 10)).sum())
    with pytest.raises(mpxr.InputError, match=r"'wet' has no value over 4% .*nearest.*exclude"):
        events.mpp.fit(covariates={"wet": holed})
    for gaps, lost in (("nearest", 0), ("exclude", inside)):
        with pytest.warns(mpxr.InputWarning) as warned:
            fit = events.mpp.fit(covariates={"wet": holed}, gaps=gaps, **SHORT)
        assert "4%" in str(warned[0].message)
        assert fit.sizes["event"] == events.sizes["event"] - lost
        surface = fit.mpp.intensity(resolution=1).intensity
        assert surface.isnull().sum() == (400 if lost else 0)
        assert surface.sum().values == pytest.approx(fit.total_intensity.values.mean(), rel=2e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"effort": EFFORT.where(EFFORT.x < 90, 0)}, r"effort is 0 at \d+ events"),
        ({"effort": EFFORT - 2}, "effort is negative"),
        ({"effort": EFFORT.assign_coords(x=CENTRES + 1000)}, "effort misses the window"),
        ({"effort": EFFORT.values}, "DataArray"),
        ({"covariates": {"flat": WET * 0 + 3}}, "'flat' is constant"),
        ({"covariates": {"wet": WET.expand_dims(band=2)}}, "'band'"),
        ({"effort": EFFORT, "gaps": "fill"}, "gaps="),
        ({"effort": EFFORT, "model": mpxr.Model(mpxr.kernels.Normal(["x", "y"]))}, "Windowed"),
    ],
)
def test_bad_rasters_are_named(arguments, cause):
    with pytest.raises(mpxr.InputError, match=cause):
        pattern(RATE).mpp.fit(**arguments)


def test_cell_coverage_matches_shapely():
    shape = shapely.Point(5.2, 4.1).buffer(3.7) - shapely.box(4.5, 3, 6.25, 5)
    cells = lattice.Lattice(0.5, 0.0, 1.0, 0.5, 10, 18)
    centres = cells.centres()
    boxes = shapely.box(centres["x"] - 0.5, centres["y"] - 0.25, centres["x"] + 0.5, centres["y"] + 0.25)
    np.testing.assert_allclose(cells.coverage(shape), shapely.area(boxes & shape) / 0.5, atol=1e-9)


@pytest.mark.parametrize("in_time", [False, True])
@pytest.mark.filterwarnings("ignore:.*heaps")
def test_the_sampler_is_calibrated_against_its_prior(in_time):
    """Simulation-based calibration: a value drawn from the prior ranks uniformly among the draws that its data give."""
    window = shapely.Polygon([(0, 0), (100, 10), (90, 100), (20, 70)])
    effort = EFFORT * xr.DataArray([1, 3, 0.5], {"time": [1, 3, 5]}) ** (EFFORT.y / 50) if in_time else EFFORT
    where = {"window": window} | ({"period": (0, 6)} if in_time else {})
    start = mpxr.as_events(Domain.create(**where).sample(30, np.random.default_rng(0)), **where)
    model = mpxr.Model(alpha=mpxr.priors.Gamma(4, 2), coefficient_sd=0.7, tolerance=1e-3)
    rasters = {"effort": effort, "covariates": {"wet": WET, "slope": raster(lambda x, y: y)}}
    prior = start.mpp.fit(model, chains=1, draws=1, warmup=0, **rasters).mpp.prior(draws=100, seed=0)
    ranks = []
    for replicate in range(100):
        truth = prior.isel(chain=0, draw=replicate)
        events = truth.mpp.simulate(count=30, seed=replicate)
        fit = events.mpp.fit(prior.mpp.model, chains=1, draws=7, warmup=150, thin=60, seed=replicate, **rasters)
        ranks.append((fit.coefficient.values[0] < truth.coefficient.values).sum(axis=0))
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column // 2, minlength=4)).pvalue > 1e-3
