"""Groups of options that commands share. Each is named after the Python argument that it sets."""

from collections.abc import Callable
from typing import Any

import click

from mpxr.cli.console import Command

Values = dict[str, Any]
"""By the Python name of each option. Their types are those that the options below declare."""

MARK_QUERIES = {
    "mark_mean": "The mean of a numeric mark.",
    "mark_variance": "Its variance.",
    "mark_quantile": "Its quantiles, at the levels --q.",
    "mark_density": "Its density, at --values.",
    "mark_cdf": "Its distribution function, at --values.",
    "mark_probability": "The probability of each category of a categorical mark.",
}


class Option(click.Option):
    section = "Options"


class SectionedCommand(Command):
    """Lists its options under headings."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            record = parameter.get_help_record(ctx) if isinstance(parameter, click.Option) else None
            if record:
                sections.setdefault(getattr(parameter, "section", Option.section), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


class Group:
    """A decorator that adds its options to a command."""

    def __init__(self, section: str, *options: Option) -> None:
        self._options = options
        for option in options:
            option.section = section

    def __call__(self, command: click.Command) -> click.Command:
        own = [each for each in command.params if not isinstance(each, Option)]
        of_later_groups = [each for each in command.params if isinstance(each, Option)]
        command.params = [*own, *self._options, *of_later_groups]
        return command

    def stated(self, values: Values) -> Values:
        """Those that the user gave. The rest are left to Python's own defaults."""
        mine = {str(option.name): values[str(option.name)] for option in self._options}
        return {name: value for name, value in mine.items() if value is not None and value is not False and value != ()}


def convert(stated: Values, **converters: Callable[..., object]) -> Values:
    """The values, each passed through the converter of its name if there is one."""
    return {name: converters[name](value) if name in converters else value for name, value in stated.items()}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _option(
    name: str, metavar: str | None, text: str, type: click.ParamType | type | None = None, multiple: bool = False
) -> Option:
    return Option([name], metavar=metavar, help=text, type=type, multiple=multiple)


def _switch(name: str, text: str) -> Option:
    return Option([name], is_flag=True, help=text)


EVENTS = Group(
    "Events",
    _option("--x", "COLUMN", "The easting or longitude. By default it is recognised."),
    _option("--y", "COLUMN", "The northing or latitude."),
    _option("--time", "COLUMN[,...]", "The time, or the columns of its parts, such as date,hour."),
    _option("--marks", "NAME[:KIND],...", "Columns to model. KIND is continuous, count or categorical.", multiple=True),
    _option("--count", "COLUMN", "The file has polygons, and this column has the number of events in each."),
    _option("--window", "AREA", "The ground surveyed: XMIN,YMIN,XMAX,YMAX, WKT, or a vector, WKT or mask file."),
    _option("--period", "START,END", "The time watched. Repeat it for a period with gaps.", multiple=True),
    _option("--crs", "CRS", "The CRS of x and y, such as EPSG:4326."),
    _option("--units", "UNIT", "With no CRS, the unit of x and y. With one, the length that rates use (km)."),
    _option("--time-units", "UNIT", "The unit of numeric times, or of rates for dates."),
    _option("--precision", "[NAME=]WIDTH", "How finely values are known: '30 m', dbh=0.5, or a column.", multiple=True),
    _option("--outside", None, "What to do with events outside.", type=click.Choice(["raise", "drop"])),
    _option("--repeats", None, "What to do with events that repeat exactly.", type=click.Choice(["merge", "keep"])),
)
FILE = Group(
    "Reading the file (detected where it is plain)",
    _option("--encoding", "NAME", "Such as cp1250."),
    _option("--separator", "TEXT", "Such as ';', tab or space."),
    _option("--decimal", "TEXT", "The decimal mark."),
    _option("--date-order", None, "For dates such as 03/04/2021.", type=click.Choice(["dmy", "mdy", "ymd"])),
    _option("--date-format", "FORMAT", "A strptime format, or excel, excel_1904, unix, unix_ms or number."),
    _option("--missing", "TEXT", "A value that stands for none, such as -9999. Repeatable.", multiple=True),
    _option("--sheet", "NAME", "The sheet of a workbook."),
    _option("--layer", "NAME", "A layer of a GeoPackage or GPX, a folder of KML, or a file in an archive."),
)
FITTING = Group(
    "Fitting",
    _option("--model", "FILE.toml", "Kernels and priors. By default they are chosen from the data."),
    _option("--smoothing", "SIZE", "No detail finer than this: '200 m', '30 days', or a number.", multiple=True),
    _option(
        "--field",
        "yes|no",
        "Whether the model has a smooth field. By default trial fits decide.",
        type=click.Choice(["yes", "no"]),
    ),
    _option("--chains", "N", "Independent chains.", type=int),
    _option("--draws", "N", "Draws kept for each chain.", type=int),
    _option("--warmup", "N", "Sweeps before the first draw. By default it suits the data.", type=int),
    _option("--thin", "N", "Sweeps for each draw kept. By default it suits the data.", type=int),
    _option("--seed", "N", "One seed gives one result.", type=int),
    _option("--checkpoint", "FILE", "Save progress here, and on Ctrl-C. The same command resumes from it."),
)
EFFORT_AND_COVARIATES = Group(
    "Effort, background and covariates (rasters are NetCDF or GeoTIFF, in any CRS)",
    _option("--effort", "FILE[:VAR]", "A raster, a time series, or a vector FILE[:LAYER] of plots, lines or points."),
    _option(
        "--detection",
        None,
        "How detection falls with distance from the lines or points of --effort.",
        type=click.Choice(["half-normal", "hazard-rate", "strip"]),
    ),
    _option("--width", "LENGTH", "The greatest distance recorded, such as '50 m'. A number is in --units."),
    _option("--distance", "COLUMN", "The distances, in the unit of --width. By default they are measured."),
    _option("--background", "FILE", "Places that could have been recorded, read as the events are."),
    _option(
        "--covariates",
        "FILE[:VAR,...]",
        "By default every variable in the file. With --background, also NAME,... of columns. Repeatable.",
        multiple=True,
    ),
    _option("--effects", "SHAPE", "linear (the default) or smooth; or NAME=SHAPE,... Repeatable.", multiple=True),
    _option("--categorical", "NAME", "A covariate whose numbers are codes of categories. Repeatable.", multiple=True),
    _option("--gaps", None, "What to do where they have no value.", type=click.Choice(["raise", "exclude", "nearest"])),
)
SCENARIO = Group(
    "Scenario",
    _option("--covariates", "FILE[:VAR,...]", "Rasters to take the place of the fit's own. Repeatable.", multiple=True),
)
EFFECTS = Group(
    "What the covariates and detection do",
    _option("--effect", "NAME", "This covariate's factor on the intensity, at --values or across its range."),
    _switch("--detection", "A survey's chance of detection, at the distances in --values or out to its width."),
    _switch("--importance", "How much each covariate moves the intensity."),
)
QUANTITY = Group(
    "What to compute (by default the intensity)",
    *(_option(flag(name), "MARK", text) for name, text in MARK_QUERIES.items()),
    _option("--weight", "MARK", "The sum of this numeric mark per unit area, such as birds or cases, not of events."),
    _option("--exceedance", "NUMBERS", "The probability that the intensity is above each of these."),
    _option("--q", "NUMBERS", "Levels for --mark-quantile, such as 0.1,0.5,0.9."),
    _option("--values", "NUMBERS", "Values of the mark: 10,20,50 or FIRST..LAST..COUNT."),
    _option("--given", "NAME=VALUE", "Such as species=oak,ash or dbh=30.. or dbh=10..30. Repeatable.", multiple=True),
    _switch("--recorded", "Of the events recorded with the survey's effort, and not at unit effort."),
    _option("--interval", "LEVEL", "The level of the credible interval (0.9), or none for the mean alone."),
    _switch("--per-draw", "Every draw, instead of a summary."),
)
_GRID = (
    _option("--resolution", "SIZE", "The size of a cell, in the units of the grid's coordinates; or DY,DX."),
    _option("--shape", "NY,NX", "The number of cells instead."),
    _option("--like", "RASTER", "The grid of this GeoTIFF or NetCDF file instead."),
    _option(
        "--cell-method",
        "mean|point",
        "What a cell holds: its mean (the default), or the value at its centre.",
        type=click.Choice(["mean", "point"]),
    ),
    _option("--chunks", "N", "Cells along the side of a tile that is computed at once.", type=click.IntRange(1)),
)
_TIMES = "Times: a list, FIRST..LAST..COUNT, or a frequency such as MS. By default summed over the period."
WHERE = Group(
    "Where (by default a grid over the window)",
    *_GRID,
    _option("--crs", "CRS", "The CRS of the grid or places, if not the events' own."),
    _option("--x", "NUMBERS", "Columns of a grid: 10,20,50 or FIRST..LAST..COUNT."),
    _option("--y", "NUMBERS", "Rows of a grid."),
    _option("--time", "TIMES", _TIMES),
    _option("--points", "FILE.csv", "Scattered places, in columns x, y and/or time, and of any covariates."),
    _switch("--pooled", "A mark's distribution over the whole window."),
)
MAP_GRID = Group(
    "Where (by default a grid over the window)",
    *_GRID,
    _option("--map-crs", "CRS", "The CRS of the map, if not the events' own."),
    _option("--map-time", "TIMES", _TIMES),
)
COUNTS = Group(
    "Counts",
    _switch("--count", "Expected and predicted counts, as a table. --region and --period imply it."),
    _option("--mark-total", "MARK", "The sum of a numeric mark over events, instead of their number."),
    _option("--region", "AREA", "Anything a window can be; a vector file gives a row for each feature.", multiple=True),
    _option("--period", "START,END", "Repeat it for a row for each period.", multiple=True),
)
PICTURES = Group(
    "Pictures",
    _option(
        "--coastlines",
        None,
        "A map with a CRS has them unless it is tiny. local (or download) insists; none leaves them out.",
        type=click.Choice(["local", "download", "none"]),
    ),
)
RUNNING = Group(
    "Running",
    _option("--scheduler", "NAME", "Dask's threads (default), processes or synchronous, or a scheduler's address."),
    _option("--workers", "N", "Threads or processes to use. By default, every core.", type=click.IntRange(1)),
    Option(["--progress/--no-progress"], default=None, help="Bars on standard error. By default, on a terminal."),
)
