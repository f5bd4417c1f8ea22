"""A query that misses the domain altogether says so, and names the likely slip."""

import warnings

import numpy as np
import pytest
import xarray as xr

from mpxr import InputWarning
from mpxr.domain import Domain, resolve_places
from mpxr.domain.misplaced import warn_if_outside

UTM = Domain.create(window=(400_000, 5_500_000, 420_000, 5_520_000), crs=32633, period=("2021-01-01", "2022-01-01"))
LONLAT = Domain.create(window=(13.6, 49.6, 13.9, 49.9), crs=4326)
PLAIN = Domain.create(window=(0, 0, 100, 10), period=[(0, 1), (2, 3)])
FAR_RASTER = xr.DataArray(np.zeros((3, 3)), {"y": [50.0, 51, 52], "x": [0.0, 1, 2]})


@pytest.mark.parametrize(
    ("domain", "where", "advice"),
    [
        (UTM, {"x": 5_510_000, "y": 410_000}, "swapped"),
        (UTM, {"x": 13.75, "y": 49.75}, 'crs="EPSG:4326"'),
        (UTM, {"x": 49.75, "y": 13.75}, 'swapped.*crs="EPSG:4326"'),
        (UTM, {"x": 410, "y": 5510}, "multiplied by 1,000"),
        (UTM, {"x": 410_000, "y": 5_510_000, "crs": 32634}, "leave crs= out"),
        (UTM, {"x": 1_530_000, "y": 6_403_000}, 'crs="EPSG:3857"'),
        (UTM, {"time": "2019-06-01"}, "2019-06-01.*outside the period.*2021-01-01"),
        (LONLAT, {"x": [49.7, 49.8], "y": [13.7, 13.8]}, "swapped"),
        (PLAIN, {"x": -500, "y": 500}, "Check the coordinates"),
        (PLAIN, {"x": [200, 300]}, "x 200 to 300"),
        (PLAIN, {"x": np.linspace(200, 300, 5000), "y": np.linspace(0, 10, 5000)}, "outside the window"),
        (PLAIN, {"like": FAR_RASTER}, "swapped"),
        (PLAIN, {"time": [1.2, 1.8]}, "has gaps"),
    ],
)
def test_the_slip_is_named(domain, where, advice):
    with pytest.warns(InputWarning, match=advice):
        warn_if_outside(resolve_places(domain, **where))


@pytest.mark.parametrize(
    "where",
    [
        {"x": [50, 500], "y": 5, "time": [0.5, 9]},
        {"x": np.linspace(0, 1e6, 10_001), "y": np.linspace(0, 1e5, 10_001)},
        {"resolution": 19},
    ],
)
def test_one_place_inside_is_enough(where):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warn_if_outside(resolve_places(PLAIN, **where))
