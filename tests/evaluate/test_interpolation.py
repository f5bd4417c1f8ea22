"""Grids are interpolated from a few of their cells. Scattered places never are, and SciPy vouches for those."""

import numpy as np
import pytest
import shapely
import xarray as xr
from scipy import stats

import mpxr
from mpxr import kernels
from mpxr.transforms import Identity, Logit
from tests.evaluate.conftest import SHORT
from tests.evaluate.reference import assert_close_above_floor, logit_normal_terms, one_draw, windowed_terms

FEW = SHORT | {"draws": 2}
AT_CENTRES = {"per_draw": True, "cell_method": "point"}
pytestmark = pytest.mark.filterwarnings("ignore::mpxr.ConvergenceWarning")


def at_each_cell(grid):
    x, y = np.meshgrid(grid.x.values, grid.y.values)
    return {"x": xr.DataArray(x.ravel(), dims="cell"), "y": xr.DataArray(y.ravel(), dims="cell")}


def assert_grid_matches_cells(ask, floor=1e-9, **where):
    (grid,) = ask(per_draw=True, cell_method="point", **where).compute().data_vars.values()
    shared = {name: value for name, value in where.items() if name in ("time", "crs")}
    (cells,) = ask(per_draw=True, **at_each_cell(grid), **shared).data_vars.values()
    cells = cells.transpose(..., "cell").values.reshape(grid.shape)
    np.testing.assert_array_equal(np.isnan(grid), np.isnan(cells))
    counted = abs(cells) > floor * np.nanmax(abs(cells))
    assert counted.mean() > 0.1
    np.testing.assert_allclose(grid.values[counted], cells[counted], rtol=1e-4)


@pytest.mark.parametrize("side", [100, 700])
def test_whole_maps_match_scipy(default_fit, paper_fit, side):
    for fit, terms in ((default_fit, lambda *each: windowed_terms(*each, 200.0**2)), (paper_fit, logit_normal_terms)):
        fast, one = fit.isel(chain=1, draw=5).mpp.intensity(shape=(side, side), **AT_CENTRES), one_draw(fit, 1, 5)
        exact = sum(terms(one, fast.x.values, fast.y.values))
        assert_close_above_floor(fast.intensity, one.total_intensity.item() * exact)


@pytest.mark.parametrize("spacing", ["random", "shuffled", "repeated", "reversed", "gapped"])
def test_uneven_axes_are_not_trusted(default_fit, spacing):
    rng, even = np.random.default_rng(0), np.linspace(120, 180, 200)
    x = {
        "random": np.sort(rng.uniform(120, 180, 200)),
        "shuffled": rng.permutation(even),
        "repeated": np.repeat(even[::10], 10),
        "reversed": even[::-1],
        "gapped": np.append(np.linspace(1, 3, 90), np.linspace(190, 199, 110)),
    }[spacing]
    fast, one = default_fit.isel(chain=0, draw=3).mpp.intensity(x=x, y=even, per_draw=True), one_draw(default_fit, 0, 3)
    assert_close_above_floor(fast.intensity, one.total_intensity.item() * windowed_terms(one, x, even, 200.0**2).sum(0))


@pytest.mark.parametrize("crs", [None, "EPSG:3460"])
def test_curved_grids(crs):
    fit = mpxr.datasets.quakes()[["depth"]].mpp.fit(**FEW)
    assert_grid_matches_cells(fit.mpp.intensity, shape=(400, 400), crs=crs)


@pytest.mark.parametrize("width", [6, 60])
def test_windows_with_a_hole(width):
    pines, window = mpxr.datasets.longleaf(), shapely.Point(100, 100).buffer(95).boundary.buffer(width)
    inside = shapely.contains_xy(window, pines.x.values, pines.y.values)
    table = {name: pines[name].values[inside] for name in ("x", "y", "dbh")}
    fit = mpxr.as_events(table, marks=["dbh"], window=window).mpp.fit(**FEW)
    assert_grid_matches_cells(fit.mpp.intensity, shape=(400, 400))
    assert_grid_matches_cells(lambda **where: fit.mpp.mark_cdf("dbh", [5, 40], **where), shape=(300, 300))


@pytest.mark.parametrize("kernel", [kernels.Beta, kernels.Sarmanov])
def test_features_that_bend(kernel):
    fit = mpxr.datasets.longleaf().drop_vars("dbh").mpp.fit(mpxr.Model(kernel(["x", "y"])), **FEW)
    assert_grid_matches_cells(fit.mpp.intensity, shape=(400, 400))


@pytest.mark.parametrize("side", [12, 200])
def test_layers_in_time(side):
    table = mpxr.datasets.longleaf().to_dataframe().assign(time=np.random.default_rng(0).beta(2, 5, 584))  # simulated
    fit = mpxr.as_events(table, window=(0, 0, 200, 200), period=(0, 1)).mpp.fit(**FEW)
    assert_grid_matches_cells(fit.mpp.intensity, shape=(side, side), time=np.linspace(0.05, 0.9, 5))


@pytest.mark.parametrize("name", ["default_fit", "log_fit", "paper_fit"])
@pytest.mark.parametrize(
    ("query", "arguments", "given"),
    [
        ("intensity", (), slice(30, None)),
        ("mark_density", ("dbh", [2.5, 8, 30, 45, 60, 75, 150]), None),
        ("mark_cdf", ("dbh", [2.1, 30]), None),
        ("mark_mean", ("dbh",), None),
        ("mark_mean", ("dbh",), slice(10, 40)),
    ],
)
def test_marks(request, name, query, arguments, given):
    mpp = request.getfixturevalue(name).isel(draw=[4]).mpp
    given = given and {"dbh": given}
    assert_grid_matches_cells(lambda **where: getattr(mpp, query)(*arguments, given=given, **where), shape=(350, 350))


def test_a_mean_that_is_linear_in_the_place_matches_scipy():
    pines, variables = mpxr.datasets.longleaf(), {"x": Logit(), "y": Logit(), "dbh": Identity()}
    fit = pines.mpp.fit(mpxr.Model(kernels.Normal(variables)), **FEW)
    fast, one = fit.isel(chain=0, draw=1).mpp.mark_mean("dbh", shape=(300, 300), **AT_CENTRES), one_draw(fit, 0, 1)
    weights = logit_normal_terms(one, fast.x.values, fast.y.values)
    logits = np.stack(np.meshgrid(*(stats.logistic.ppf(fast[axis].values / 200) for axis in "xy")), axis=-1)
    means = [
        mean[2] + (logits - mean[:2]) @ np.linalg.solve(covariance[:2, :2], covariance[:2, 2])
        for mean, covariance in zip(one.normal_mean.values, one.normal_covariance.values, strict=True)
    ]
    exact = (weights * means).sum(0) / weights.sum(0)
    np.testing.assert_allclose(fast.mark_mean, exact, rtol=1e-4, atol=1e-4 * pines.dbh.std().item())


@pytest.mark.parametrize("interval", [0.9, 0.2, 0.995])
def test_bounds_of_many_draws_are_exact(interval):
    fit = mpxr.datasets.longleaf().mpp.fit(**SHORT | {"draws": 150, "thin": 2})
    where = {"x": np.linspace(100, 200, 150), "y": np.linspace(120, 140, 70)}
    each = fit.mpp.intensity(per_draw=True, **where).intensity.values.reshape(-1, 70, 150).astype(float)
    summary = fit.mpp.intensity(interval=interval, **where)
    bounds = np.quantile(each, [0.5 - interval / 2, 0.5 + interval / 2], axis=0)
    np.testing.assert_allclose([summary.intensity_lower, summary.intensity_upper], bounds, rtol=1e-6)
