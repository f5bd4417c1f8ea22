"""A picture of a huge grid is prompt, keeps narrow peaks, and shows the cells that the result really holds."""

import numpy as np
import pytest
import xarray as xr

import mpxr
from mpxr.evaluate import evaluation, overviews
from mpxr.evaluate.cells import means
from mpxr.evaluate.overviews import overview
from mpxr.evaluate.subsets import find_subsets
from tests.plot.conftest import short_fit


@pytest.fixture
def evaluated(monkeypatch):
    """The number of values inside the window, in each block that is evaluated."""
    sizes, evaluate = [], evaluation.evaluate_block

    def counting(field, rows, *arguments):
        values = evaluate(field, rows, *arguments)
        if arguments[0].inside.size > 1:  # one more place gives the variance of the unoccupied components
            sizes.append(values.shape[1] * arguments[0].inside.sum())
        return values

    monkeypatch.setattr(evaluation, "evaluate_block", counting)
    monkeypatch.setattr(means, "evaluate_block", counting)
    return sizes


def test_a_huge_grid_costs_what_its_picture_shows(longleaf, evaluated):
    mesh = longleaf.mpp.intensity(resolution=0.02).mpp.plot()[0].collections[0]  # 100 million cells
    shown = mesh.get_array()
    assert sum(evaluated) == shown.size <= 800**2
    np.testing.assert_allclose(mesh.get_coordinates()[[0, -1], [0, -1]], [[0, 0], [200, 200]], atol=1e-9)
    np.testing.assert_allclose(shown, longleaf.mpp.intensity(shape=shown.shape)["intensity"], rtol=1e-3)


SELECTIONS = {
    "whole": lambda result: result,
    "scalars": lambda result: result.isel(time=1, kind=2),
    "reversed": lambda result: result.isel(x=slice(None, 4, -1), kind=slice(None, None, 2)).transpose("x", ...),
    "listed": lambda result: result.isel(x=[33, 2, 17, 3], time=[2, 0]),
    "sorted": lambda result: result.sortby("y", ascending=False),
    "rolled": lambda result: result.roll(x=7),
    "relabelled": lambda result: result.assign_coords(x=result["x"].values[::-1], kind=["a", "b", "c"]),
    "renamed": lambda result: result[["probability_upper"]].rename(probability_upper="probability", x="y", y="x"),
}
TIMES = ["2020-02-01", "2020-07-01", "2020-09-01"]


@pytest.mark.parametrize("select", SELECTIONS.values(), ids=SELECTIONS)
def test_a_dry_run_finds_the_cells_that_computing_gives(survey, evaluated, select):
    result = survey.mpp.mark_probability("kind", shape=(30, 40), time=TIMES, crs=4326, chunks=16)
    selected = select(result)["probability"]
    (subset,) = find_subsets([selected.data])
    assert not evaluated
    stack = result.compute().to_dataarray().values
    dropped = [axis for axis in range(stack.ndim) if axis not in subset.axes]
    found = stack[np.ix_(*subset.positions)].transpose(*subset.axes, *dropped)
    np.testing.assert_array_equal(found.reshape(selected.shape), selected)


def test_a_selection_is_evaluated_only_on_its_blocks(survey, evaluated):
    fine, coarse = (survey.mpp.mark_probability("kind", shape=shape, time=TIMES) for shape in [(60, 80), (15, 20)])
    choice = {"kind": [2, 0], "time": 1, "y": slice(None, None, -1)}
    shown = overview(fine.isel(choice | {"x": slice(8, 48)}).transpose("x", ...), {"x": 10, "y": 15})
    assert shown["probability"].size == 2 * 10 * 15
    assert sum(evaluated) == shown["probability"].count()
    expected = coarse.isel(choice | {"x": slice(2, 12)}).transpose("x", ...).drop_vars("cell_area", errors="ignore")
    xr.testing.assert_allclose(shown, expected, rtol=1e-3, atol=1e-6)


def test_every_nth_cell_is_averaged_as_it_is(longleaf):
    sparse = longleaf.mpp.intensity(shape=(64, 64)).isel(x=slice(None, None, 4), y=slice(None, None, 4))
    shown = overview(sparse, {"x": 8, "y": 8})
    np.testing.assert_allclose(shown["intensity"], sparse["intensity"].coarsen(x=2, y=2).mean(), rtol=1e-3)


@pytest.fixture(scope="module")
def street():
    """Simulated: 200 events along a street that is far narrower than a block, and lies between blocks' centres."""
    rng = np.random.default_rng(0)
    table = {"x": rng.normal(405, 2, 200), "y": rng.uniform(0, 1000, 200)}
    return short_fit(mpxr.as_events(table, x="x", y="y", window=(0, 0, 1000, 1000)))


CENTRES = np.arange(0.05, 1000, 0.1)


@pytest.mark.parametrize(
    "where", [{"resolution": 0.1}, {"resolution": 0.1, "cell_method": "point"}, {"x": CENTRES, "y": CENTRES[::-1]}]
)
def test_blocks_of_a_huge_lazy_grid_keep_a_thin_street(street, evaluated, where):
    shown = overview(street.mpp.intensity(**where, interval=None), {"x": 10, "y": 10})
    assert sum(evaluated) == 100
    counted = street.mpp.count(region=(400, 0, 500, 1000))["expected_count"]
    assert float(shown["intensity"].sel(x=450, method="nearest").sum()) * 100**2 == pytest.approx(
        float(counted), rel=0.01
    )


def test_a_transect_of_a_huge_grid_is_evaluated_in_blocks(street, evaluated):
    shown = overview(street.mpp.intensity(resolution=0.1, interval=None).isel(y=5000), {"x": 100})
    assert sum(evaluated) == 100 and shown["intensity"].idxmax() == pytest.approx(405)


def test_a_surface_that_has_no_cell_means_is_drawn_at_the_blocks_centres(longleaf):
    fine, coarse = (longleaf.mpp.residuals(shape=(side, side), simulations=19)[["residual"]] for side in (40, 8))
    np.testing.assert_allclose(overview(fine, {"x": 8, "y": 8})["residual"], coarse["residual"], rtol=1e-4)


@pytest.mark.parametrize(
    "relabel", [lambda x: x[::-1], lambda x: np.roll(x, 8), lambda x: x + 8 * (x[1] - x[0]), lambda x: x / 1000]
)
def test_relabelling_moves_the_labels_and_no_values(longleaf, relabel):
    surface = longleaf.mpp.intensity(shape=(40, 40))
    moved = surface.assign_coords(x=relabel(surface["x"].values)).isel(x=slice(8, 32))
    shown = overview(moved, {"x": 6, "y": 10})
    blocks = longleaf.mpp.intensity(shape=(10, 10)).isel(x=slice(2, 8))
    np.testing.assert_allclose(shown["intensity"], blocks["intensity"], rtol=1e-3)
    np.testing.assert_allclose(shown["x"], moved["x"].values.reshape(6, 4).mean(axis=1))


def with_one_cell_set(surface):
    surface["intensity"][25, 25] = 7
    return surface


@pytest.mark.parametrize(
    "change",
    [
        lambda surface: surface * 1e4,
        lambda surface: surface / surface.sum(),
        lambda surface: surface.shift(x=3),
        lambda surface: surface.where(surface["x"] < 100),
        lambda surface: surface.persist(),
        with_one_cell_set,
    ],
)
def test_a_changed_result_is_drawn_as_changed(longleaf, change, monkeypatch):
    monkeypatch.setattr(overviews, "_SLOW_FROM", 1000)
    result = change(longleaf.mpp.intensity(shape=(40, 40), chunks=10))
    with pytest.warns(mpxr.InputWarning, match="All 1,600 values"):
        shown = overview(result, {"x": 10})
    np.testing.assert_allclose(shown["intensity"], result["intensity"].compute().coarsen(x=4).mean(), rtol=1e-5)


def test_blocks_keep_a_street_one_cell_wide():
    rng = np.random.default_rng(0)
    street, area = np.zeros((101, 101)), rng.uniform(0.1, 1, (101, 101))
    street[:, [3, 57, 100]] = 50
    coords = {"y": np.arange(101.0), "x": np.arange(101.0), "cell_area": (("y", "x"), area)}
    shown = overview(xr.Dataset({"intensity": (("y", "x"), street)}, coords), {"x": 26, "y": 26})
    block_area = np.pad(area, (0, 3)).reshape(26, 4, 26, 4).sum(axis=(1, 3))
    assert (shown["intensity"] * block_area).sum() == pytest.approx((street * area).sum())
    np.testing.assert_allclose(shown["x"], np.arange(1.5, 104, 4))


def test_a_long_curve_keeps_its_dates_and_its_spike():
    days = np.datetime64("2020-01-01", "ns") + np.arange(100) * np.timedelta64(1, "D")
    shown = overview(xr.Dataset({"intensity": ("time", 1.0 * (np.arange(100) == 41))}, {"time": days}), {"time": 20})
    np.testing.assert_array_equal(shown["time"], days[2::5])
    assert shown["intensity"].sel(time=days[42]) == pytest.approx(0.2)
