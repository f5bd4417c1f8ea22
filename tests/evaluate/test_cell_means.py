"""A cell holds its mean. The judges are `count` and `mark_total`, which integrate over polygons and use no grid."""

import functools
from pathlib import Path

import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr
from scipy import stats

import mpxr
from mpxr import kernels, priors
from mpxr.transforms import Logit

DATA = Path(__file__).parent / "data"
SHORT = {"chains": 2, "draws": 10, "warmup": 400, "thin": 10, "seed": 0}
RING = shapely.Polygon([(0, 0), (100, 3), (97, 60), (50, 100), (2, 95)], [[(30, 30), (60, 31), (50, 62)]])
# The method's own bound is 0.5% at a wide normal's peak. Users are promised 1% of the total and 2% of a busy cell.
TOTAL, CELL = 2e-3, 1e-2


def fault_and_colony(rng):
    """In a square of 100: a thin diagonal line, a tight colony on the boundary, and a scatter."""
    along = rng.uniform(5, 90, 250)
    line = np.c_[along, 0.8 * along + 4 + rng.normal(0, 0.15, 250)]
    colony = rng.normal([50, 1.9], 0.4, (150, 2))
    points = np.vstack([line, colony, rng.uniform(0, 100, (100, 2))])
    size = np.repeat([10.0, 30.0, 20.0], [250, 150, 100]) + rng.normal(0, 2, 500)
    kind = np.where(rng.random(500) < np.repeat([0.9, 0.1, 0.5], [250, 150, 100]), "a", "b")
    return {"x": points[:, 0], "y": points[:, 1], "size": size, "kind": kind, "time": rng.beta(2, 5, 500) * 10}


def events_in(window, names=("x", "y"), **options):
    table = fault_and_colony(np.random.default_rng(0))
    inside = shapely.contains_xy(window, table["x"], table["y"])
    marks = [name for name in names if name in ("size", "kind")]
    return mpxr.as_events({name: table[name][inside] for name in names}, window=window, marks=marks, **options)


def raster(function, step):
    centres = np.arange(-step / 3, 100 + step, step)
    return xr.DataArray(function(*np.meshgrid(centres, centres)), coords={"y": centres, "x": centres})


@functools.cache
def fit_of(name):
    if name == "marked":
        return events_in(RING, ("x", "y", "size", "kind")).mpp.fit(**SHORT)
    if name == "covariates":
        wet, effort = raster(lambda x, y: np.sin(x / 3) + y / 50, 7), raster(lambda x, y: 1 + (x > 41) + y / 30, 7)
        events = events_in(RING, ("x", "y", "size", "kind"))
        return events.mpp.fit(covariates={"wet": wet}, effort=effort, **SHORT)
    if name == "in time":
        return events_in(RING, ("x", "y", "time"), period=(0, 10)).mpp.fit(**SHORT)
    if name == "paper":
        omega = priors.Wishart(3, 0.02 * np.eye(2))
        kernel = kernels.Normal({"x": Logit(), "y": Logit()}, mean=[0, 0], kappa=0.01, nu=3, omega=omega)
        return events_in(shapely.box(0, 0, 100, 100)).mpp.fit(mpxr.Model(kernel), **SHORT)
    table = fault_and_colony(np.random.default_rng(0))
    west, south, width, height = {"lonlat": (170, 40, 30, 35), "world": (-180, -90, 360, 180)}[name]
    lonlat = {"x": west + table["x"] * width / 100, "y": south + table["y"] * height / 100}
    return mpxr.as_events(lonlat, crs=4326, window=(west, south, west + width, south + height)).mpp.fit(**SHORT)


def cell_boxes(surface, rows, columns):
    x, y = surface.x.values, surface.y.values
    dx, dy = abs(x[1] - x[0]) / 2, abs(y[1] - y[0]) / 2
    return [(x[c] - dx, y[r] - dy, x[c] + dx, y[r] + dy) for r, c in zip(rows, columns, strict=True)]


def busiest(values, count=12):
    return np.unravel_index(np.argsort(-np.nan_to_num(values).ravel())[:count], values.shape)


def assert_cells_are_counts(fit, where, for_count=None, **shared):
    surface = fit.mpp.intensity(**where, **shared).compute()
    events = surface.intensity * surface.cell_area
    count = functools.partial(fit.mpp.count, **shared, **for_count or {})
    np.testing.assert_allclose(events.sum(), count().expected_count, rtol=TOTAL)

    rows, columns = busiest(events.values)
    draws = fit.mpp.intensity(**where, **shared, per_draw=True).intensity.values[..., rows, columns]
    exact = count(region=cell_boxes(surface, rows, columns), per_draw=True)
    area = surface.cell_area.values[rows, columns]
    np.testing.assert_allclose(area, exact.observed_area, rtol=2e-3)
    means = exact.expected_count.values
    np.testing.assert_allclose(draws * area, means, rtol=CELL, atol=1e-3 * means.mean())
    for name, level in (("intensity_lower", 0.05), ("intensity_upper", 0.95)):
        bound = surface[name].values[rows, columns] * area
        np.testing.assert_allclose(bound, np.quantile(means, level, axis=(0, 1)), rtol=CELL, atol=1e-3 * means.mean())


@pytest.mark.parametrize("name", ["marked", "covariates", "paper", "lonlat", "world"])
@pytest.mark.parametrize("shape", [(3, 4), (8, 8), (37, 53), (330, 310)])
def test_cells_are_counts(name, shape):
    assert_cells_are_counts(fit_of(name), {"shape": shape})


def test_a_resolution_that_overhangs_the_window():
    assert_cells_are_counts(fit_of("marked"), {"resolution": 7.3}, given={"kind": "a"})
    assert_cells_are_counts(fit_of("lonlat"), {"resolution": 4})
    assert_cells_are_counts(fit_of("world"), {"resolution": 7})


def test_records_and_scenarios():
    fit = fit_of("covariates")
    assert_cells_are_counts(fit, {"resolution": 9}, recorded=True)
    assert_cells_are_counts(fit, {"resolution": 9}, covariates={"wet": raster(lambda x, y: x / 40, 7)})


def test_a_raster_that_runs_north_to_south_and_round_the_globe():
    like = xr.DataArray(np.zeros((90, 180)), {"lat": np.arange(89, -90, -2.0), "lon": np.arange(-179, 180, 2.0)})
    assert_cells_are_counts(fit_of("lonlat"), {"like": like})
    assert_cells_are_counts(fit_of("world"), {"like": like.assign_coords(lon=like.lon + 180)})


@pytest.mark.parametrize(("name", "crs"), [("lonlat", 3413), ("lonlat", 3832), ("world", 8857), ("world", 6933)])
@pytest.mark.parametrize("shape", [(8, 8), None])
def test_maps_in_another_crs_add_up(name, crs, shape):
    fit = fit_of(name)
    surface = fit.mpp.intensity(crs=crs, shape=shape, interval=None).compute()
    np.testing.assert_allclose((surface.intensity * surface.cell_area).sum(), fit.total_intensity.mean(), rtol=0.01)
    np.testing.assert_allclose(surface.cell_area.sum(), area_of(fit), rtol=0.01)


def area_of(fit):
    """On the ellipsoid, in square kilometres."""
    window = shapely.from_wkb(fit.domain.attrs["window_wkb"])
    west, south, east, north = window.bounds
    degree = shapely.segmentize(shapely.box(0, south, 1, north), 0.05)
    return (east - west) * abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(degree)[0]) / 1e6


def test_cell_areas_are_shapelys_and_are_the_same_in_any_chunks():
    fit = fit_of("marked")
    surface = fit.mpp.intensity(shape=(70, 90))
    rows, columns = np.indices((70, 90)).reshape(2, -1)
    parts = shapely.intersection(RING, shapely.box(*np.transpose(cell_boxes(surface, rows, columns))))
    np.testing.assert_allclose(surface.cell_area.values.ravel(), shapely.area(parts), atol=1e-6)
    assert (surface.intensity.notnull() == (surface.cell_area > 0)).all()
    assert surface.cell_area.chunks and surface.cell_area.attrs["standard_name"] == "cell_area"
    assert surface.intensity.attrs["cell_methods"] == "area: mean"
    assert surface.intensity_upper.attrs["cell_measures"] == "area: cell_area"
    other = fit.mpp.mark_mean("size", shape=(70, 90), chunks=33)
    xr.merge([surface, other], compat="equals")
    np.testing.assert_allclose(fit.mpp.intensity(shape=(70, 90), chunks=33).to_array(), surface.to_array(), rtol=2e-4)


def test_maps_at_times_are_slices_of_the_count():
    fit, times, step = fit_of("in time"), [1.0, 2.5, 11.0], 1e-4
    for shape in ((5, 5), (40, 40)):
        cube = fit.mpp.intensity(shape=shape, time=times, per_draw=True)
        rates = (cube.intensity * cube.cell_area).sum(["x", "y"]).values
        exact = fit.mpp.count(period=[(time - step, time + step) for time in times[:2]], per_draw=True)
        np.testing.assert_allclose(rates[..., :2], exact.expected_count / (2 * step), rtol=TOTAL)
        assert cube.intensity.isel(time=2).isnull().all()
    assert_cells_are_counts(fit, {"shape": (20, 20)}, given={"time": slice(1, 3)})


def test_a_curve_in_time_adds_up_round_a_burst_and_a_gap():
    rng = np.random.default_rng(0)
    times = np.r_[rng.uniform(0, 400, 100), rng.normal(701.3, 0.4, 200)]
    model = mpxr.Model(kernels.Windowed("time", smallest={"time": 0.1}))
    fit = mpxr.as_events({"time": times}, period=[(0, 401), (600, 1024)]).mpp.fit(model, **SHORT)
    curve = fit.mpp.intensity(per_draw=True).intensity
    with pytest.warns(mpxr.InputWarning, match="outside"):
        exact = fit.mpp.count(period=[(start, start + 4) for start in range(0, 1024, 4)], per_draw=True)
    events = curve.values * exact.observed_duration.values
    np.testing.assert_allclose(np.nan_to_num(events), exact.expected_count, rtol=CELL, atol=0.02)
    assert curve.attrs["cell_methods"] == "time: mean"


def test_a_density_that_piles_up_at_the_edge_adds_up():
    times = np.random.default_rng(0).beta(0.4, 1, 300)
    fit = mpxr.as_events({"time": times}, period=(0, 1)).mpp.fit(mpxr.Model(kernels.Beta("time")), **SHORT)
    first_cell = fit.mpp.count(period=(0, 1 / 256)).expected_count
    np.testing.assert_allclose(fit.mpp.intensity().intensity[0] / 256, first_cell, rtol=2 * CELL)


@pytest.mark.parametrize("name", ["marked", "covariates"])
@pytest.mark.parametrize("shape", [(4, 4), (31, 29)])
def test_a_marks_quantities_are_those_of_the_events_in_the_cell(name, shape):
    mpp, grid = fit_of(name).mpp, {"shape": shape, "per_draw": True}
    surface = mpp.intensity(shape=shape).compute()
    rows, columns = busiest((surface.intensity * surface.cell_area).values, 6)
    zones = {"region": cell_boxes(surface, rows, columns), "per_draw": True}
    events = mpp.count(**zones).expected_count.values

    def in_cells(result):
        return next(iter(result.values())).values[..., rows, columns]

    def share(**given):
        return mpp.count(given=given, **zones).expected_count.values / events

    total = mpp.mark_total("size", **zones).mark_total.values
    square = mpp.mark_total("size", np.square, **zones).mark_total.values
    area = surface.cell_area.values[rows, columns]
    np.testing.assert_allclose(in_cells(mpp.intensity(weight="size", **grid)) * area, total, rtol=CELL)
    np.testing.assert_allclose(in_cells(mpp.mark_mean("size", **grid)), total / events, rtol=CELL)
    variance = square / events - (total / events) ** 2
    np.testing.assert_allclose(in_cells(mpp.mark_variance("size", **grid)), variance, rtol=2 * CELL)
    np.testing.assert_allclose(in_cells(mpp.mark_cdf("size", 15, **grid)), share(size=slice(None, 15)), atol=2e-3)
    of_a = in_cells(mpp.mark_probability("kind", **grid))[:, :, 0]
    np.testing.assert_allclose(of_a, share(kind="a"), atol=2e-3)
    risk = in_cells(mpp.relative_risk("kind", "a", normalise=False, **grid))
    np.testing.assert_allclose(risk, share(kind="a") / share(kind="b"), rtol=2 * CELL)

    one_draw = fit_of(name).isel(chain=0, draw=0).mpp
    for cell, median in zip(zones["region"], in_cells(mpp.mark_quantile("size", 0.5, **grid))[0, 0], strict=True):
        below = one_draw.count(region=cell, given={"size": slice(None, median)}).expected_count
        assert float(below / one_draw.count(region=cell).expected_count) == pytest.approx(0.5, abs=CELL)


def test_exceedance_is_of_the_cells_mean():
    mpp = fit_of("marked").mpp
    draws = mpp.intensity(shape=(9, 9), per_draw=True).intensity.compute()
    threshold = float(draws.mean())
    expected = (draws > threshold).mean(["chain", "draw"]).where(draws.notnull().all(["chain", "draw"]))
    np.testing.assert_allclose(mpp.exceedance(threshold, shape=(9, 9)).exceedance, expected, atol=1e-6)


def test_points_are_still_to_be_had():
    mpp = fit_of("marked").mpp
    centres = mpp.intensity(shape=(12, 12), cell_method="point")
    np.testing.assert_array_equal(centres.to_array(), mpp.intensity(x=centres.x.values, y=centres.y.values).to_array())
    assert centres.intensity.attrs["cell_methods"] == "area: point"
    with pytest.raises(mpxr.InputError, match="needs cells"):
        mpp.intensity(x=[1, 2], y=[5, 6], cell_method="mean")
    with pytest.raises(mpxr.InputError, match="'point'"):
        mpp.intensity(cell_method="centre")


@pytest.mark.parametrize("resolution", [1000 / 8, 25, 10, 3])
def test_each_of_six_streets_keeps_its_events(resolution):
    fit = six_streets()
    surface = fit.mpp.intensity(resolution=resolution).compute()
    np.testing.assert_allclose((surface.intensity * surface.cell_area).sum(), fit.total_intensity.mean(), rtol=TOTAL)
    # Observed and expected counts in a cell differ by Poisson noise at most, since the fit has seen these events.
    edges = np.arange(len(surface.x) + 1) * resolution
    observed = np.histogram2d(fit.y, fit.x, [edges, edges])[0]
    expected = (surface.intensity * surface.cell_area).values
    is_busy = expected > 5
    assert (np.abs(observed - expected) / np.sqrt(expected))[is_busy].max(initial=0) < stats.norm.isf(1e-5)


@functools.cache
def six_streets():
    return mpxr.read_events(DATA / "six_streets.csv", window=(0, 0, 1000, 1000)).mpp.fit(**SHORT)
