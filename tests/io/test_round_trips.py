"""Fits, events and tables come back as they went, and bad files are named."""

import csv
import json

import geopandas
import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

import mpxr
from mpxr import io
from tests.io.samples import fit, regions, surface

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=20, suppress_health_check=list(HealthCheck)
)
TEXT = st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), max_size=8)


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
@pytest.mark.parametrize("mark", ["dbh", "mass (g/m²)", "größe", "e\u0301", "x_bnds", "Weight", "mpxr_packing", ".."])
def test_a_fit_comes_back_identical(mark, suffix, tmp_path):
    io.write(fit(mark), tmp_path / f"fit{suffix}")
    back = mpxr.open_dataset(tmp_path / f"fit{suffix}")
    xr.testing.assert_identical(back, fit(mark))
    assert {name: back[name].dtype for name in back.variables} == {n: v.dtype for n, v in fit(mark).variables.items()}


@seeded
@given(names=st.lists(TEXT, min_size=4, max_size=4, unique=True), labels=st.lists(TEXT | st.none(), max_size=4))
@example(names=["a/b", "a_b", "a b", "A_B"], labels=["", None, "?"])
def test_any_names_and_labels_come_back(names, labels, tmp_path):
    number, text, dim, coord = names
    ds = xr.Dataset(
        {number: (("event", dim), np.ones((len(labels), 2))), text: ("event", np.array(labels, object))},
        coords={dim: ["a", "b"], coord: ("event", np.arange(len(labels)))},
    )
    io.to_netcdf(ds, tmp_path / "events.nc")
    xr.testing.assert_identical(mpxr.open_dataset(tmp_path / "events.nc"), ds)


@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.99])
def test_a_truncated_file_is_named(kept, tmp_path):
    path = tmp_path / "fit.nc"
    io.write(fit(), path)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(mpxr.InputError, match=r"fit\.nc' is (truncated|empty)"):
        mpxr.open_dataset(path)


def test_a_foreign_or_absent_file_is_named(tmp_path):
    xr.Dataset({"rain": ("day", [1.0])}).to_netcdf(tmp_path / "rain.nc")
    (tmp_path / "text.nc").write_text("x,y\n")
    for name, cause in {"rain.nc": "not written by mpxr", "text.nc": "not a NetCDF", "no.nc": "no file"}.items():
        with pytest.raises(mpxr.InputError, match=cause):
            mpxr.open_dataset(tmp_path / name)


def test_a_store_with_pickles_is_not_opened(tmp_path):
    io.write(fit(), tmp_path / "fit.zarr")
    metadata = tmp_path / "fit.zarr/species/.zarray"
    metadata.write_text(json.dumps({**json.loads(metadata.read_text()), "filters": [{"id": "pickle"}]}))
    with pytest.raises(mpxr.InputError, match="pickled"):
        mpxr.open_dataset(tmp_path / "fit.zarr")


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_csv_text_never_becomes_a_formula(tmp_path):
    risky, safe = ["=1+1", "+44 20", "-A1", "@SUM(A1)", "\tx", " =1"], ["007", "a=b", 'Föhre, "alt"\nzwei']
    io.to_table(regions(risky + safe).rename(name="=name"), tmp_path / "counts.csv")
    table = rows(tmp_path / "counts.csv")
    assert [row["'=name"] for row in table] == [f"'{text}" for text in risky] + safe
    assert table[0]["expected_count"] == "-0.5" and list(table[0])[-1] == "geometry"


@seeded
@given(st.lists(TEXT, min_size=1, max_size=4))
def test_csv_keeps_any_text(tmp_path, names):
    io.to_table(regions(names), tmp_path / "counts.csv")
    for row, name in zip(rows(tmp_path / "counts.csv"), names, strict=True):
        assert row["name"] in (name, f"'{name}") and not row["name"].lstrip().startswith(tuple("=+-@"))


def test_geopackage_keeps_text_shapes_and_crs(tmp_path):
    ds = regions(["=1+1", "007"]).assign_coords(fid=("region", ["a", "a"]), NAME=("region", [1, 2]))
    io.write(ds, tmp_path / "counts.gpkg")
    table = geopandas.read_file(tmp_path / "counts.gpkg")
    assert table.crs.to_epsg() == 32632 and table.geometry.to_wkt().tolist() == ds.geometry.values.tolist()
    assert table[["name", "fid", "NAME_"]].values.tolist() == [["=1+1", "a", 1], ["007", "a", 2]]


def test_a_table_has_a_row_for_each_cell_up_to_a_limit(tmp_path):
    io.write(surface((2, 3)), tmp_path / "cells.gpkg")
    assert geopandas.read_file(tmp_path / "cells.gpkg").geometry.x.tolist() == [512_005, 512_015, 512_025] * 2
    with pytest.raises(mpxr.InputError, match="limit"):
        io.write(surface((10_000, 10_000), 5000, on_tile=pytest.fail), tmp_path / "cells.csv")
