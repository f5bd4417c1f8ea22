"""What is written lands in the right place when GDAL reads it back, and no file is open when it is replaced."""

import os
import subprocess
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pyproj
import pytest
import rasterio
import rioxarray  # noqa: F401
import shapely
import xarray as xr

import mpxr
from mpxr import io
from mpxr.domain import Domain
from mpxr.domain.rasters import rasters_in
from tests.domain.rasters.samples import read_at
from tests.io.samples import surface

BRIEF = {"seed": 0, "chains": 1, "draws": 5, "warmup": 20, "thin": 1}
ROTATED_POLE = "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +o_lon_p=0 +lon_0=18 +datum=WGS84"


def fit_in(window, **where):
    x, y = np.random.default_rng(0).uniform(window[:2], window[2:], (40, 2)).T
    return mpxr.as_events({"x": x, "y": y}, window=window, **where).mpp.fit(**BRIEF)


@pytest.fixture(scope="module")
def fit():
    return fit_in((-6, 45, 6, 55), crs=4326)


def read_back(path):
    with rasterio.open(f"netcdf:{path}:intensity" if path.suffix == ".nc" else path) as file:
        return file.crs and pyproj.CRS(file.crs.to_wkt(version="WKT2_2019")), tuple(file.bounds), file.read(1)


@pytest.mark.parametrize("units", ["km", "ft", None])
def test_an_x_between_180_and_360_is_not_taken_for_longitude(tmp_path, units):
    fit = fit_in((100, 0, 300, 60), units=units)
    part = fit.mpp.intensity(resolution=10).sel(x=slice(200, None))
    part.mpp.to_netcdf(tmp_path / "part.nc")
    fit.mpp.intensity(like=part).to_netcdf(tmp_path / "by_xarray.nc")
    part.assign_coords(x=part.x.assign_attrs(axis="X")).mpp.to_netcdf(tmp_path / "as_rioxarray_clips.nc")
    for name in ("part.nc", "by_xarray.nc", "as_rioxarray_clips.nc"):
        assert read_back(tmp_path / name)[1] == pytest.approx((200, 0, 300, 60))


@pytest.mark.parametrize("crs", [ROTATED_POLE, "+proj=eqearth +lon_0=150 +datum=WGS84", "EPSG:8857"])
@pytest.mark.filterwarnings("ignore:GeoTIFF cannot hold")
def test_a_geotiff_keeps_any_crs(fit, tmp_path, crs):
    result, path = fit.mpp.intensity(shape=(6, 8), crs=crs), tmp_path / "map.tif"
    result.mpp.to_geotiff(path)
    found, bounds, _ = read_back(path)
    assert found.equals(crs, ignore_axis_order=True) and bounds[0] == pytest.approx(result.rio.bounds()[0])
    fit.mpp.intensity(shape=(6, 8)).mpp.to_geotiff(path)
    assert read_back(path)[0].to_epsg() == 4326 and os.listdir(tmp_path) == ["map.tif"]


def test_a_second_file_for_the_crs_is_announced(fit, tmp_path):
    with pytest.warns(mpxr.InputWarning, match=r"map\.tif\.aux\.xml"):
        fit.mpp.intensity(shape=(6, 8), crs=ROTATED_POLE).mpp.to_geotiff(tmp_path / "map.tif")


def test_a_clipped_result_keeps_its_crs(fit, tmp_path):
    clipped = fit.mpp.intensity(resolution=1).rio.clip([shapely.box(0, 46, 4, 50)])
    for write in (clipped.to_netcdf, clipped.mpp.to_netcdf):
        write(tmp_path / "map.nc")
        crs, bounds, _ = read_back(tmp_path / "map.nc")
        assert crs.to_epsg() == 4326 and bounds == pytest.approx((0, 46, 4, 50))
        assert xr.load_dataset(tmp_path / "map.nc").intensity.rio.crs.to_epsg() == 4326


@pytest.mark.parametrize("name", ["map.tif", "map.nc"])
def test_a_map_like_a_raster_with_float32_coordinates(tmp_path, name):
    lon, lat = 170 + (np.arange(120) + 0.5) / 120, -40 - (np.arange(60) + 0.5) / 120
    like = xr.DataArray(np.zeros((60, 120)), {"lat": lat.astype("f4"), "lon": lon.astype("f4")})
    result = fit_in((170, -40.5, 171, -40), crs=4326).mpp.intensity(like=like)
    np.testing.assert_array_equal(result.x, like.lon)
    io.write(result, tmp_path / name)
    _, bounds, values = read_back(tmp_path / name)
    assert bounds == pytest.approx((170, -40.5, 171, -40), abs=2e-5)  # the spacing of float32 at 170
    np.testing.assert_array_equal(values, result.intensity)


@pytest.mark.parametrize("name", ["map.tif", "map.nc"])
def test_a_map_like_a_raster_cut_across_greenwich(fit, tmp_path, name):
    lon = np.sort(np.arange(-5.5, 6) % 360)
    result = fit.mpp.intensity(like=xr.DataArray(np.zeros((10, 12)), {"lat": np.arange(45.5, 55), "lon": lon}))
    assert sorted(result.x.values) == list(lon)
    io.write(result, tmp_path / name)
    _, bounds, values = read_back(tmp_path / name)
    assert bounds == pytest.approx((-6, 45, 6, 55))
    np.testing.assert_allclose(values[::-1], fit.mpp.intensity(resolution=1).intensity, rtol=1e-4)


@pytest.mark.parametrize("name", ["map.nc", "map.zarr", "map.tif"])
def test_cell_areas_are_written_a_tile_at_a_time(tmp_path, name, monkeypatch):
    areas = da.arange(50 * 70, chunks=70).reshape(50, 70).rechunk(32).astype(float)
    result = surface().assign_coords(cell_area=(("y", "x"), areas))
    with monkeypatch.context() as patch:
        for owner in (da, da.Array):
            patch.setattr(owner, "compute", lambda *_, **__: pytest.fail("a whole array was computed"))
        io.write(result, tmp_path / name)
    if name != "map.tif":
        with mpxr.open_dataset(tmp_path / name) as back:
            np.testing.assert_array_equal(back.coords["cell_area"], areas)


def test_gdal_opens_a_single_map_directly(fit, tmp_path):
    result = fit.mpp.intensity(resolution=1, interval=None)
    result.mpp.to_netcdf(tmp_path / "map.nc")
    with rasterio.open(tmp_path / "map.nc") as file:
        assert file.crs.to_epsg() == 4326 and not file.tags(ns="GEOLOCATION")
        np.testing.assert_array_equal(file.read(1)[::-1], result.intensity)


@pytest.fixture
def replaced(monkeypatch):
    """Replacing an open file fails, as on Windows. The list holds the names that were replaced."""
    if not os.path.isdir("/proc/self/fd"):
        pytest.skip("open files cannot be listed here")
    replace, names = os.replace, []

    def as_on_windows(source, target, **options):
        held = [os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()]
        if any(Path(file).is_relative_to(os.path.realpath(each)) for file in held for each in (source, target)):
            raise PermissionError(13, "The process cannot access the file")
        names.append(Path(target).name)
        replace(source, target, **options)

    monkeypatch.setattr(os, "replace", as_on_windows)
    return names


@pytest.mark.parametrize("name", ["map.nc", "map.zarr", "map.tif", "map.csv", "map.gpkg"])
def test_no_file_is_open_when_it_is_replaced(fit, tmp_path, replaced, name):
    result = fit.mpp.intensity(shape=(4, 4))
    io.write(result, tmp_path / name)
    if name.endswith((".nc", ".tif")):
        result = fit.mpp.intensity(like=tmp_path / name)
    io.write(result, tmp_path / name)
    assert replaced.count(name) == 2


def test_what_was_opened_can_be_written_back(fit, tmp_path, replaced):
    for ds in (fit, fit.mpp.intensity(shape=(4, 4))):
        ds.mpp.to_netcdf(tmp_path / "file.nc")
        mpxr.open_dataset(tmp_path / "file.nc").mpp.to_netcdf(tmp_path / "file.nc")
    with mpxr.open_dataset(tmp_path / "file.nc") as held, pytest.raises(mpxr.InputError, match="it is open"):
        held.isel(x=[0, 1]).mpp.to_netcdf(tmp_path / "file.nc")
    fit.mpp.events.mpp.fit(checkpoint=tmp_path / "fit.ckpt", **BRIEF)
    assert "fit.ckpt" in replaced


@pytest.mark.parametrize("encoding", ["cp1250", "cp932"])
def test_a_console_that_lacks_a_character_gets_a_plainer_one(fit, tmp_path, encoding):
    fit.mpp.to_netcdf(tmp_path / "fit.nc")
    line = [
        sys.executable,
        "-m",
        "mpxr",
        "fit",
        str(tmp_path / "fit.nc"),
        "--extend",
        "1",
        "-o",
        str(tmp_path / "more.nc"),
    ]
    done = subprocess.run(line, env=os.environ | {"PYTHONIOENCODING": encoding}, capture_output=True)
    assert done.returncode == 0 and "km2" in done.stdout.decode(encoding), done.stderr


@pytest.mark.parametrize("name", ["map.nc", "map.zarr", "map.tif"])
def test_a_written_map_serves_as_a_grid_and_as_a_covariate(fit, tmp_path, name):
    result = fit.mpp.intensity(resolution=1, interval=None)
    io.write(result, tmp_path / name)
    again = fit.mpp.intensity(like=tmp_path / name, interval=None).sortby("y")
    np.testing.assert_allclose(again.intensity * again.cell_area, result.intensity * result.cell_area, rtol=1e-4)
    (layer,) = rasters_in(tmp_path / name, "covariates=").values()
    x, y = np.meshgrid(result.x, result.y)
    np.testing.assert_array_equal(read_at(layer, Domain.from_dataset(fit), x=x, y=y), result.intensity)
