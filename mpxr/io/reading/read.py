"""`read_events`: open the file, choose and type its columns, and make events of them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import xarray as xr

from mpxr._atomic import PathLike
from mpxr._errors import InputError, warn
from mpxr.domain.windows import read_layer
from mpxr.events.columns import Search
from mpxr.events.convert import make_events
from mpxr.events.covariates import asked_covariates
from mpxr.events.description import CrsLike, Description, MarksLike, Outside, PeriodLike, PrecisionLike, WindowLike
from mpxr.events.marks import asked_marks
from mpxr.events.repeats import Repeats
from mpxr.io.files import existing
from mpxr.io.reading.formats.detect import open_source
from mpxr.io.reading.formats.netcdf import is_netcdf_or_zarr, read_variables
from mpxr.io.reading.formats.wkt_column import with_point_columns
from mpxr.io.reading.source import STORAGE_ERRORS, Options, damaged
from mpxr.io.reading.tabular import parts_of, read_table

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def read_events(
    path: PathLike,
    *,
    x: str | None = None,
    y: str | None = None,
    time: str | list[str] | tuple[str, ...] | None = None,
    marks: MarksLike | None = None,
    covariates: MarksLike | None = None,
    count: str | None = None,
    window: "WindowLike | None" = None,
    period: "PeriodLike | None" = None,
    crs: CrsLike | None = None,
    units: str | None = None,
    time_units: str | None = None,
    precision: "PrecisionLike | None" = None,
    outside: Outside = "raise",
    repeats: Repeats | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    date_format: str | None = None,
    missing: Iterable[str | float] | str | float | None = None,
    sheet: str | int | None = None,
    layer: str | None = None,
) -> xr.Dataset:
    """Read events from a file that has a row for each.

    What the file makes plain is detected. What is inferred or left out is stated in an `InputWarning`, and what
    is ambiguous raises an `InputError` that names the option to settle it.

    Parameters
    ----------
    path : str or pathlib.Path
        A local file: CSV, TSV, Excel, Parquet, NetCDF, Zarr, GeoPackage, GeoJSON, GPX, KML, KMZ, a shapefile or a
        Darwin Core archive. Text and shapefiles may be zipped.
    x, y : str, optional
        As for `as_events`. Names match in any case.
    time : str or list of str, optional
        A column; or those of a date and a time of day; or those of the year, month, day, hour, minute and second.
    marks, covariates, count, window, period, crs, units, time_units, precision, outside, repeats : optional
        As for `as_events`.
    encoding, separator, decimal : str, optional
        Such as "cp1250", ";" (or "tab", or "space") and ",".
    date_order : {"dmy", "mdy", "ymd"}, optional
        For dates such as 03/04/2021.
    date_format : str, optional
        A `strptime` format; "excel", "excel_1904", "unix" or "unix_ms" for numbers that stand for dates; or "number".
    missing : list, optional
        The values that stand for no value, such as `[-9999]`. By default NA, N/A, NaN and NULL.
    sheet : str or int, optional
        The sheet of a workbook.
    layer : str, optional
        The layer of a GeoPackage or of GPX, the folder of KML, or the file in an archive.

    Returns
    -------
    xarray.Dataset
        Dimension `event`, coordinates `x`, `y` and `time`, and a variable for each mark.

    Examples
    --------
    >>> from importlib.resources import files
    >>> path = files("mpxr.datasets") / "longleaf.csv"
    >>> read_events(path, marks=["dbh"], window=(0, 0, 200, 200), units="m").sizes["event"]
    584
    """
    parts = tuple(time) if isinstance(time, list) else time
    description = Description(x, y, parts, marks, window, period, crs, units, time_units, precision, outside, repeats)
    options = Options(
        encoding, as_separator(separator), decimal, date_order, date_format, as_codes(missing), sheet, layer
    )
    return read_file(path, replace(description, covariates=covariates, count=count), options)


def as_separator(separator: str | None) -> str | None:
    return _SEPARATOR_NAMES.get(str(separator), separator)


def as_codes(missing: Iterable[str | float] | str | float | None) -> tuple[str, ...] | None:
    if missing is None:
        return None
    return (
        tuple(map(str, missing)) if isinstance(missing, Iterable) and not isinstance(missing, str) else (str(missing),)
    )


def speaks_of_time(description: Description, options: Options) -> bool:
    """Giving a period, or saying how dates are written, is asking for the times, whatever their column is called."""
    arguments = (description.period, description.time_units, options.date_order, options.date_format)
    return any(argument is not None for argument in arguments)


def read_file(path: PathLike, description: Description, options: Options, search: Search | None = None) -> xr.Dataset:
    """`read_events`, with its arguments gathered, and with a say in which columns are looked for."""
    file = existing(path)
    if description.count is not None:
        return make_events(read_layer(f"{file}:{options.layer}" if options.layer else file, "counts"), description)
    if search is None:
        needs_time = description.x is None and speaks_of_time(description, options)
        search = replace(description.search(), time="needed" if needs_time else "usual")
    if description.marks is not None:  # they may come as an iterator, which can be read only once
        description = replace(description, marks=asked_marks(description.marks))
    if description.covariates is not None:
        description = replace(description, covariates=asked_covariates(description.covariates))
    with _naming(file):
        has_variables = is_netcdf_or_zarr(file)
    if has_variables:
        return make_events(*read_variables(file, description, search))

    named = [description.x, description.y, *parts_of(description.time), *asked_marks(description.marks)]
    named += asked_covariates(description.covariates)
    options = replace(options, named=tuple(str(name) for name in named if name is not None))
    with _naming(file):
        source = with_point_columns(open_source(file, options))
        table, description = read_table(source, description, search)
    for note in source.notes:
        warn(f"{file.name}: {note}")
    return make_events(table, description)


@contextmanager
def _naming(file: Path) -> Iterator[None]:
    """Name the file in every error that is about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Cannot read {file.name!r}. {error}") from error.__cause__
    except PermissionError as error:
        raise InputError(f"No permission to read {file.name!r}. Close it elsewhere, or copy it.") from error
    except STORAGE_ERRORS as error:
        raise InputError(f"Cannot read {file.name!r}. {damaged(error)}") from error
