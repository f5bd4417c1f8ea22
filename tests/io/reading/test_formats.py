"""Every format gives the events of the clean CSV."""

import gzip
import json
import zipfile
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mpxr
from mpxr.io.reading import source

pytestmark = pytest.mark.filterwarnings("ignore::mpxr.InputWarning", "ignore:.*created as String field")
DATA = Path(__file__).parent / "data"
MARKS = ["species", "dbh", "stems"]


@pytest.fixture(scope="module")
def table():
    table = pd.read_csv(DATA / "field_sheet_clean.csv", parse_dates=["date"])
    return table.assign(stems=pd.array([None, *range(39)], "Int64"))


def points(table):
    shapes = geopandas.points_from_xy(table.x, table.y, crs=32632)
    return geopandas.GeoDataFrame(table.drop(columns=["x", "y"]), geometry=shapes)


WRITERS = {
    "a.xlsx": lambda table, path: table.to_excel(path, index=False, startrow=2, startcol=1),
    "a.parquet": lambda table, path: table.to_parquet(path),
    "geo.parquet": lambda table, path: points(table).to_parquet(path),
    "a.gpkg": lambda table, path: points(table).to_file(path),
    "a.geojson": lambda table, path: points(table).to_file(path),
    "a.shp": lambda table, path: points(table).to_file(path),
    "a.shp.zip": lambda table, path: points(table).to_file(path, driver="ESRI Shapefile"),
    "a.csv.gz": lambda table, path: table.to_csv(path, index=False),
    "a.csv.zip": lambda table, path: table.to_csv(path, index=False),
    "a.nc": lambda table, path: table.astype({"stems": float, "species": object}).to_xarray().to_netcdf(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_formats_agree(name, table, tmp_path):
    WRITERS[name](table, tmp_path / name)
    marks = dict.fromkeys(MARKS) | ({"stems": "count"} if name == "a.nc" else {})
    has_crs = any(word in name for word in ("geo", "gpkg", "shp"))
    events = mpxr.read_events(tmp_path / name, marks=marks, crs=None if has_crs else 32632)
    expected = mpxr.as_events(table, marks=MARKS, crs=32632)
    xr.testing.assert_equal(events, expected)
    assert events.marks_info.attrs == expected.marks_info.attrs
    assert events.spatial_ref.longitude_of_central_meridian == 9


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_refused(name, table, tmp_path):
    path = tmp_path / name
    WRITERS[name](table, path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(mpxr.InputError):
        mpxr.read_events(path, marks=MARKS)


@pytest.mark.parametrize("name", WRITERS)
def test_too_many_rows_are_refused(name, table, tmp_path, monkeypatch):
    WRITERS[name](table, tmp_path / name)
    monkeypatch.setattr(source, "MAX_ROWS", 10)
    with pytest.raises(mpxr.InputError, match="limit"):
        mpxr.read_events(tmp_path / name)


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_our_own_events_come_back(suffix, table, tmp_path):
    names = {"species": "Art / espèce", "dbh": "weight", "stems": "domain"}
    events = mpxr.as_events(table.rename(columns=names), marks=list(names.values()), crs=32632, precision="2 m")
    mpxr.io.write(events, tmp_path / f"events{suffix}")
    xr.testing.assert_identical(mpxr.open_dataset(tmp_path / f"events{suffix}"), events)
    xr.testing.assert_identical(mpxr.read_events(tmp_path / f"events{suffix}"), events)


def test_a_darwin_core_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "0012345.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("citations.txt", "verbatim.txt", "meta.xml"):
            archive.writestr(name, "other")
        archive.write(DATA / "occurrences.csv", "occurrence.txt")
    xr.testing.assert_identical(mpxr.read_events(tmp_path / "0012345.zip"), mpxr.read_events(DATA / "occurrences.csv"))


def test_sheets_and_layers_are_chosen_only_when_plain(table, tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"note": ["hello"]}).to_excel(book, sheet_name="About")
        table.to_excel(book, sheet_name="2021")
    assert mpxr.read_events(tmp_path / "a.xlsx").sizes["event"] == 40
    with pd.ExcelWriter(tmp_path / "a.xlsx", mode="a") as book:
        table[:5].to_excel(book, sheet_name="2022")
    points(table).to_file(tmp_path / "a.gpkg", layer="2021")
    points(table[:5]).to_file(tmp_path / "a.gpkg", layer="2022")
    for name, option in {"a.xlsx": "sheet", "a.gpkg": "layer"}.items():
        with pytest.raises(mpxr.InputError, match=f"'2021', '2022'.*{option}="):
            mpxr.read_events(tmp_path / name)
        assert mpxr.read_events(tmp_path / name, **{option: "2022"}).sizes["event"] == 5


def test_a_grid_is_not_taken_for_events(tmp_path):
    xr.Dataset({"rain": (("lat", "lon"), np.eye(2))}, {"lat": [1, 2], "lon": [3, 4]}).to_netcdf(tmp_path / "rain.nc")
    with pytest.raises(mpxr.InputError, match="not a list of events"):
        mpxr.read_events(tmp_path / "rain.nc")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\xd0\xcf\x11\xe0" + bytes(99), "Save it as .xlsx"),
        (b"II*\0\x08\0\0\0" + b"\x01\0\0\0" * 99, "not a table"),
        (gzip.compress(b"a" * 2**23), "not a table"),
    ],
    ids=["xls", "tiff", "one endless line"],
)
def test_other_files_are_named(content, message, tmp_path):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(mpxr.InputError, match=message):
        mpxr.read_events(tmp_path / "file")


def test_a_boolean_field_with_blanks(data):
    events = mpxr.read_events(data / "blank_booleans.gpkg", marks=["alive"])
    assert mpxr.events.categories(events, "alive") == ["False", "True"] and (events.alive == "").sum() == 2


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "a.nc"])
def test_booleans_with_blanks_are_categories_in_every_format(name, table, tmp_path):
    WRITERS[name](table.assign(alive=pd.array([True, None, False, True] * 10, "boolean")), tmp_path / name)
    events = mpxr.read_events(tmp_path / name, marks=["alive"])
    assert events.alive.values.tolist() == ["True", "", "False", "True"] * 10


@pytest.mark.parametrize("name", ["a.xlsx", "a.parquet", "a.gpkg", "a.csv.gz"])
@pytest.mark.parametrize("fault", [ValueError, KeyError, RuntimeError])
def test_our_own_fault_is_not_blamed_on_the_file(name, fault, table, tmp_path, monkeypatch):
    def broken(*_):
        raise fault("ours")

    WRITERS[name](table, tmp_path / name)
    monkeypatch.setattr("mpxr.io.reading.tabular.type_columns", broken)
    with pytest.raises(fault, match="ours") as caught:
        mpxr.read_events(tmp_path / name)
    assert not isinstance(caught.value, mpxr.InputError)


def test_a_geojson_feature_that_gdal_would_pass_over_is_named(read):
    def collection(*kinds):
        features = [
            {"type": kind, "properties": {"geometry": "round"}, "geometry": {"type": "Point", "coordinates": [at, at]}}
            for at, kind in enumerate(kinds, 5)
        ]
        return json.dumps({"type": "FeatureCollection", "features": features})

    assert read(collection("Feature", "Feature")).sizes["event"] == 2
    with pytest.raises(mpxr.InputError, match="Feature 2 has the type 'feature'"):
        read(collection("Feature", "feature", "Feature"))


def test_flatgeobuf(data, tmp_path):
    geopandas.read_file(data / "waypoints.gpx", layer="waypoints")[["geometry"]].to_file(tmp_path / "places.fgb")
    events, expected = (mpxr.read_events(path) for path in (tmp_path / "places.fgb", data / "waypoints.gpx"))
    assert sorted(events.x.values) == sorted(expected.x.values)
