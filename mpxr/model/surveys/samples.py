"""The samples of a survey: the plots, lines or points that were searched, with their weights and their times."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np
import pandas as pd
import shapely

from mpxr._errors import InputError, warn
from mpxr.domain import Domain
from mpxr.domain.features import in_rows, polygons_in_plane, read_weights, shapes_and_columns
from mpxr.domain.rasters import is_raster_file
from mpxr.domain.windows import read_layer

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries

SampleSource: TypeAlias = "GeoDataFrame | GeoSeries | shapely.Geometry | Sequence[shapely.Geometry] | str | os.PathLike"
Kind = Literal["plots", "lines", "points"]

_KINDS: tuple[Kind, ...] = ("points", "lines", "plots")  # by dimension
_VECTOR_SUFFIXES = (".gpkg", ".shp", ".geojson", ".json", ".fgb", ".kml", ".gpx", ".gml", ".parquet", ".geoparquet")
_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True, eq=False)
class Samples:
    """Each array has an entry for each row that the user gave."""

    kind: Kind
    shapes: np.ndarray  # in the working plane. Plots are cut to the window, and may be empty
    weights: np.ndarray
    spans: np.ndarray | None = None  # (row, 2) on the working clock, if they have times


def are_samples(effort: object) -> bool:
    """Whether `effort=` is of shapes, and not a raster."""
    if isinstance(effort, str | os.PathLike):
        is_vector = any(suffix in Path(effort).name.lower() for suffix in (*_VECTOR_SUFFIXES, ".zip"))
        return is_vector and not is_raster_file(effort)
    if isinstance(effort, list | tuple | np.ndarray):
        return len(effort) > 0 and all(isinstance(each, shapely.Geometry) for each in effort)
    return isinstance(effort, shapely.Geometry) or (hasattr(effort, "geometry") and hasattr(effort, "crs"))


def read_samples(effort: object, domain: Domain) -> Samples:
    if not domain.space:
        raise InputError("effort= is of places, which these events lack. For times alone, give a time series.")
    shapes, crs, columns = shapes_and_columns(
        read_layer(effort, "effort") if isinstance(effort, str | os.PathLike) else effort
    )
    kind = _kind_of(shapes)
    spans = _read_spans(columns, domain) if domain.clock else None
    if kind != "plots":
        transects = _transects_in_plane(shapes, crs, domain, kind)
        return Samples(kind, transects, read_weights(columns, shapely.length(transects), "length"), spans)
    plots = polygons_in_plane(shapes, crs, domain.space)
    is_outside = shapely.area(plots) == 0
    if is_outside.all():
        raise InputError("None of the plots in effort= meets the window. Check their CRS, and the window.")
    if is_outside.any():
        warn(f"The plots {in_rows(is_outside)} of effort= are outside the window, and are left out.")
    return Samples(kind, plots, read_weights(columns, shapely.area(shapes), "area"), spans)


def _kind_of(shapes: np.ndarray) -> Kind:
    if not len(shapes):
        raise InputError("effort= has no rows. Give the plots, lines or points that were searched.")
    is_blank = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    if is_blank.any():
        raise InputError(f"effort= has no geometry {in_rows(is_blank)}. Fill it in, or leave those rows out.")
    dimensions = shapely.get_dimensions(shapes)
    commonest = np.bincount(dimensions).argmax()
    if (dimensions != commonest).any():
        raise InputError(
            f"effort= has mostly {_KINDS[commonest]}, but another kind of shape {in_rows(dimensions != commonest)}. "
            "Give only polygons, only lines or only points."
        )
    return _KINDS[commonest]


def _read_spans(columns: pd.DataFrame, domain: Domain) -> np.ndarray | None:
    clock = domain.need_clock()
    if "start" in columns and "end" in columns:
        spans = np.column_stack([clock.forward(columns[name], f"effort's {name!r}") for name in ("start", "end")])
    elif "date" in columns and clock.origin is not None:
        days = clock.inverse(clock.forward(columns["date"], "effort's 'date'")).astype("datetime64[D]")
        spans = np.column_stack([clock.forward(days), clock.forward(days + _DAY)])
    elif found := sorted({"start", "end", "date", "time"} & set(columns)):
        raise InputError(
            f"effort= has the column {found[0]!r}, which does not say how long each visit lasted. Give 'start' and "
            "'end', or 'date' for visits of one calendar day."
        )
    else:
        return None
    is_bad = ~(spans[:, 0] < spans[:, 1])
    if is_bad.any():
        raise InputError(f"effort= has a missing time, or an end that is not after its start, {in_rows(is_bad)}.")
    is_cut = ~(clock.during(spans[:, 0]) & clock.during(spans[:, 1]))
    if is_cut.any():
        warn(f"The visits {in_rows(is_cut)} of effort= reach outside the period. Only the time within it counts.")
    return spans


def _transects_in_plane(shapes: np.ndarray, crs: str | None, domain: Domain, kind: Kind) -> np.ndarray:
    plane = domain.need_space().plane
    if plane.cylinder:
        raise InputError("The window spans most of the globe, so no flat map has true distances. Fit it in parts.")
    moved = shapely.transform(shapes, lambda at: np.column_stack(plane.forward(at[:, 0], at[:, 1], crs)))
    is_lost = ~np.isfinite(shapely.bounds(moved)).all(axis=1)
    if is_lost.any():
        raise InputError(f"The {kind} {in_rows(is_lost)} of effort= cannot be moved into the events' CRS.")
    is_dot = shapely.length(moved) == 0
    if kind == "lines" and is_dot.any():
        raise InputError(f"The lines {in_rows(is_dot)} of effort= have no length. Leave them out.")
    return moved
