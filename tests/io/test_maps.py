"""Other programs read the right CRS, origin and values."""

import json
import shutil
import subprocess

import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr

import mpxr
from mpxr import io
from tests.io.samples import SUFFIXES, surface

DAYS = pd.date_range("2021-01-01T12:00", periods=3)
RESULTS = {
    "projected": lambda: surface(),
    "lonlat": lambda: surface(crs="EPSG:4326", descending=True),
    "no crs": lambda: surface(crs=None),
    "time cube": lambda: surface(lead={"time": DAYS}),
    "decimal years": lambda: surface(lead={"time": [1900.0, 1901.0]}).assign_coords(
        time=("time", [1900.0, 1901.0], {"units": "year", "axis": "T"})
    ),
    "species cube": lambda: surface(lead={"tree species/Art": ["Lärche", "oak"]}),
    "size cube": lambda: surface(lead={"dbh": [1.0, 2.5, 9.0]}),
    "draws": lambda: surface(lead={"chain": [0, 1], "draw": [0, 1, 2]}),
    "series": lambda: surface(lead={"time": DAYS}).isel(x=3, y=3, drop=True),
    "points": lambda: surface().isel(x=xr.Variable("point", [5, 1, 3]), y=xr.Variable("point", [2, 9, 4])),
}


def run(program, *arguments):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    return subprocess.run([program, *map(str, arguments)], capture_output=True, text=True, check=True).stdout


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("kind", RESULTS)
def test_passes_the_cf_checker(kind, tmp_path):
    from compliance_checker.runner import CheckSuite, ComplianceChecker

    CheckSuite.load_all_available_checkers()
    io.to_netcdf(RESULTS[kind](), tmp_path / "map.nc")
    report = tmp_path / "report.txt"
    passed, crashed = ComplianceChecker.run_checker(
        str(tmp_path / "map.nc"), ["cf:1.11"], 0, "normal", output_filename=str(report)
    )
    assert passed and not crashed, report.read_text()


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
@pytest.mark.parametrize("kind", RESULTS)
def test_results_come_back(kind, suffix, tmp_path):
    ds = RESULTS[kind]()
    before = ds.copy(deep=True)
    io.write(ds, tmp_path / f"map{suffix}")
    xr.testing.assert_identical(ds, before)
    with mpxr.open_dataset(tmp_path / f"map{suffix}", chunks={}) as back:
        # pandas 2.2 finds equal times unequal if their resolutions differ.
        times = {"time": back.time.astype(ds.time.dtype)} if "time" in ds.indexes else {}
        xr.testing.assert_equal(back.assign_coords(times), ds)
        assert list(back) == list(ds)
        assert back.intensity.chunks and back.intensity.units == "km-2"
        assert "written by mpxr" in back.history and back.mpxr_seed == 0


def test_netcdf_is_compressed_chunked_and_bounded(tmp_path):
    io.to_netcdf(surface(), tmp_path / "map.nc")
    with netCDF4.Dataset(tmp_path / "map.nc") as file:
        assert file["intensity"].filters()["zlib"] and file["intensity"].chunking() == [32, 32]
        assert file[file["x"].bounds][0].tolist() == [512_000, 512_010]


def test_plain_xarray_selects_by_label(tmp_path):
    io.to_netcdf(surface(lead={"species": ["Lärche", "oak"]}), tmp_path / "map.nc")
    assert xr.load_dataset(tmp_path / "map.nc").intensity.sel(species="Lärche").shape == (50, 70)


@pytest.fixture(params=["to_netcdf", "plain", "geotiff"])
def written(request, tmp_path):
    def write(ds):
        if request.param == "geotiff":
            io.write(ds, tmp_path / "map.tif")
            return str(tmp_path / "map.tif")
        ds.to_netcdf(tmp_path / "map.nc") if request.param == "plain" else io.write(ds, tmp_path / "map.nc")
        return f"NETCDF:{tmp_path / 'map.nc'}:intensity"

    return write


@pytest.mark.parametrize("descending", [False, True])
@pytest.mark.parametrize("crs", ["EPSG:32632", "EPSG:4326"])
def test_rasterio_reads_crs_origin_and_values(written, crs, descending):
    ds = surface(crs=crs, descending=descending).isel(x=slice(5, None))
    west, north, step = (-3.95, 56.5, 0.01) if crs == "EPSG:4326" else (512_050, 5_403_500, 10)
    with rasterio.open(written(ds)) as file:
        assert file.crs.to_epsg() == pyproj.CRS(crs).to_epsg()
        assert file.transform[:6] == pytest.approx((step, 0, west, 0, -step, north), abs=1e-9)
        np.testing.assert_array_equal(file.read(1), ds.intensity.sortby("y", ascending=False))


def test_gdal_reads_crs_origin_and_values(written):
    ds = surface()
    name = written(ds)
    info = json.loads(run("gdalinfo", "-json", name))
    assert pyproj.CRS(info["coordinateSystem"]["wkt"]).to_epsg() == 32632
    assert info["geoTransform"] == [512_000, 10, 0, 5_403_500, 0, -10]
    value = run("gdallocationinfo", "-valonly", "-b", 1, "-geoloc", name, 512_035, 5_403_075)
    assert float(value) == pytest.approx(float(ds.intensity.sel(x=512_035, y=5_403_075)))


def test_gdal_reads_zarr(tmp_path):
    ds = surface(descending=True)
    io.write(ds, tmp_path / "map.zarr")
    info = json.loads(run("gdalinfo", "-json", f'ZARR:"{tmp_path / "map.zarr"}":/intensity'))
    assert pyproj.CRS(info["coordinateSystem"]["wkt"]).to_epsg() == 32632
    assert info["geoTransform"] == [512_000, 10, 0, 5_403_500, 0, -10]


def test_rioxarray_reads_a_sliced_map_after_arithmetic(tmp_path):
    import rioxarray  # noqa: F401

    ds = surface(descending=True)
    ds.spatial_ref.attrs["GeoTransform"] = "512000 10 0 5403500 0 -10"
    io.to_netcdf((2 * ds.intensity.drop_attrs(deep=False)).isel(x=slice(10, None, 2)), tmp_path / "map.nc")
    back = xr.load_dataset(tmp_path / "map.nc", decode_coords="all").intensity
    assert back.rio.crs.to_epsg() == 32632
    assert back.rio.transform()[:6] == (20, 0, 512_095, 0, -10, 5_403_500)


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("kind", ["projected", "lonlat", "time cube"])
def test_cdo_reads_grid_and_values(kind, plain, tmp_path):
    ds, path = RESULTS[kind](), tmp_path / "map.nc"
    ds.to_netcdf(path) if plain else io.to_netcdf(ds, path)
    pairs = (line.split("=", 1) for line in run("cdo", "-s", "griddes", path).splitlines() if "=" in line)
    grid = {key.strip(): value.strip() for key, value in pairs}
    assert (float(grid["xfirst"]), float(grid["yfirst"])) == pytest.approx((float(ds.x[0]), float(ds.y[0])), rel=1e-9)
    assert grid["gridtype"] == "lonlat" if kind == "lonlat" else grid["grid_mapping_name"] == "transverse_mercator"
    values = np.array(run("cdo", "-s", "outputf,%.9g", "-selname,intensity", path).split(), "float32")
    np.testing.assert_array_equal(values, ds.intensity.values.ravel())
    if kind == "time cube":
        assert run("cdo", "-s", "showtimestamp", path).split() == [day.isoformat() for day in DAYS]


def test_geotiff_is_cloud_optimised(tmp_path):
    io.to_geotiff(surface((600, 530), 512), tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG" and file.overviews(1) and np.isnan(file.nodata)
        assert file.descriptions == tuple(f"intensity{suffix}" for suffix in SUFFIXES)
        assert file.units[0] == "km-2" and file.tags()["mpxr_seed"] == "0"


def test_geotiff_has_a_band_for_each_step(tmp_path):
    ds = surface(lead={"species": ["ash", "oak"]}).isel(x=slice(None, None, -1))
    io.to_geotiff(ds, tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        band = file.read(file.descriptions.index("intensity_sd species=oak") + 1)
    np.testing.assert_array_equal(band, ds.intensity_sd.sel(species="oak")[::-1, ::-1])


def test_geotiff_refuses_what_is_not_a_grid(tmp_path):
    with pytest.raises(mpxr.InputError, match="only maps"):
        io.to_geotiff(RESULTS["points"](), tmp_path / "map.tif")
    with pytest.raises(mpxr.InputError, match="evenly spaced"):
        io.to_geotiff(surface().isel(x=[0, 1, 5]), tmp_path / "map.tif")


@pytest.mark.parametrize("crs", ["EPSG:32633", "EPSG:4326"])
def test_cdo_adds_a_map_up_by_its_cell_areas(crs, tmp_path):
    x, y = np.random.default_rng(0).uniform((405_000, 5_505_000), (415_000, 5_515_000), (60, 2)).T
    disc = shapely.Point(410_000, 5_510_000).buffer(8000)
    fit = mpxr.as_events({"x": x, "y": y}, crs=32633, window=disc).mpp.fit(seed=0, chains=1, draws=5, warmup=20)
    result, path = fit.mpp.intensity(shape=(6, 8), crs=crs), tmp_path / "map.nc"
    result.mpp.to_netcdf(path)
    total = float((result.intensity * result.cell_area).sum())
    mean = float(run("cdo", "-s", "outputf,%.9g", "-fldmean", "-selname,intensity", path))
    assert mean * float(result.cell_area.sum()) == pytest.approx(total, rel=1e-5)
    if crs == "EPSG:4326":  # CDO integrates on no other kind of grid
        integral = float(run("cdo", "-s", "outputf,%.9g", "-fldint", "-selname,intensity", path))
        assert integral == pytest.approx(total, rel=1e-5)
