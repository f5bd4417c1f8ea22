"""fit, predict, check and map."""

import os
import warnings
from pathlib import Path
from typing import Any

import click
import xarray as xr

from mpxr import io
from mpxr._atomic import replacing
from mpxr._errors import InputError, warn
from mpxr._version import __version__
from mpxr.cli import outputs
from mpxr.cli.fitting import events_to_fit, events_to_map, fit_arguments
from mpxr.cli.options import (
    COUNTS,
    EFFECTS,
    EFFORT_AND_COVARIATES,
    EVENTS,
    FILE,
    FITTING,
    MAP_GRID,
    PICTURES,
    QUANTITY,
    RUNNING,
    SCENARIO,
    WHERE,
    SectionedCommand,
    Values,
    flag,
)
from mpxr.cli.queries import answer
from mpxr.cli.scheduler import running_on
from mpxr.domain import Domain
from mpxr.domain.rasters.files import split_name
from mpxr.events.layout import covariate_columns
from mpxr.plot.requests import default_shape
from mpxr.posterior.layout import is_fit

_UNSOUND_STATUS = 3
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".gpkg", ".gpx", ".kml", ".kmz")


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="mpxr")
def main() -> None:
    """Intensity maps and mark distributions, with uncertainty, for marked point patterns.

    \b
    Examples:
      mpxr map trees.csv --window 0,0,200,200 --units m -o map.nc
      mpxr fit trees.csv --window plot.gpkg --marks dbh,species -o fit.nc
      mpxr check fit.nc
      mpxr predict fit.nc --mark-mean dbh -o dbh.tif
    """


@EVENTS
@FILE
@FITTING
@EFFORT_AND_COVARIATES
@RUNNING
@main.command(cls=SectionedCommand)
@click.argument("source", metavar="EVENTS")
@click.option("-o", "--output", required=True, metavar="FILE", help="The fit: .nc or .zarr.")
@click.option("--extend", type=int, metavar="N", help="EVENTS is a fit: add N draws to each of its chains.")
def fit(source: str, output: str, extend: int | None, progress: bool | None, **options: Any) -> None:
    """Fit the model to a file of events, and print a summary.

    EVENTS is CSV, TSV, Excel, Parquet, NetCDF, GeoPackage, GeoJSON, GPX, KML, a shapefile or a Darwin Core archive.

    \b
    Examples:
      mpxr fit trees.csv --window 0,0,200,200 --units m --marks dbh -o fit.nc
      mpxr fit nests.gpkg --window park.gpkg --marks group:categorical -o fit.nc
      mpxr fit disasters.csv --time date --period 1851,1963 --time-units year -o fit.nc
      mpxr fit nests.gpkg --window park.gpkg --effort patrols.nc:hours --covariates elevation.tif -o fit.nc
      mpxr fit birds.csv --window park.gpkg --effort lines.gpkg --detection half-normal --width '50 m' -o fit.nc
      mpxr fit frogs.csv --background sites.csv --covariates temp,rain --effects smooth -o fit.nc
      mpxr fit trees.csv --model model.toml --checkpoint run.ckpt -o fit.nc
      mpxr fit fit.nc --extend 100 -o longer.nc
    """
    inputs = [source] if extend is None else []  # a longer fit may replace the one that it continues
    outputs.check_output(output, outputs.STORES, [*inputs, *_files_among(options)])
    with running_on(options["scheduler"], options["workers"]):
        if extend is None:
            fitted = events_to_fit(source, options).mpp.fit(**fit_arguments(options), progress=progress)
        else:
            _refuse_changes(options)
            fitted = _open_fit(source).mpp.extend(extend, progress=progress)
    io.write(fitted, output, progress)
    click.echo(f"{fitted.mpp.summary()}\n\nWrote {output}")


@QUANTITY
@WHERE
@COUNTS
@EFFECTS
@SCENARIO
@PICTURES
@RUNNING
@main.command(cls=SectionedCommand)
@click.argument("source", metavar="FIT")
@click.option(
    "-o",
    "--output",
    required=True,
    multiple=True,
    metavar="FILE",
    help="A map (.nc, .zarr, .tif), a table (.csv, .gpkg) or a picture (.png, .pdf, .svg). Repeatable.",
)
def predict(source: str, output: tuple[str, ...], progress: bool | None, **options: Any) -> None:
    """Compute a map, a curve or a table from a fit.

    \b
    Examples:
      mpxr predict fit.nc --resolution 0.5 -o intensity.tif -o intensity.png
      mpxr predict fit.nc --given dbh=30.. -o large_trees.nc
      mpxr predict fit.nc --mark-probability species -o species.nc
      mpxr predict fit.nc --mark-density dbh --points sites.csv -o dbh.png
      mpxr predict fit.nc --region districts.gpkg -o counts.csv
      mpxr predict fit.nc --effect temp -o temp.png
    """
    for path in output:
        outputs.check_output(path, outputs.RESULTS, [source, *_files_among(options)])
    with running_on(options["scheduler"], options["workers"]):
        what = QUANTITY.stated(options) | SCENARIO.stated(options) | EFFECTS.stated(options)
        fitted = _open_fit(source)
        result = answer(fitted, what, WHERE.stated(options), COUNTS.stated(options))
        for path in output:
            outputs.save(result, path, progress, fitted, **_picture(options))


@PICTURES
@RUNNING
@main.command(cls=SectionedCommand)
@click.argument("source", metavar="FIT")
@click.option("-o", "--output", metavar="FILE.html", help="The report. By default it goes beside the fit.")
@click.option("--significance", type=float, metavar="P", help="The chance that a right model fails a check (0.05).")
@click.option("--simulations", type=int, metavar="N", help="Patterns simulated for each envelope (199).")
@click.option("--seed", type=int, metavar="N", help="By default the fit's own.")
@click.option("--strict", is_flag=True, help="End with status 3 if the chains disagree or a check fails.")
def check(source: str, output: str | None, strict: bool, progress: bool | None, **options: Any) -> None:
    """Check a fit, and write a report: one HTML file that needs no network.

    It shows the data, the model, convergence, maps and checks, and says in plain words what each means.

    \b
    Examples:
      mpxr check fit.nc
      mpxr check fit.nc -o report.html --strict
    """
    from mpxr.report.page import Report

    fitted = _open_fit(source)
    output = output or str(Path(source).with_suffix(".html"))
    outputs.check_output(output, (".html", ".htm"), [source])
    settings = {name: options[name] for name in ("significance", "simulations", "seed") if options[name] is not None}
    with running_on(options["scheduler"], options["workers"]):
        report = Report(fitted, Path(source).name, **settings, **_picture(options), progress=progress)
    with replacing(output) as draft:
        draft.write_text(report.page, encoding="utf-8")
    click.echo(f"{report.verdicts}\n\nWrote {output}")
    if strict and not report.is_sound:
        raise SystemExit(_UNSOUND_STATUS)


@EVENTS
@FILE
@FITTING
@EFFORT_AND_COVARIATES
@QUANTITY
@MAP_GRID
@PICTURES
@RUNNING
@main.command("map", cls=SectionedCommand)
@click.argument("source", metavar="EVENTS")
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    help="The map: .nc, .zarr or .tif. A PNG goes beside it. By default NAME_map.nc, in the current folder.",
)
@click.option("--save-fit", metavar="FILE", help="Also keep the fit, for predict and check.")
def map_events(source: str, output: str | None, save_fit: str | None, progress: bool | None, **options: Any) -> None:
    """Fit a file of events, and write its map with a PNG beside it.

    Times are fitted only if an option needs them, as --time, --period and --map-time do.

    \b
    Examples:
      mpxr map trees.csv --window 0,0,200,200 --units m -o map.nc
      mpxr map quakes.csv --crs EPSG:4326 --window 165,-39,189,-10 --resolution 0.05 -o quakes.tif
      mpxr map trees.csv --marks dbh --mark-mean dbh --save-fit fit.nc -o dbh.nc
    """
    output = output or f"{Path(source).stem}_map.nc"
    used = [source, *_files_among(options)]
    outputs.check_output(output, outputs.RESULTS, used)
    if save_fit:
        outputs.check_output(save_fit, outputs.STORES, [output, *used])
    arguments = fit_arguments(options)
    events = events_to_map(source, options, arguments)
    if columns := list(covariate_columns(events)):
        raise InputError(f"A map needs rasters of {columns}. Use mpxr fit, and then mpxr predict --covariates FILE.")
    what = QUANTITY.stated(options)
    where = _map_grid(events, options)
    # A draw from the prior answers queries too, so a bad one is found before the fit.
    with warnings.catch_warnings(action="ignore"):
        trial = answer(events.mpp.prior(arguments.get("model"), draws=1, seed=0), what, where, {})
    outputs.check_suits(trial, output, **_picture(options))
    with running_on(options["scheduler"], options["workers"]):
        fitted = events.mpp.fit(**arguments, progress=progress)
        if save_fit:
            outputs.save(fitted, save_fit, progress)
        result = answer(fitted, what, where, {})
        outputs.save(result, output, progress, fitted, **_picture(options))
        if outputs.suffix_of(output) not in outputs.PICTURES:
            _save_picture_beside(result, fitted, output, progress, options)


def _refuse_changes(options: Values) -> None:
    stated = [name for group in (EVENTS, FILE, FITTING, EFFORT_AND_COVARIATES) for name in group.stated(options)]
    if stated:
        raise InputError(f"--extend goes on with the fit as it is, so it cannot take {flag(stated[0])}.")


def _map_grid(events: xr.Dataset, options: Values) -> Values:
    """The options of the grid under their names in `predict`. There, times alone would ask for a curve."""
    where = {name.removeprefix("map_"): value for name, value in MAP_GRID.stated(options).items()}
    if "time" in where and "x" in events.coords and not where.keys() & {"resolution", "shape", "like"}:
        where["shape"] = ",".join(map(str, default_shape(Domain.from_dataset(events), where.get("crs"))))
    return where


def _save_picture_beside(
    result: xr.Dataset, fit: xr.Dataset, output: str, progress: bool | None, options: Values
) -> None:
    try:
        outputs.save(result, str(Path(output).with_suffix(".png")), progress, fit, **_picture(options))
    except InputError as error:  # too many panels, say: the map itself is sound
        warn(f"The map has no picture beside it. {error}")


def _files_among(options: Values) -> list[str]:
    """The files that a command's options name, which its output must not replace."""
    repeatable = [value if isinstance(value, tuple) else (value,) for value in options.values()]
    paths = [split_name(text)[0] for texts in repeatable for text in texts if isinstance(text, str)]
    return [path for path in paths if os.path.exists(path) or path == options.get("checkpoint")]


def _picture(options: Values) -> Values:
    """The arguments of a picture."""
    if options["coastlines"] is None:
        return {}
    return {"coastlines": options["coastlines"] != "none"}


def _open_fit(path: str) -> xr.Dataset:
    if outputs.suffix_of(path) not in _TABLE_SUFFIXES:
        dataset = io.open_dataset(path)
        if is_fit(dataset):
            return dataset
    raise InputError(f"{path!r} is not a fit. Make one with: mpxr fit EVENTS -o fit.nc")
