"""Components that no event chose leave no spots, and their share of the mean and of the variance stays right."""

from pathlib import Path

import numpy as np
import pytest
import shapely
import xarray as xr

import mpxr
from mpxr import kernels

DATA = Path(__file__).parent / "data"


@pytest.fixture(scope="module")
def colonies():
    events = mpxr.read_events(DATA / "two_colonies.csv", window=(0, 0, 10_000, 10_000))
    return events.mpp.fit(chains=2, draws=100, warmup=400, thin=4, seed=0)


def test_empty_ground_is_smooth(colonies):
    surface = colonies.mpp.intensity().compute()
    events = shapely.MultiPoint(np.c_[colonies.x, colonies.y])
    is_empty = ~shapely.contains_xy(events.buffer(1000), *np.meshgrid(surface.x, surface.y))
    for name in ("intensity", "intensity_sd"):
        values = surface[name].values[is_empty]
        assert values.max() < 10 * np.median(values)
    raw = colonies.mpp.intensity(cell_method="point").intensity.values[is_empty]
    assert raw.max() > 100 * np.median(raw)
    np.testing.assert_allclose(
        (surface.intensity * surface.cell_area).sum(), colonies.total_intensity.mean(), rtol=1e-3
    )


@pytest.mark.parametrize("in_time", [False, True])
def test_the_mean_and_variance_are_those_of_the_draws(in_time):
    """In a prior every atom is unoccupied. Averaged over the map, the raw draws' noise is small enough to judge by."""
    window, rng = shapely.Polygon([(0, 0), (10, 0), (10, 7), (4, 10), (0, 10)]), np.random.default_rng(0)
    table = {"x": rng.uniform(0, 10, 30), "y": rng.uniform(0, 7, 30)} | ({"time": rng.random(30)} if in_time else {})
    events = mpxr.as_events(table, window=window, period=(0, 1) if in_time else None)
    smallest = {"space": 0.3} | ({"time": 0.1} if in_time else {})
    prior = events.mpp.prior(mpxr.Model(kernels.Windowed(list(table), smallest=smallest)), draws=3000, seed=0)
    where = {"shape": (24, 24)} | ({"time": np.arange(0.05, 1, 0.1)} if in_time else {})
    surface = prior.mpp.intensity(**where).compute()
    draws = prior.mpp.intensity(per_draw=True, **where).intensity.astype(float).compute()

    level = float(prior.total_intensity.mean()) / window.area
    np.testing.assert_allclose(surface.intensity.values[surface.intensity.notnull()], level, rtol=1e-4)
    places = [dim for dim in draws.dims if dim not in ("chain", "draw")]
    squared_gaps = ((draws - level) ** 2).weighted(surface.cell_area).mean(places).values.ravel()
    error = squared_gaps.std() / np.sqrt(squared_gaps.size)
    variance = float((surface.intensity_sd**2).weighted(surface.cell_area).mean())
    # Beside Monte Carlo error, a cell is stood in for by a normal, which errs by up to 10% when it is an atom's size.
    assert abs(variance - squared_gaps.mean()) < 4 * error + 0.1 * variance
    assert variance > 5 * float(prior.total_intensity.var()) / window.area**2


def test_one_draw_is_mapped_as_it_is(colonies):
    one = colonies.isel(chain=0, draw=0).mpp
    xr.testing.assert_allclose(one.intensity().intensity, one.intensity(per_draw=True).intensity)
