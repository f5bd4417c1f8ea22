"""Write region tables, points and events as CSV or GeoPackage."""

import csv
import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr

from mpxr._atomic import PathLike, replacing, write_failure
from mpxr._errors import InputError, import_extra
from mpxr.io import cf
from mpxr.io.packing import as_dataset

MAX_ROWS = 20_000_000
_FORMULA = r"^(?=\s*[=+\-@＝＋－＠]|[\t\r\n])"


def to_table(ds: xr.Dataset | xr.DataArray, path: PathLike) -> None:
    """Write a row for each region, point or event to ``.csv`` or ``.gpkg``, replacing ``path`` only on success.

    In CSV, text that a spreadsheet would run as a formula gets a leading apostrophe. GeoPackage keeps it as it is.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".gpkg"):
        raise InputError(f"Cannot write a table to {str(path)!r}: its name must end in .csv or .gpkg.")
    ds = as_dataset(ds)
    with replacing(path, suffix=".gpkg" if suffix == ".gpkg" else "") as draft:
        if suffix == ".csv":
            _write_csv(_frame(ds), draft)
        else:
            _write_geopackage(_frame(ds), cf.crs_of(ds), draft, path)


def _frame(ds: xr.Dataset) -> pd.DataFrame:
    if "mpxr_fit" in ds.coords:
        raise InputError("A fit is not a table. Write it to .nc, or write a result such as fit.mpp.count().")
    rows = math.prod(ds.sizes.values())
    if rows > MAX_ROWS:
        raise InputError(
            f"A table of {dict(ds.sizes)} would have {rows:,} rows, and the limit is {MAX_ROWS:,}. "
            "Write NetCDF, Zarr or GeoTIFF, which have no limit."
        )
    ds = ds.drop_vars([name for name in ("spatial_ref", "domain") if name in ds.coords and not ds[name].ndim])
    ds = ds.compute()
    names = [name for name in [*ds.dims, *ds.coords, *ds.data_vars] if name in ds.variables or len(ds.dims) > 1]
    ordered = sorted(dict.fromkeys(names), key=lambda name: name == "geometry")
    return pd.DataFrame({str(name): np.ravel(ds[name].variable.set_dims(dict(ds.sizes)).values) for name in ordered})


def _defused(text: pd.Series) -> pd.Series:
    """With an apostrophe before any text that a spreadsheet would run as a formula."""
    is_text = text.map(lambda value: isinstance(value, str)).astype(bool)
    text = text.astype(object)
    return text.mask(is_text, text[is_text].str.replace(_FORMULA, "'", n=1, regex=True))


def _write_csv(frame: pd.DataFrame, draft: Path) -> None:
    for name in frame.columns:
        if frame[name].dtype.kind == "O":
            frame[name] = _defused(frame[name])
        elif frame[name].dtype == "float32":  # the shortest digits, not those of the nearest float64
            frame[name] = frame[name].to_numpy().astype(str).astype(float)
    header = _defused(pd.Series(frame.columns)).tolist()
    # Without the byte-order mark Excel garbles accents.
    frame.to_csv(draft, index=False, header=header, quoting=csv.QUOTE_NONNUMERIC, encoding="utf-8-sig")


def _write_geopackage(frame: pd.DataFrame, crs: pyproj.CRS | None, draft: Path, path: PathLike) -> None:
    geopandas = import_extra("geopandas", "vector", "Writing GeoPackage")
    pyogrio = import_extra("pyogrio", "vector", "Writing GeoPackage")
    frame, shapes = _split_off_shapes(frame)
    # SQLite ignores case in column names, and the format keeps two columns of its own.
    taken: set[str] = set()

    def unique(name: str) -> str:
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        return name

    frame = frame.set_axis([unique(name) for name in frame.columns], axis=1)
    options = {"FID": unique("fid"), "GEOMETRY_NAME": unique("geom")}
    if shapes is not None:
        column = options["GEOMETRY_NAME"]
        frame = geopandas.GeoDataFrame(frame.assign(**{column: shapes}), geometry=column, crs=crs)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*'crs' was not provided")
        try:
            pyogrio.write_dataframe(
                frame,
                draft,
                layer=Path(path).stem.replace("gpkg", "layer"),  # the format reserves that prefix
                driver="GPKG",
                layer_options=options,
                dataset_options={"VERSION": "1.2"},  # older GIS programs warn about later versions
            )
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            raise write_failure(path, error) from error


def _split_off_shapes(frame: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray | None]:
    """The regions in a column of WKT, which is then dropped; or else the points at x and y, if there are any."""
    if "geometry" in frame and "event" not in frame:
        text = frame["geometry"].to_numpy(object, na_value=None)
        shapes = shapely.from_wkt(np.where(text == "", None, text), on_invalid="ignore")  # type: ignore[call-overload]
        is_users_own = (shapely.is_missing(shapes) & text.astype(bool)).any()  # it only shares the name
        if not is_users_own:
            return frame.drop(columns="geometry"), shapes
    if "x" in frame and "y" in frame:
        return frame, np.asarray(shapely.points(frame["x"], frame["y"]))
    return frame, None
