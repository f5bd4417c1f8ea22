import numpy as np
import pytest
import xarray as xr

import mpxr
from mpxr.evaluate import results, subsets


@pytest.fixture
def evaluated(monkeypatch):
    """The number of values in each block that is evaluated."""
    sizes, evaluate = [], results.evaluate_block

    def counting(field, rows, points, inside, *settings):
        sizes.append(inside.size * (rows.stop - rows.start))
        return evaluate(field, rows, points, inside, *settings)

    monkeypatch.setattr(results, "evaluate_block", counting)
    return sizes


def test_a_huge_grid_costs_what_its_picture_shows(longleaf, evaluated):
    mesh = longleaf.mpp.intensity(resolution=0.02).mpp.plot()[0].collections[0]  # 100 million cells
    assert sum(evaluated) == mesh.get_array().size <= 800**2
    corners = mesh.get_coordinates()
    x, y = ((corners[1:, 1:] + corners[:-1, :-1]) / 2)[np.arange(0, 700, 97), np.arange(0, 700, 97)[::-1]].T
    direct = longleaf.mpp.intensity(x=xr.DataArray(x), y=xr.DataArray(y))["intensity"]
    np.testing.assert_allclose(mesh.get_array()[np.arange(0, 700, 97), np.arange(0, 700, 97)[::-1]], direct, rtol=1e-3)


@pytest.mark.parametrize(
    "select",
    [
        lambda result: result,
        lambda result: result.isel(time=1, kind=2),
        lambda result: result.isel(x=slice(None, 4, -1), kind=slice(None, None, 2)).transpose("x", ...),
        lambda result: result[["probability_upper"]].rename(probability_upper="probability"),
    ],
)
def test_a_selection_is_evaluated_only_at_its_places(survey, evaluated, select):
    times = ["2020-02-01", "2020-07-01"]
    result = select(survey.mpp.mark_probability("kind", shape=(30, 40), time=times, crs=4326, chunks=16))
    every = {"x": slice(1, None, 5), "y": slice(None, None, 3)}
    subset = subsets.compute_subset(result, every)
    assert sum(evaluated) == subset["probability"].size
    xr.testing.assert_allclose(subset, result.compute().isel(every), rtol=1e-3)


@pytest.mark.parametrize(
    "change",
    [lambda s: s * 1e4, lambda s: s / s.sum(), lambda s: s.shift(x=3), lambda s: s.assign_coords(x=s["x"] + 0.1)],
)
def test_a_changed_result_is_drawn_as_changed(longleaf, change, monkeypatch):
    monkeypatch.setattr(subsets, "_SLOW_FROM", 1000)
    result, every = change(longleaf.mpp.intensity(shape=(40, 40))), {"x": slice(None, None, 4)}
    with pytest.warns(mpxr.InputWarning, match="All 1,600 values"):
        xr.testing.assert_allclose(subsets.compute_subset(result, every), result.compute().isel(every))
