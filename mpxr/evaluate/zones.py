"""The `region` and `period` arguments of counts and totals: one zone, or a table of them."""

import copy
import itertools
import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from mpxr._errors import InputError, warn
from mpxr.domain import Domain, shapes
from mpxr.domain.crs import as_wkt, same
from mpxr.domain.rasters.files import SUFFIXES as RASTER_SUFFIXES
from mpxr.domain.windows import Outline, as_polygon, read_features, read_outline
from mpxr.evaluate.labels import SUFFIXES, area_units
from mpxr.events.description import PeriodLike, WindowLike
from mpxr.model.terms import Request, Within

# One zone, a list of them, or a mapping from their names.
Regions: TypeAlias = "WindowLike | Sequence[WindowLike] | Mapping[Hashable, WindowLike] | None"
Periods: TypeAlias = "PeriodLike | Mapping[Hashable, PeriodLike] | None"


@dataclass(frozen=True)
class _Axis:
    """The regions or the periods. With one of them, and not a list of one, there is no dimension."""

    parts: list[Any]
    dims: tuple[str, ...]
    coords: dict[str, xr.Variable]


class Zones:
    """Every region in every period, as requests. `results` are names that the user's columns must leave free."""

    def __init__(
        self, domain: Domain, region: Regions, period: Periods, base: Request, results: tuple[str, ...]
    ) -> None:
        if period is not None and "time" in base.given:
            raise InputError("Time is restricted twice, by period= and in given. Keep period= alone.")
        periods = _periods(domain, period)
        taken = {name + suffix for name in results for suffix in SUFFIXES}
        regions = _regions(domain, region, {*taken, *periods.coords, *periods.dims, *domain.coords(), "chain", "draw"})
        self.dims = periods.dims + regions.dims
        self.shape = tuple(len(axis.parts) for axis in (periods, regions) if axis.dims)
        self.coords = {**domain.coords(), **periods.coords, **regions.coords}
        self.requests = [
            replace(base, region=shape, given=base.given if spans is None else {**base.given, "time": spans})
            for spans, shape in itertools.product(periods.parts, regions.parts)
        ]

    def with_dimension(self, name: str, labels: xr.Variable) -> "Zones":
        """The labels for results that have several values in each zone."""
        wider = copy.copy(self)
        wider.dims = (*self.dims, *map(str, labels.dims))
        wider.shape = self.shape + labels.shape
        wider.coords = {**self.coords, name: labels}
        return wider


def is_empty(request: Request) -> bool:
    """Whether the request's region or period misses the domain altogether."""
    during = request.given.get("time")
    return (request.region is not None and request.region.is_empty) or (isinstance(during, Within) and not during.spans)


def _periods(domain: Domain, period: Any) -> _Axis:
    if period is None:
        return _Axis([None], (), {})
    labels, listed = _listed(list(period.to_tuples()) if isinstance(period, pd.IntervalIndex) else period, "period")
    dims = () if listed is None else ("period",)
    spans = [domain.spans(each) for each in ([period] if listed is None else listed)]
    _warn_of_outside([not len(each) for each in spans], "period", "the period that was watched")
    ends = np.array([(each[0, 0], each[-1, 1]) if len(each) else (np.nan, np.nan) for each in spans])
    attrs = {"units": domain.time_units} if domain.time_units else {}
    coords = {
        "period_start": _along(dims, domain.from_clock(ends[:, 0]), long_name="first time watched in the period"),
        "period_end": _along(dims, domain.from_clock(ends[:, 1]), long_name="last time watched in the period"),
        "observed_duration": _along(dims, [np.diff(each).sum() for each in spans], long_name="time watched", **attrs),
    }
    if dims:
        coords["period"] = _along(dims, labels)
    return _Axis([Within(tuple(map(tuple, each.tolist()))) for each in spans], dims, coords)


def _regions(domain: Domain, region: Any, taken: set[str]) -> _Axis:
    if region is None:
        return _Axis([None], (), {})
    domain.need_space()
    labels, listed, columns = _read_regions(region)
    dims = () if listed is None else ("region",)
    outlines = [read_outline(each, "region") for each in ([region] if listed is None else listed)]
    parts = [domain.region(outline) for outline in outlines]
    _warn_of_outside([part.is_empty for part in parts], "region", "the window")
    shown = [_as_shown(domain, outline, part) for outline, part in zip(outlines, parts, strict=True)]
    coords = {
        "observed_area": _along(dims, shapely.area(parts), long_name="area inside the window", **area_units(domain)),
        "geometry": _along(dims, shapely.to_wkt(shown, rounding_precision=-1), long_name="the region, as WKT"),
    }
    if dims:
        coords["region"] = _along(dims, labels)
    for name, values in columns.items():
        while name in taken or name in coords:
            name += "_"
        coords[name] = _along(dims, values)
    # A region that cuts nothing off needs no integral, and so gives the window's total exactly.
    return _Axis([None if part.covers(domain.window) else part for part in parts], dims, coords)


def _read_regions(region: Any) -> tuple[Any, list | None, dict[str, np.ndarray]]:
    """The labels, the regions and any other columns of a table. There is no list if `region` is one shape."""
    if isinstance(region, str | os.PathLike) and _is_vector_file(region):
        region = read_features(Path(region), "region")
    if hasattr(region, "geometry") and hasattr(region, "crs") and not isinstance(region, xr.DataArray | xr.Dataset):
        return _read_frame(region)
    return *_listed(region, "region"), {}


def _as_shown(domain: Domain, outline: Outline, part: shapely.Geometry) -> shapely.Geometry:
    """A region in the events' CRS is given back whole. Another may not fit in that CRS, so it is cut to the window."""
    own_crs = domain.need_space().plane.crs
    if outline.crs is None or same(outline.crs, own_crs):
        return as_polygon(outline.shape, own_crs, "region")
    return in_user_crs(domain, part)


def _is_vector_file(region: str | os.PathLike) -> bool:
    return os.path.exists(region) and Path(region).suffix.lower() not in (".wkt", ".txt", *RASTER_SUFFIXES)


def _listed(given: Any, argument: str) -> tuple[Any, list | None]:
    """The labels and items of a list or mapping; no items if `given` is one box, span or shape."""
    if isinstance(given, Mapping) and not isinstance(given, xr.Dataset):
        labels, items = _plain(pd.Index(list(given), tupleize_cols=False)), list(given.values())
    elif isinstance(given, list | tuple | np.ndarray) and not isinstance(given, Outline) and np.iterable(given):
        kinds = list | tuple | slice | (shapely.Geometry | str | os.PathLike if argument == "region" else slice)
        if len(given) and not (isinstance(given[0], kinds) or np.ndim(given[0])):
            return None, None
        labels, items = np.arange(len(given)), list(given)
    else:
        return None, None
    if not items:
        raise InputError(f"{argument}= is empty. Give at least one {argument}, or leave it out for the whole.")
    return labels, items


def _read_frame(frame: Any) -> tuple[np.ndarray, list[Outline], dict[str, np.ndarray]]:
    if not len(frame):
        raise InputError("region= has no rows. Give at least one region, or leave it out for the whole window.")
    for label, shape in frame.geometry.items():
        if shape is None or not shapes.polygons(shape):
            raise InputError(f"The region {label!r} is {shape!s:.40}, which has no area. Drop that row, or buffer it.")
    crs = None if frame.crs is None else as_wkt(frame.crs)
    columns = frame.drop(columns=frame.geometry.name).items() if isinstance(frame, pd.DataFrame) else ()
    attributes = {str(name): _plain(column) for name, column in columns}
    return _plain(frame.index.to_flat_index()), [Outline(shape, crs) for shape in frame.geometry], attributes


def _plain(column: pd.Series | pd.Index) -> np.ndarray:
    """As numbers, UTC dates or text, which every file format can hold."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return pd.DatetimeIndex(column).tz_convert(None).to_numpy()
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufMm":
        return column.to_numpy()
    if pd.api.types.is_numeric_dtype(column.dtype):
        return column.to_numpy(float, na_value=np.nan) if column.hasnans else np.array(column.tolist())
    return np.array(["" if gone else str(value) for value, gone in zip(column, column.isna(), strict=True)], object)


def _along(dims: tuple[str, ...], values: Any, **attrs: str) -> xr.Variable:
    return xr.Variable(dims, np.asarray(values).reshape((-1,) * len(dims)), attrs)


def _warn_of_outside(outside: list[bool], argument: str, whole: str) -> None:
    if any(outside):
        which = f"{sum(outside)} of the {len(outside)} {argument}s lie" if len(outside) > 1 else f"The {argument} lies"
        warn(f"{which} wholly outside {whole}, where nothing is counted. Check the coordinates and their units.")


def in_user_crs(domain: Domain, shape: shapely.Geometry) -> shapely.Geometry:
    """A polygon in the working plane, in the user's coordinates."""
    return shape if shape.is_empty else domain.need_space().out_of_plane(shape)
