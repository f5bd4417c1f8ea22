"""`read_events`: choose the columns, read and type them, and hand them to `as_events`."""

import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from mpxr._errors import InputError, warn
from mpxr.events import as_events
from mpxr.events.layout import is_events
from mpxr.events.marks import asked_marks
from mpxr.io.atomic import PathLike
from mpxr.io.files import NETCDF_SIGNATURES, existing, loaded, open_any
from mpxr.io.reading.formats import open_source
from mpxr.io.reading.header import position_of
from mpxr.io.reading.source import Options, check_size
from mpxr.io.reading.tabular import choose_axes, listed, read_table


def read_events(
    path: PathLike,
    *,
    x: str | None = None,
    y: str | None = None,
    time: str | list[str] | tuple[str, ...] | None = None,
    marks: Iterable[str] | Mapping[str, str | None] | None = None,
    window: Any = None,
    period: Any = None,
    crs: Any = None,
    units: str | None = None,
    time_units: str | None = None,
    precision: Any = None,
    outside: Literal["raise", "drop"] = "raise",
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    date_format: str | None = None,
    missing: Iterable[str | float] | str | float | None = None,
    sheet: str | int | None = None,
    layer: str | None = None,
) -> xr.Dataset:
    """Read events from CSV, TSV, Excel, Parquet, NetCDF, GeoPackage, GeoJSON, a shapefile or a GBIF download.

    What the file makes plain is detected. What is inferred or left out is stated in an `InputWarning`, and what
    is ambiguous raises an `InputError` that names the option to settle it.

    Parameters
    ----------
    path
        A local file. Text and shapefiles may be zipped.
    x, y, time, marks, window, period, crs, units, time_units, precision, outside
        As for `as_events`. Names match in any case. `time` may also list the columns of a date and a time of day,
        or of the year, month, day, hour, minute and second.
    encoding, separator, decimal
        Such as "cp1250", ";" (or "tab", or "space") and ",".
    date_order
        "dmy", "mdy" or "ymd", for dates such as 03/04/2021.
    date_format
        A `strptime` format; "excel", "unix" or "unix_ms" for numbers that stand for dates; or "number".
    missing
        The values that stand for no value, such as `[-9999]`. By default NA, N/A, NaN and NULL.
    sheet, layer
        The sheet of a workbook; the layer of a GeoPackage, or the file in an archive.

    Returns
    -------
    xarray.Dataset
        Dimension `event`, coordinates `x`, `y` and `time`, and a variable for each mark.
    """
    file = existing(path)
    asked = None if marks is None else asked_marks(marks)
    arguments = {"x": x, "y": y, "time": time, "marks": asked, "window": window, "period": period, "crs": crs}
    arguments |= {"units": units, "time_units": time_units, "precision": precision, "outside": outside}
    if missing is not None:
        missing = tuple(map(str, [missing] if isinstance(missing, str | int | float) else missing))
    options = Options(
        encoding=encoding,
        separator={"tab": "\t", "\\t": "\t", "space": " "}.get(str(separator), separator),
        decimal=decimal,
        date_order=date_order,
        date_format=date_format,
        missing=missing,  # type: ignore[arg-type]
        sheet=sheet,
        layer=layer,
        named=tuple(str(name) for name in (x, y, *listed(time), *(asked or ())) if name is not None),
    )
    with _reading(file):
        gridded = file.is_dir() or _starts_with(file, NETCDF_SIGNATURES)
    if gridded:
        return as_events(_dataset(file, arguments), **arguments)  # type: ignore[arg-type]
    with _reading(file):
        source = open_source(file, options)
        table = read_table(source, options, arguments)
    for note in source.notes:
        warn(f"{file.name}: {note}")
    return as_events(table, **arguments)  # type: ignore[arg-type]


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    """Name the file in every error, and turn the libraries' many errors for a damaged one into ours."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Cannot read {file.name!r}. {error}") from error.__cause__
    except PermissionError as error:
        raise InputError(f"No permission to read {file.name!r}. Close it elsewhere, or copy it.") from error
    except (
        OSError,
        EOFError,
        ValueError,
        KeyError,
        SyntaxError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(
            f"Cannot read {file.name!r}. It is truncated, damaged or in another format ({error}). "
            "Download or export it again."
        ) from error


def _starts_with(file: Path, signatures: tuple[bytes, ...]) -> bool:
    with file.open("rb") as start:
        return start.read(4).startswith(signatures)


def _dataset(file: Path, arguments: dict[str, Any]) -> xr.Dataset:
    """The variables to use from NetCDF or Zarr. Sets the axes in `arguments`."""
    ds = open_any(file)
    with ds:
        if is_events(ds):
            check_size(ds.sizes.get("event", 0))
            return loaded(ds.drop_dims([dim for dim in ds.dims if dim != "event"]), file)
        axes = choose_axes(ds.variables, arguments)
        arguments.update(axes)
        names = [str(name) for name in ds.variables]
        wanted = [*axes.items(), *(("marks", name) for name in arguments["marks"] or ())]
        ds = ds.rename({names[position_of(name, names, argument)]: name for argument, name in wanted})
        dims = {name: ds[name].dims for _, name in wanted}
        if len(set(dims.values())) > 1 or any(len(along) != 1 for along in dims.values()):
            raise InputError(
                f"{file.name!r} is not a list of events: its variables lie along {dims}. "
                "Name variables that share one dimension, with a value for each event."
            )
        (dim,) = next(iter(dims.values()))
        check_size(ds.sizes[dim], len(dims))
        ds = loaded(ds.drop_vars([n for n, v in ds.variables.items() if v.dims not in ((), (dim,))]), file)
    return ds.assign({name: ds[name].str.decode("utf-8", "replace") for name in dims if ds[name].dtype.kind == "S"})
