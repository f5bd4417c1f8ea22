"""Highest-density regions: the least area that holds a given share of the events."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import shapely
import xarray as xr

from mpxr._errors import InputError
from mpxr.domain import shapes
from mpxr.evaluate.averaging import draws_at
from mpxr.evaluate.fields import Field
from mpxr.evaluate.quadrature import Cells, cells_of
from mpxr.evaluate.regressed import intensity_of, share_of
from mpxr.evaluate.results import Quantity, Query, summarise_draws
from mpxr.evaluate.zones import area_units, in_user_crs, is_empty
from mpxr.model.terms import Request
from mpxr.model.validation import whole
from mpxr.posterior.layout import Posterior
from mpxr.query.counts import refuse_exact_values, zonal_query
from mpxr.query.marks import read_values

_COARSE_CELLS, _MOST_CELLS = 96, 4096
_BATCH_VALUES = 1 << 21
# Each draw's cells are tallied by the log of their intensity over its average, which needs no sort and little memory.
_BIN, _LEAST_LOG, _BINS = 0.02, -20.0, 2000


def highest_density_region(posterior: Posterior, level: Any, cells: int, options: Mapping[str, Any]) -> xr.Dataset:
    query, levels, domain = zonal_query(posterior, options), read_values(level, "level"), posterior.domain
    if not ((levels > 0) & (levels < 1)).all():
        raise InputError(f"level={level!r} is a share of the events, so it must lie between 0 and 1, such as 0.95.")
    if whole(cells, "cells", 8) > _MOST_CELLS:
        raise InputError(f"cells={cells} is along one side, and the limit is {_MOST_CELLS}. Give fewer.")
    refuse_exact_values(query)
    window, request = domain.need_space().window, Request(given=query.given)
    if is_empty(request) or not (everywhere := share_of(posterior, request)).any():
        raise InputError(f"The model gives no chance to what is given for {list(query.given)}. Check the values.")
    field = intensity_of(posterior, replace(request, at=("y", "x")))
    average = float((posterior.total * everywhere).mean() / domain.area)

    # A range may fill a small part of the window, so the fine grid covers only where a coarse one finds it.
    focus = _focus(field, window, levels.max(), average)
    shape, rest = _grid_shape(focus, cells), shapes.canonical(window - focus)
    grids = [cells_of(focus, shape)] + ([cells_of(rest, _grid_shape(rest, _COARSE_CELLS))] if rest.area else [])
    tally = _Tally(field, average)
    means = [tally.add(each) for each in grids]
    thresholds = _thresholds(np.concatenate(means), np.concatenate([each.area for each in grids]), levels.ravel())
    polygons = _contours(focus, shape, grids[0], means[0], thresholds)
    inside = [
        np.zeros(posterior.count) if each.is_empty else share_of(posterior, replace(request, region=each))
        for each in polygons
    ]

    dims, units = ("level",) * levels.ndim, area_units(domain)
    outlines = shapely.to_wkt([in_user_crs(domain, each) for each in polygons], rounding_precision=-1)
    rate = domain.rate_units("xy")
    described = {
        "level": (levels, {"long_name": "share of events", "units": "1"}),
        "geometry": (outlines, {"long_name": "highest-density region of the posterior mean intensity, as WKT"}),
        "polygon_area": (shapely.area(polygons), {"long_name": "area of the geometry", **units}),
        "threshold": (thresholds, {"long_name": "posterior mean intensity on the geometry's edge", "units": rate}),
    }
    coords = {
        name: xr.Variable(dims, np.reshape(values, levels.shape), attrs) for name, (values, attrs) in described.items()
    }
    coords |= domain.coords()
    area = Quantity("area", "area of the highest-density region", units.get("units"))
    share = Quantity("share", "share of events inside the geometry", "1")
    shares = _labelled(query, np.transpose(inside / everywhere), dims, coords, share)
    return _labelled(query, tally.areas(levels.ravel()), dims, coords, area).assign(shares.data_vars.variables)


def _labelled(query: Query, draws: np.ndarray, dims: tuple[str, ...], coords: dict, quantity: Quantity) -> xr.Dataset:
    draws = draws if dims else draws[:, 0]
    return query.label(draws if query.per_draw else summarise_draws(draws, query.interval), dims, coords, quantity)


def _grid_shape(polygon: Any, cells: int) -> tuple[int, int]:
    left, bottom, right, top = polygon.bounds
    rows, columns = (max(round(cells * side / shapes.size(polygon)), 8) for side in (top - bottom, right - left))
    return rows, columns


class _Tally:
    def __init__(self, field: Field, average: float) -> None:
        self._field, self._average = field, average
        self._area, self._mass = np.zeros((2, field.draws * _BINS))

    def add(self, cells: Cells) -> np.ndarray:
        """Gives the cells' posterior mean intensity."""
        draws, means = self._field.draws, []
        for part in np.array_split(np.arange(len(cells.area)), 1 + len(cells.area) * draws // _BATCH_VALUES):
            values = draws_at(self._field, slice(0, 1), {"x": cells.x[part], "y": cells.y[part]})[:, 0]
            bins = np.clip((np.log(values / self._average + 1e-300) - _LEAST_LOG) / _BIN, 0, _BINS - 1).astype(int)
            bins = (_BINS * np.arange(1, draws + 1)[:, None] - 1 - bins).ravel()  # the highest first
            self._area += np.bincount(bins, np.tile(cells.area[part], draws), len(self._area))
            self._mass += np.bincount(bins, (values * cells.area[part]).ravel(), len(self._area))
            means.append(values.mean(axis=0))
        return np.concatenate(means)

    def areas(self, levels: np.ndarray) -> np.ndarray:
        """Of each draw's own region, on (draw, level)."""
        masses, areas = (
            np.pad(each.reshape(-1, _BINS).cumsum(axis=1), ((0, 0), (1, 0))) for each in (self._mass, self._area)
        )
        return np.array([np.interp(levels * mass[-1], mass, area) for mass, area in zip(masses, areas, strict=True)])


def _thresholds(intensity: np.ndarray, area: np.ndarray, levels: np.ndarray) -> np.ndarray:
    order = np.argsort(-intensity)
    masses = (intensity * area)[order]
    return np.interp(levels * masses.sum(), masses.cumsum() - masses / 2, intensity[order])


def _focus(field: Field, window: Any, level: float, average: float) -> Any:
    """The part of the window in a box about a somewhat larger region than the one asked for."""
    cells = cells_of(window, _grid_shape(window, _COARSE_CELLS))
    mean = _Tally(field, average).add(cells)
    dense = mean >= min(_thresholds(mean, cells.area, np.array((1 + level) / 2)), mean.max())
    x, y, margin = cells.x[dense], cells.y[dense], 2 * shapes.size(window) / _COARSE_CELLS
    return shapes.canonical(
        window & shapely.box(x.min() - margin, y.min() - margin, x.max() + margin, y.max() + margin)
    )


def _contours(focus: Any, shape: tuple[int, int], cells: Cells, mean: np.ndarray, thresholds: np.ndarray) -> list[Any]:
    import contourpy
    from scipy.ndimage import distance_transform_edt

    # Values are carried outwards past the boundary, so that a region that reaches it is cut by the window itself.
    grid = np.full(shape, np.nan)
    grid.flat[cells.index] = np.log(mean + 1e-300)
    grid = np.pad(grid, 1, constant_values=np.nan)
    grid = grid[tuple(distance_transform_edt(np.isnan(grid), return_distances=False, return_indices=True))]
    left, bottom, right, top = focus.bounds
    y, x = (
        low + (high - low) * (np.arange(count + 2) - 0.5) / count
        for low, high, count in ((bottom, top, shape[0]), (left, right, shape[1]))
    )
    generator, polygons = contourpy.contour_generator(x, y, grid, fill_type="OuterOffset"), []
    for threshold in thresholds:
        outlines: Any = generator.filled(np.log(threshold), np.inf)
        rings = (np.split(points, offsets[1:-1]) for points, offsets in zip(*outlines, strict=True))
        parts = [shapely.Polygon(shell, holes) for shell, *holes in rings]
        polygons.append(shapes.canonical(shapes.merge(parts) & focus))
    return polygons
