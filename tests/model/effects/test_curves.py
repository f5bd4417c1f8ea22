import numpy as np
import pytest
import shapely
import xarray as xr
from scipy import stats

import mpxr
from mpxr.domain import Domain
from mpxr.inference import run
from tests.model.effects.habitats import (
    LAND,
    LOG_RATE,
    SHORT,
    SQUARE,
    assert_curve_is,
    calibration_p_values,
    coefficients_and_scales,
    events_of,
    log_effect,
    niche,
    sites,
)

EVENTS = events_of(sites(LOG_RATE, 1500, seed=0))
FEW = EVENTS.isel(event=slice(150))
TINY = {"chains": 1, "draws": 4, "warmup": 20, "thin": 2, "seed": 0}
TEMPERATURES = np.linspace(10, 20, 6)


@pytest.fixture(scope="module")
def fit():
    return EVENTS.mpp.fit(covariates=LAND, effects="smooth", **SHORT)


def test_curves_recover_a_hump_and_a_line(fit):
    assert_curve_is(fit, "temp", TEMPERATURES, niche(TEMPERATURES))
    rain = np.linspace(650, 950, 5)
    assert_curve_is(fit, "rain", rain, 0.004 * rain)
    found = fit.mpp.coefficients()
    assert list(found.covariate.values) == ["soil=peat", "soil=sand"]
    assert (abs(found.coefficient - [0.7, 0]) < 4 * found.coefficient_sd).all()


def test_importance_is_the_spread_of_each_effect_and_a_useless_one_shrinks(fit):
    found = fit.mpp.importance(per_draw=True).importance
    assert list(found.covariate.values) == ["temp", "rain", "soil", "noise"]
    over_cells = log_effect(fit, "temp", LAND.temp.values.ravel()).std(axis=-1)
    # It is worked out on a sample of 20,000 places.
    np.testing.assert_allclose(found.sel(covariate="temp"), over_cells, rtol=4 / np.sqrt(20_000))
    # Unpenalised, each of its ten columns would add a variance of 1 / events.
    assert found.sel(covariate="noise").mean() < np.sqrt(10 / 1500)


def test_the_map_is_the_mixture_times_the_curves(fit):
    draw = fit.isel(chain=0, draw=0)
    cells = draw.mpp.intensity(resolution=2.5, interval=None).intensity
    assert float(cells.sum()) * 2.5**2 == pytest.approx(float(draw.total_intensity), rel=2e-3)
    west = draw.mpp.count(region=shapely.box(0, 0, 40, 100), interval=None).expected_count
    assert float(cells.sel(x=slice(0, 40)).sum()) * 2.5**2 == pytest.approx(float(west), rel=2e-3)
    cooler = draw.mpp.intensity(resolution=2.5, interval=None, covariates={"temp": LAND.temp - 1}).intensity
    after, before = (draw.mpp.effect("temp", each.values.ravel()).effect.values for each in (LAND.temp - 1, LAND.temp))
    np.testing.assert_allclose((cooler / cells).transpose("y", "x").values.ravel(), after / before, rtol=1e-3)


@pytest.mark.parametrize("shift", [0, 0.9])
def test_simulated_events_follow_the_map(shift):
    """With a shift, the rasters share no grid, so the lattice hides some of their detail."""
    rasters = {
        "temp": LAND.temp,
        "rain": LAND.rain.pad(x=1, mode="edge").assign_coords(x=np.arange(-1.25, 102, 2.5) + shift),
    }
    draw = FEW.mpp.fit(covariates=rasters, effects="smooth", **TINY).isel(chain=0, draw=0)
    cells = draw.mpp.intensity(resolution=5, interval=None).intensity.values.astype(float)
    events = draw.mpp.simulate(count=40_000, seed=0)
    counts, _, _ = np.histogram2d(events.y, events.x, 20, [[0, 100]] * 2)
    assert stats.chisquare(counts.ravel(), 40_000 * cells.ravel() / cells.sum()).pvalue > 1e-3


def test_beyond_the_fitted_range_a_curve_is_level_and_cells_are_marked(fit):
    top = float(LAND.temp.max())
    curve = fit.mpp.effect("temp", [top, top + 1, top + 100])
    np.testing.assert_allclose(curve.effect, curve.effect[0])
    assert curve.extrapolated.values.tolist() == [False, True, True]
    assert not fit.mpp.intensity(resolution=2.5).extrapolated.any()
    warmer, held = ({"temp": each} for each in (LAND.temp + 3, (LAND.temp + 3).clip(max=top)))
    maps = [fit.mpp.intensity(resolution=2.5, covariates=each) for each in (warmer, held)]
    np.testing.assert_allclose(maps[0].intensity, maps[1].intensity, rtol=1e-5)
    np.testing.assert_array_equal(maps[0].extrapolated, LAND.temp + 3 > top)


def test_a_saved_fit_keeps_its_curves(fit, tmp_path):
    fit.mpp.to_netcdf(tmp_path / "fit.nc")
    stored = mpxr.open_dataset(tmp_path / "fit.nc")
    assert stored.mpxr_fit.format_version == 2
    xr.testing.assert_identical(stored.mpp.effect("temp"), fit.mpp.effect("temp"))
    xr.testing.assert_identical(*(each.mpp.intensity(shape=(9, 9)).compute() for each in (stored, fit)))
    xr.testing.assert_equal(*(each.mpp.extend(2).windowed_coefficient for each in (stored, fit)))


def test_pausing_does_not_change_the_draws(monkeypatch):
    arguments = {"covariates": LAND, "effects": {"temp": "smooth"}, **TINY}
    unbroken = FEW.mpp.fit(**arguments)
    assert list(unbroken.covariate.values) == ["rain", "noise", "soil=peat", "soil=sand"]
    resize = run.Run._resize_batch

    def pause_after_each_batch(self, *_):
        self.snapshot, self._chain = self.paused().snapshot, None
        resize(self, 1, 1.0)

    monkeypatch.setattr(run.Run, "_resize_batch", pause_after_each_batch)
    xr.testing.assert_equal(FEW.mpp.fit(**arguments).windowed_coefficient, unbroken.windowed_coefficient)


def test_collinear_covariates_are_accepted_with_a_warning():
    rasters = {"rain": LAND.rain, "noise": LAND.noise, "inches": LAND.rain / 25.4 + 1}
    events = events_of(sites(0.004 * LAND.rain, 600, seed=1))
    with pytest.warns(mpxr.InputWarning, match=r"\['rain', 'inches'\] are collinear"):
        fit = events.mpp.fit(covariates=rasters, **SHORT)
    together = fit.coefficient.sel(covariate="rain") + fit.coefficient.sel(covariate="inches") / 25.4
    assert abs(together.mean() - 0.004) < 4 * together.std()
    # The data say nothing of their difference, so it keeps the prior's sd, as 100 or so independent draws show it.
    difference = (fit.windowed_coefficient[..., 0] - fit.windowed_coefficient[..., 2]) / np.sqrt(2)
    assert float(difference.std()) == pytest.approx(2.5, rel=4 / np.sqrt(2 * 100))


def test_the_check_says_when_a_line_fits_badly():
    events, rasters = EVENTS.isel(event=slice(500)), LAND[["temp", "rain", "soil"]]
    checks = events.mpp.fit(covariates=rasters, **SHORT).mpp.check(max_draws=4, max_events=200)
    assert not checks.passed.sel(check="line in temp")
    assert "A line fits temp" in checks.attrs["comment"]
    mended = events.mpp.fit(covariates=rasters, effects={"temp": "smooth"}, **SHORT).mpp.check(
        max_draws=4, max_events=200
    )
    assert mended.passed.sel(check=mended.kind == "line").to_series().to_dict() == {"line in rain": True}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"effects": "smooth"}, "needs covariates"),
        ({"covariates": LAND, "effects": "spline"}, "'spline', which is not a choice"),
        ({"covariates": LAND, "effects": ["temp"]}, "not a choice"),
        ({"covariates": LAND, "effects": {"tmp": "smooth"}}, "'tmp', which is not a covariate"),
    ],
)
def test_bad_effects_are_named(arguments, cause):
    with pytest.raises(mpxr.InputError, match=cause):
        FEW.mpp.fit(**arguments)


def test_a_narrow_niche_far_from_the_mean_keeps_a_useful_band():
    events = events_of(sites(-0.5 * ((LAND.temp - 20) / 0.3) ** 2, 300, seed=0))
    fit = events.mpp.fit(covariates=LAND[["temp"]], effects="smooth", **SHORT)
    temperatures = np.linspace(19.4, 20.6, 5)
    assert_curve_is(fit, "temp", temperatures, -0.5 * ((temperatures - 20) / 0.3) ** 2)
    peak = fit.mpp.effect("temp", [20])
    assert 1 < peak.effect_lower < peak.effect_upper < 2 * peak.effect_lower
    surface = fit.mpp.intensity(resolution=2.5).intensity
    assert float(surface.sum()) * 2.5**2 == pytest.approx(float(fit.total_intensity.mean()), rel=2e-3)


def test_a_covariate_of_two_values_can_be_smooth():
    is_peat = 1.0 * (LAND.soil == "peat")
    fit = events_of(sites(is_peat, 400, seed=2)).mpp.fit(covariates={"peat": is_peat}, effects="smooth", **SHORT)
    step = np.diff(log_effect(fit, "peat", [0, 1]))
    assert abs(step.mean() - 1) < 4 * step.std() < 1
    with pytest.raises(mpxr.InputError, match="only curves"):
        fit.mpp.coefficients()


MONTHS = xr.DataArray(np.arange(6.0), {"time": np.arange(6) + 0.5})
RAINFALL = (np.sin(LAND.x / 3 + 2 * MONTHS) * np.cos(LAND.y / 4 - MONTHS)).transpose("time", "y", "x")


def test_a_covariate_may_vary_in_space_and_time(tmp_path):
    rng = np.random.default_rng(0)
    cells = np.exp(-2 * (RAINFALL - 0.3) ** 2).to_dataframe("rate").reset_index()
    table = cells.sample(1200, replace=True, weights="rate", random_state=rng)[["time", "y", "x"]]
    events = mpxr.as_events(table + rng.uniform(-1, 1, table.shape) * [0.5, 1.25, 1.25], window=SQUARE, period=(0, 6))
    events.mpp.fit(covariates={"rain": RAINFALL}, effects="smooth", **SHORT).mpp.to_netcdf(tmp_path / "fit.nc")
    fit = mpxr.open_dataset(tmp_path / "fit.nc")
    rain = np.linspace(-0.7, 0.9, 5)
    assert_curve_is(fit, "rain", rain, -2 * (rain - 0.3) ** 2)

    draw = fit.isel(chain=0, draw=0)
    times = np.arange(0.025, 6, 0.05)
    cube = draw.mpp.intensity(time=times, resolution=2.5, interval=None).intensity.compute() * 0.05
    counts = draw.mpp.count(region=shapely.box(0, 0, 50, 100), period=(1.5, 4), interval=None).expected_count
    assert float(cube.sel(x=slice(0, 50), time=slice(1.5, 4)).sum()) * 2.5**2 == pytest.approx(float(counts), rel=5e-3)
    over_period = draw.mpp.intensity(resolution=2.5, interval=None).intensity
    np.testing.assert_allclose(over_period, cube.sum("time"), rtol=2e-2)


@pytest.mark.filterwarnings("ignore:.*(heaps|slivers)")
def test_the_sampler_is_calibrated_against_its_prior():
    """With a map, a series and a series of maps; curves, a line and categories; effort, and a polygon."""
    where = {"window": shapely.Polygon([(0, 0), (100, 10), (90, 100), (20, 70)]), "period": (0, 6)}
    start = mpxr.as_events(Domain.create(**where).sample(30, np.random.default_rng(0)), **where)
    coarse = {"x": slice(1, None, 4), "y": slice(1, None, 4)}
    rasters = {"temp": LAND.temp[coarse], "soil": LAND.soil[coarse], "rain": RAINFALL[coarse], "light": np.cos(MONTHS)}
    shapes = {"temp": "smooth", "soil": "smooth", "rain": "smooth"}
    arguments = {"covariates": rasters, "effects": shapes, "effort": LAND.noise[coarse]}
    p_values = calibration_p_values(start, arguments, coefficients_and_scales, replicates=80)
    assert p_values.min() > 1e-3 / len(p_values)
