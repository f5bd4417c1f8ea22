"""Packing, no-data and categories, however a file was written and opened."""

import netCDF4
import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr

from mpxr import InputError, InputWarning
from mpxr.domain.rasters import rasters_in, values
from tests.domain.rasters.samples import UTM, assert_reads_as, layer_of, plain

pytestmark = pytest.mark.filterwarnings("error::mpxr.InputWarning")

WARMTH = plain().round()
IS_HOLE = (abs(WARMTH.x - 410_000) < 2000) & (abs(WARMTH.y - 5_510_000) < 1000)
HOLED = WARMTH.where(~IS_HOLE)
NETCDF_OPENERS = [str, xr.load_dataset, lambda path: xr.load_dataset(path, mask_and_scale=False)]
GEOTIFF_OPENERS = [
    str,
    lambda path: rioxarray.open_rasterio(path).load(),
    lambda path: rioxarray.open_rasterio(path, masked=True).load(),
    lambda path: rioxarray.open_rasterio(path, mask_and_scale=True).load(),
    lambda path: xr.load_dataset(path, engine="rasterio"),
]


def write_netcdf(path, stored, **attrs):
    with netCDF4.Dataset(path, "w") as file:
        for axis in "yx":
            file.createDimension(axis, WARMTH.sizes[axis])
            file.createVariable(axis, "f8", axis)[:] = WARMTH[axis].values
        variable = file.createVariable("warmth", stored.dtype, ("y", "x"), fill_value=attrs.pop("_FillValue", None))
        variable.set_auto_maskandscale(False)
        variable.setncatts(attrs)
        variable[:] = stored.values
    return path


def write_geotiff(path, *bands, scales=None, offsets=None, descriptions=None, tags=(), **profile):
    grid = {"width": 48, "height": 48, "crs": UTM, "transform": rasterio.Affine(500, 0, 398_000, 0, -500, 5_522_000)}
    with rasterio.open(path, "w", "GTiff", count=len(bands), dtype=bands[0].dtype, **grid, **profile) as file:
        file.write(np.stack([band.values[::-1] for band in bands]))
        for name, each in {"scales": scales, "offsets": offsets, "descriptions": descriptions}.items():
            if each:
                setattr(file, name, each)
        for band, each in enumerate(tags, 1):
            file.update_tags(band, **each)
    return path


def packed(dtype, scale, offset, code):
    return np.round((WARMTH - offset) / scale).where(~IS_HOLE, code).astype(dtype)


NETCDF_PACKINGS = {
    "fill": (packed("i2", 0.5, 5, -1), {"scale_factor": 0.5, "add_offset": 5.0, "_FillValue": np.int16(-1)}),
    "several missing values": (packed("i2", 1, 0, 77), {"missing_value": np.int16([66, 77])}),
    "unsigned": (
        packed("u1", 0.125, -10, 255).astype("i1"),
        {"_Unsigned": "true", "scale_factor": 0.125, "add_offset": -10.0, "_FillValue": np.int8(-1)},
    ),
    "unsigned, with a valid range": (
        packed("u2", 1 / 4096, 0, 65533).astype("i2"),
        {"_Unsigned": "true", "scale_factor": 1 / 4096, "valid_range": np.int16([0, -6])},
    ),
    "packed valid range": (packed("i2", 0.01, 0, 5000), {"scale_factor": 0.01, "valid_range": np.int16([0, 4000])}),
    "unpacked valid range": (packed("i2", 0.01, 0, 5000), {"scale_factor": 0.01, "valid_range": np.float32([0, 40])}),
    "valid minimum": (packed("f4", 1, 0, -5), {"valid_min": np.float32(0)}),
    "flags beyond the valid range": (
        packed("u1", 1, 0, 253),
        {"valid_max": np.uint8(100), "flag_values": np.uint8([253, 254]), "flag_meanings": "coast land"},
    ),
}


@pytest.mark.parametrize(("stored", "attrs"), NETCDF_PACKINGS.values(), ids=NETCDF_PACKINGS)
@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
def test_netcdf_packing(tmp_path, stored, attrs):
    path = write_netcdf(tmp_path / "packed.nc", stored, **attrs)
    for opener in NETCDF_OPENERS:
        assert_reads_as(opener(path), HOLED)


@pytest.mark.parametrize("opener", GEOTIFF_OPENERS)
def test_geotiff_packing(tmp_path, opener):
    band = packed("i2", 0.1, -20, -3000)
    assert_reads_as(opener(write_geotiff(tmp_path / "a.tif", band, scales=[0.1], offsets=[-20], nodata=-3000)), HOLED)


def test_packing_that_is_only_in_a_geotiffs_tags(tmp_path):
    tags = [{"scale_factor": "0.01", "valid_range": "-2000, 4000"}]
    assert_reads_as(write_geotiff(tmp_path / "a.tif", packed("i2", 0.01, 0, 5000), tags=tags), HOLED)
    assert_reads_as(write_geotiff(tmp_path / "unpacked.tif", WARMTH, tags=tags), WARMTH)


@pytest.mark.filterwarnings("ignore:.*differ across bands")
def test_each_band_has_its_own_packing(tmp_path):
    bands = packed("i2", 0.1, 0, -1), packed("i2", 0.5, -3, -1)
    options = {"scales": [0.1, 0.5], "offsets": [0, -3], "descriptions": ["day", "night"], "nodata": -1}
    path = write_geotiff(tmp_path / "two.tif", *bands, **options)
    assert list(rasters_in(path, "covariates")) == ["day", "night"]
    for source in (f"{path}:day", f"{path}:night", rioxarray.open_rasterio(path).sel(band=2).load()):
        assert_reads_as(source, HOLED)


def test_a_geotiffs_mask_band_makes_gaps(tmp_path):
    with rasterio.open(write_geotiff(tmp_path / "a.tif", WARMTH), "r+") as file:
        file.write_mask(~IS_HOLE.transpose("y", "x").values[::-1])
    assert_reads_as(tmp_path / "a.tif", HOLED)


@pytest.mark.parametrize(
    ("dtype", "code"),
    [
        ("f4", -3.4028235e38),
        ("f8", 1.79e308),
        ("f4", 9.96921e36),
        ("f4", 1e20),
        ("f4", -9999),
        ("f4", -999.9),
        ("i2", -32768),
        ("i2", 32767),
        ("u2", 65535),
        ("u1", 255),
        ("i4", -2147483648),
    ],
)
def test_undeclared_codes_are_gaps_with_a_warning(tmp_path, dtype, code):
    with pytest.warns(InputWarning, match="32 cells of"):
        assert_reads_as(write_geotiff(tmp_path / "a.tif", packed(dtype, 1, 0, code)), HOLED)


@pytest.mark.parametrize("opener", NETCDF_OPENERS)
def test_an_undeclared_code_is_found_beneath_a_scale(tmp_path, opener):
    path = write_netcdf(tmp_path / "a.nc", packed("i2", 0.01, 4, -32767), scale_factor=np.float32(0.01), add_offset=4.0)
    with pytest.warns(InputWarning, match="-32767"):
        assert_reads_as(opener(path), HOLED)


@pytest.mark.parametrize(
    "real",
    [
        (-900 * WARMTH).where(~IS_HOLE, -9999),
        (18 * WARMTH).where(~IS_HOLE, 255).astype("u1"),
        (255 * IS_HOLE.T).astype("u1"),
        WARMTH.where(~IS_HOLE, 9999).assign_attrs(valid_range=[0, 9999]),
    ],
    ids=["a depth among others", "a bright cell", "yes or no", "declared valid"],
)
def test_real_values_that_look_like_codes_are_kept(real):
    assert_reads_as(real, real)


def test_attributes_that_arithmetic_has_outlived():
    unpacked = (WARMTH + 0.25).assign_attrs(scale_factor=0.1, add_offset=-20).drop_encoding()
    with pytest.warns(InputWarning, match="already unpacked"):
        assert_reads_as(unpacked, WARMTH + 0.25)
    celsius = (WARMTH + WARMTH.x / 1e6).assign_attrs(valid_range=[150.0, 350.0]).drop_encoding()
    assert_reads_as(celsius, celsius)


def test_a_raster_on_disk_is_decoded_a_chunk_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(values, "_IN_MEMORY", 50)
    monkeypatch.setattr(values, "_CHUNK_SIDE", 16)
    path = write_geotiff(tmp_path / "a.tif", packed("u2", 0.1, -20, 65535), scales=[0.1], offsets=[-20])
    with pytest.warns(InputWarning, match="32 cells of 65535"):
        assert layer_of(path).values.numblocks == (3, 3)
        assert_reads_as(path, HOLED)


CLASSES = WARMTH % 3


@pytest.mark.parametrize(
    "text", ["10 20 30", "10, 20, 30", "{10,20,30}", "[10 20 30]", "10b, 20b, 30b", "(10., 20., 30.)"]
)
@pytest.mark.parametrize("opener", GEOTIFF_OPENERS[:3])
def test_flags_in_a_geotiffs_tags(tmp_path, text, opener):
    tags = [{"flag_values": text, "flag_meanings": "bog heath wood"}]
    source = opener(write_geotiff(tmp_path / "a.tif", (10 * CLASSES + 10).astype("u1"), tags=tags))
    assert layer_of(source).categories == ("bog", "heath", "wood")
    assert_reads_as(source, CLASSES)


@pytest.mark.parametrize(
    "meanings", ["bog, dry heath, wood", "['bog', 'dry heath', 'wood']", ["bog", "dry heath", "wood"]]
)
def test_other_spellings_of_flag_meanings(meanings):
    raster = CLASSES.assign_attrs(flag_values=[0, 1, 2], flag_meanings=meanings)
    assert layer_of(raster).categories == ("bog", "dry heath", "wood")


@pytest.mark.parametrize(("dtype", "first"), [("f4", 1_000_001), ("f8", 123_456_789_012), ("i8", 2**60 + 1)])
def test_codes_keep_every_digit(dtype, first):
    codes = (CLASSES.astype("i8") + first).astype(dtype)
    raster = codes.assign_attrs(flag_values=np.unique(codes))
    assert layer_of(raster).categories == tuple(str(first + k) for k in range(3))
    assert_reads_as(raster, CLASSES)


def test_unsigned_flags(tmp_path):
    stored = (CLASSES * 60 + 70).astype("u1").astype("i1")
    path = write_netcdf(tmp_path / "a.nc", stored, _Unsigned="true", flag_values=np.int8([70, -126, -66]))
    for opener in NETCDF_OPENERS:
        assert layer_of(opener(path)).categories == ("130", "190", "70")
        assert_reads_as(opener(path), (CLASSES + 2) % 3)


def test_files_that_are_not_rasters_are_named(tmp_path):
    (tmp_path / "notes.tif").write_text("no picture")
    (tmp_path / "cut.nc").write_bytes(write_netcdf(tmp_path / "a.nc", WARMTH).read_bytes()[:2000])
    for name, cause in [("notes.tif", "cannot be read"), ("cut.nc", "cannot be read"), ("none.nc", "does not exist")]:
        with pytest.raises(InputError, match=cause):
            layer_of(tmp_path / name)
    with pytest.raises(InputError, match="Choose from warmth"):
        layer_of(f"{tmp_path / 'a.nc'}:cold")


def test_a_scale_on_values_that_were_changed_in_place_is_doubted(tmp_path):
    path = write_geotiff(tmp_path / "a.tif", (WARMTH * 10).astype("i2"), scales=[0.1])
    raster = rioxarray.open_rasterio(path, masked=True).load()
    raster += 0.5
    with pytest.warns(InputWarning, match="attributes were applied"):
        assert_reads_as(raster, WARMTH + 0.05)
