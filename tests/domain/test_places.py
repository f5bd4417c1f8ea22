"""The places of a query: their labels, their blocks, and the fast paths against exact ones."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rioxarray  # noqa: F401
import shapely
import xarray as xr
from dask.base import tokenize

from mpxr import InputError
from mpxr.domain import Domain, resolve_places
from tests.domain.reference import plane_crs

BLOB = shapely.Point(50, 25).buffer(25).difference(shapely.Point(55, 25).buffer(7)).union(shapely.box(0, 0, 9, 9))
PLAIN = Domain.create(window=BLOB, units="m", period=[("2020-01-01", "2020-03-15"), ("2020-06-01", "2020-12-31")])
FIJI = Domain.create(window=(165, -39, 189, -10), crs=4326)
UTM = Domain.create(window=(580_000, 674_000, 586_000, 679_000), crs=32632)


def evaluate(places, chunk=10**9):
    out = {name: np.empty(places.shape) for name in (*places.axes, "inside")}
    for slices in itertools.product(*([slice(i, i + chunk) for i in range(0, n, chunk)] for n in places.shape)):
        points, inside = places.block(slices)
        for name, values in {**points, "inside": inside}.items():
            assert values.ndim == len(places.dims) and np.isfinite(values).all()
            out[name][slices] = values
    return out | {"inside": out["inside"] == 1}


def test_defaults():
    assert resolve_places(PLAIN).axes == ("y", "x") and resolve_places(PLAIN).shape == (171, 256)
    times = resolve_places(Domain.create(period=(0, 256))).coords["time"].values
    np.testing.assert_allclose(times, np.arange(256) + 0.5)


def test_arrays_make_a_grid_and_scalars_drop_their_dimension():
    places = resolve_places(PLAIN, x=[5, 40, 55], y=25, time=["2020-02-01", "2020-04-01"])
    assert (places.dims, places.shape, places.axes) == (("time", "x"), (2, 3), ("time", "y", "x"))
    assert evaluate(places)["inside"].tolist() == [[False, True, False], [False] * 3]
    point = resolve_places(PLAIN, x=5, y=5, time="2020-01-03")
    assert point.dims == () and evaluate(point) == {"time": 2, "y": 5, "x": 5, "inside": True}
    assert evaluate(resolve_places(PLAIN, x=[5, 15, 50, 80]))["inside"].tolist() == [True, False, True, False]
    assert resolve_places(PLAIN, time="2020-01-03").axes == ("time",)


def test_dataarrays_make_scattered_points_and_keep_their_labels():
    x = xr.DataArray([5, 55, np.nan], {"site": list("abc")})
    places = resolve_places(PLAIN, x=x, y=x.copy(data=[5, 25, 5]))
    assert places.dims == ("site",) and list(places.coords["site"].values) == list("abc")
    assert evaluate(places, 2)["inside"].tolist() == [True, False, False]
    x, y = (xr.DataArray(a, dims=("j", "i")) for a in np.random.default_rng(0).uniform(0, 60, (2, 9, 7)))
    inside = evaluate(resolve_places(PLAIN, x=x.T, y=y), 4)["inside"]
    assert (inside == shapely.intersects_xy(BLOB, x.values, y.values)).all()


def test_the_grid_mask_matches_shapely_in_any_order_and_chunking():
    rng = np.random.default_rng(1)
    x, y = np.append(rng.uniform(-5, 80, 150), [0, 9, np.nan]), np.append(rng.uniform(-5, 55, 120), [0, 9, np.nan])
    for chunk in (37, 1000):
        inside = evaluate(resolve_places(PLAIN, x=x, y=y), chunk)["inside"]
        assert (inside == shapely.intersects_xy(BLOB, x, y[:, None])).all()


def test_a_huge_grid_is_light_and_separable():
    places = resolve_places(PLAIN, shape=(100_000, 100_000))
    blob = pickle.dumps(places)
    assert len(blob) < 5e6 and tokenize(pickle.loads(blob)) == tokenize(places)
    points, inside = pickle.loads(blob).block((slice(512, 1024), slice(0, 256)))
    assert (points["y"].shape, points["x"].shape, inside.tolist()) == ((512, 1), (1, 256), [[True]])


@pytest.mark.parametrize(
    ("domain", "crs"),
    [
        (FIJI, 4326),
        (FIJI, 3832),
        (FIJI, 3857),
        (UTM, 4326),
        (Domain.create(window=(-180, 70, 180, 90), crs=4326), 4326),
        (Domain.create(window=(-1e6, -1e6, 1e6, 1e6), crs=3413), 4326),
    ],
)
def test_reprojected_grids_match_proj_under_any_chunking(domain, crs):
    places = resolve_places(domain, shape=(320, 330), crs=crs)
    whole, pieces = evaluate(places), evaluate(places, 107)
    assert all((whole[name] == pieces[name]).all() for name in whole)
    grid = np.meshgrid(places.coords["x"].values, places.coords["y"].values)
    u, v = pyproj.Transformer.from_crs(crs, plane_crs(domain), always_xy=True).transform(*grid)
    inside = shapely.intersects_xy(shapely.from_wkb(domain.window.wkb), u, v)
    assert inside.any() and (whole["inside"] != inside).sum() <= 2  # centres within the boundary's tolerance
    assert np.hypot(whole["x"] - u, whole["y"] - v)[inside].max() < 1e-9 * np.sqrt(domain.area)


def test_like_keeps_a_world_rasters_coordinates_order_and_crs():
    lat, lon = np.arange(89.75, -90, -0.5), np.arange(-179.75, 180, 0.5)
    places = resolve_places(FIJI, like=xr.DataArray(np.zeros((720, 360)), {"lon": lon, "lat": lat}))
    assert places.dims == ("y", "x") and (places.coords["y"].values == lat).all() and "spatial_ref" in places.coords
    expected = ((lat > -39) & (lat < -10))[:, None] & ((lon > 165) | (lon < -171))
    assert (evaluate(places, 200)["inside"] == expected).all()


def test_gdal_and_rioxarray_read_the_grid(tmp_path):
    places = resolve_places(UTM, resolution=(50, 100))
    north = np.broadcast_to(places.coords["y"].values[:, None], places.shape)
    ds = xr.Dataset({"north": (places.dims, north, {"grid_mapping": "spatial_ref"})}, places.coords)
    assert ds.rio.crs.to_epsg() == 32632 and ds.rio.transform() == ds.rio.transform(recalc=True)
    ds.to_netcdf(tmp_path / "map.nc")
    with rasterio.open(f"netcdf:{tmp_path / 'map.nc'}:north") as raster:
        assert raster.crs.to_epsg() == 32632 and tuple(raster.bounds) == (580_000, 674_000, 586_000, 679_000)
        assert next(raster.sample([(581_010, 674_120)]))[0] == 674_125
    assert Domain.from_dataset(xr.Dataset(coords=resolve_places(UTM, crs=4326).coords)) == UTM


def test_a_frequency_gives_a_cube():
    places = resolve_places(PLAIN, resolution=5, time="MS")
    assert places.dims == ("time", "y", "x") and places.shape == (12, 10, 15)
    assert (places.coords["time"].values == pd.date_range("2020-01-01", periods=12, freq="MS")).all()
    assert evaluate(places, 5)["inside"].any(axis=(1, 2)).tolist() == [1, 1, 1, 0, 0, 1, 1, 1, 1, 1, 1, 1]


@pytest.mark.parametrize(
    ("domain", "where", "message"),
    [
        (FIJI, {"x": [170]}, "come together"),
        (FIJI, {"x": [-20], "y": [170]}, "latitude"),
        (FIJI, {"resolution": 1000}, "degrees"),
        (FIJI, {"time": [1]}, "no time"),
        (PLAIN, {"resolution": 1, "shape": (2, 2)}, "only one"),
        (PLAIN, {"resolution": -1}, "positive"),
        (PLAIN, {"resolution": 1e-12}, "limit"),
        (PLAIN, {"shape": (2.5, 2)}, "whole numbers"),
        (PLAIN, {"crs": 4326}, "no CRS"),
        (PLAIN, {"x": np.ones((2, 2))}, "DataArrays"),
        (PLAIN, {"x": ["a"]}, "not numeric"),
        (PLAIN, {"x": []}, "empty"),
        (PLAIN, {"x": xr.DataArray([1, 2]), "y": xr.DataArray([1, 2, 3])}, "disagree"),
        (PLAIN, {"time": "fortnightly"}, "frequency"),
        (PLAIN, {"time": "1ms"}, "longer"),
        (Domain.create(period=(0, 1)), {"resolution": 1}, "no x and y"),
    ],
)
def test_bad_places_are_named(domain, where, message):
    with pytest.raises(InputError, match=message):
        resolve_places(domain, **where)
