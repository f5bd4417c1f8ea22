"""Highest-density regions: the least area that holds a given share of the events.

Such a region is where the intensity is above a threshold. It is found on a grid of nodes: once for the posterior mean,
whose outline is traced, and once for each draw, of which only the area is kept.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import shapely
import xarray as xr
from numpy.typing import ArrayLike

from mpxr._errors import InputError
from mpxr.domain import Domain, shapes
from mpxr.evaluate.blocks import draws_at
from mpxr.evaluate.fields import Field
from mpxr.evaluate.labels import Quantity, area_units
from mpxr.evaluate.options import SummaryOptions
from mpxr.evaluate.quadrature import AreaNodes, area_nodes
from mpxr.evaluate.regressed import share_of
from mpxr.evaluate.sources import intensity_of
from mpxr.evaluate.zonal import refuse_exact_values, zonal_query
from mpxr.evaluate.zones import in_user_crs, is_empty
from mpxr.model.terms import Request
from mpxr.model.validation import whole
from mpxr.posterior.layout import Posterior
from mpxr.query.arguments import read_values

_FEWEST_CELLS, _COARSE_CELLS, _MOST_CELLS = 8, 96, 4096
_BATCH_VALUES = 1 << 21
# Each draw's cells are tallied by the log of their intensity over its average, which needs no sort and little memory.
_BIN, _LEAST_LOG, _BINS = 0.02, -20.0, 2000


def highest_density_region(posterior: Posterior, level: ArrayLike, cells: int, options: SummaryOptions) -> xr.Dataset:
    if posterior.survey and posterior.recorded:
        raise InputError("A survey's records lie only on its plots or strips. Leave out recorded=True.")
    if posterior.effects and posterior.effects.background:
        raise InputError("With a background the intensity is relative, so no region holds a known share of the events.")
    query, domain = zonal_query(posterior, options), posterior.domain
    levels = _read_levels(level)
    if whole(cells, "cells", _FEWEST_CELLS) > _MOST_CELLS:
        raise InputError(f"cells={cells} is along one side, and the limit is {_MOST_CELLS}. Give fewer.")
    refuse_exact_values(query)
    window, request = domain.need_space().window, Request(given=query.given)
    everywhere = _share_in(posterior, request)
    if not everywhere.any():
        raise InputError(f"The model gives no chance to what is given for {list(query.given)}. Check the values.")

    field = intensity_of(posterior, replace(request, at=("y", "x")))
    average = float((posterior.total * everywhere).mean() / domain.area)
    polygons, thresholds, areas = _find_regions(field, window, levels.ravel(), cells, average)
    shares = np.transpose([_share_in(posterior, replace(request, region=each)) / everywhere for each in polygons])

    dims = ("level",) * levels.ndim
    coords = _describe(domain, dims, levels, polygons, thresholds)
    area = Quantity("area", "area of the highest-density region", area_units(domain).get("units"))
    share = Quantity("share", "share of events inside the geometry", "1")
    result = query.present_draws(areas.reshape(-1, *levels.shape), dims, coords, area)
    return result.assign(
        query.present_draws(shares.reshape(-1, *levels.shape), dims, coords, share).data_vars.variables
    )


def _read_levels(level: ArrayLike) -> np.ndarray:
    levels = read_values(level, "level")
    if not ((levels > 0) & (levels < 1)).all():
        raise InputError(f"level={level!r} is a share of the events, so it must lie between 0 and 1, such as 0.95.")
    return levels


def _share_in(posterior: Posterior, request: Request) -> np.ndarray:
    return np.zeros(posterior.count) if is_empty(request) else share_of(posterior, request)


def _describe(
    domain: Domain, dims: tuple[str, ...], levels: np.ndarray, polygons: list[shapely.Geometry], thresholds: np.ndarray
) -> dict[str, xr.Variable]:
    def along_levels(values: np.ndarray, long_name: str, **attrs: str) -> xr.Variable:
        return xr.Variable(dims, np.reshape(values, levels.shape), {"long_name": long_name, **attrs})

    outlines = shapely.to_wkt([in_user_crs(domain, each) for each in polygons], rounding_precision=-1)
    rate = domain.rate_units("xy")
    return {
        "level": along_levels(levels, "share of events", units="1"),
        "geometry": along_levels(outlines, "highest-density region of the posterior mean intensity, as WKT"),
        "polygon_area": along_levels(shapely.area(polygons), "area of the geometry", **area_units(domain)),
        "threshold": along_levels(thresholds, "posterior mean intensity on the geometry's edge", units=rate),
        **domain.coords(),
    }


def _find_regions(
    field: Field, window: shapely.Geometry, levels: np.ndarray, cells: int, average: float
) -> tuple[list[shapely.Geometry], np.ndarray, np.ndarray]:
    """The posterior mean's region and threshold for each level, and each draw's own area on (draw, level)."""
    # A range may fill a small part of the window, so the fine grid covers only where a coarse one finds it.
    focus = _focus(field, window, levels.max(), average)
    shape = _grid_shape(focus, cells)
    grids = [area_nodes(focus, shape)]
    rest = shapes.canonical(window - focus)
    if rest.area:
        grids.append(area_nodes(rest, _grid_shape(rest, _COARSE_CELLS)))
    tally = _Tally(field, average)
    means = [tally.add(nodes) for nodes in grids]
    thresholds = _thresholds(np.concatenate(means), np.concatenate([nodes.area for nodes in grids]), levels)
    return _contours(focus, shape, grids[0], means[0], thresholds), thresholds, tally.areas(levels)


def _grid_shape(polygon: shapely.Geometry, cells: int) -> tuple[int, int]:
    left, bottom, right, top = polygon.bounds
    longer_side = shapes.size(polygon)
    rows, columns = (max(round(cells * side / longer_side), _FEWEST_CELLS) for side in (top - bottom, right - left))
    return rows, columns


class _Tally:
    """Each draw's area and expected events in each bin of intensity, from the highest bin down."""

    def __init__(self, field: Field, average: float) -> None:
        self._field = field
        self._average = average
        self._area = np.zeros((field.draws, _BINS))
        self._events = np.zeros((field.draws, _BINS))

    def add(self, nodes: AreaNodes) -> np.ndarray:
        """Gives the nodes' posterior mean intensity."""
        draws, count = self._field.draws, len(nodes.area)
        means = []
        for batch in np.array_split(np.arange(count), 1 + count * draws // _BATCH_VALUES):
            values = draws_at(self._field, slice(0, 1), {"x": nodes.x[batch], "y": nodes.y[batch]})[:, 0]
            from_lowest = np.clip((np.log(values / self._average + 1e-300) - _LEAST_LOG) / _BIN, 0, _BINS - 1)
            bins = _BINS * np.arange(draws)[:, None] + (_BINS - 1 - from_lowest.astype(int))
            area = np.broadcast_to(nodes.area[batch], values.shape)
            self._area += np.bincount(bins.ravel(), area.ravel(), self._area.size).reshape(draws, _BINS)
            self._events += np.bincount(bins.ravel(), (values * area).ravel(), self._area.size).reshape(draws, _BINS)
            means.append(values.mean(axis=0))
        return np.concatenate(means)

    def areas(self, levels: np.ndarray) -> np.ndarray:
        """Of each draw's own region, on (draw, level)."""
        events_above, area_above = (
            np.pad(each.cumsum(axis=1), ((0, 0), (1, 0))) for each in (self._events, self._area)
        )
        curves = zip(events_above, area_above, strict=True)
        return np.array([np.interp(levels * events[-1], events, area) for events, area in curves])


def _thresholds(intensity: np.ndarray, area: np.ndarray, levels: np.ndarray) -> np.ndarray:
    highest_first = np.argsort(-intensity)
    events = (intensity * area)[highest_first]
    return np.interp(levels * events.sum(), events.cumsum() - events / 2, intensity[highest_first])


def _focus(field: Field, window: shapely.Geometry, level: float, average: float) -> shapely.Geometry:
    """The part of the window in a box about a somewhat larger region than the one asked for."""
    nodes = area_nodes(window, _grid_shape(window, _COARSE_CELLS))
    mean = _Tally(field, average).add(nodes)
    is_dense = mean >= min(_thresholds(mean, nodes.area, np.array((1 + level) / 2)), mean.max())
    x, y = nodes.x[is_dense], nodes.y[is_dense]
    margin = 2 * shapes.size(window) / _COARSE_CELLS
    box = shapely.box(x.min() - margin, y.min() - margin, x.max() + margin, y.max() + margin)
    return shapes.canonical(window & box)


def _contours(
    focus: shapely.Geometry, shape: tuple[int, int], nodes: AreaNodes, mean: np.ndarray, thresholds: np.ndarray
) -> list[shapely.Geometry]:
    import contourpy

    left, bottom, right, top = focus.bounds
    x = left + (right - left) * (np.arange(shape[1] + 2) - 0.5) / shape[1]
    y = bottom + (top - bottom) * (np.arange(shape[0] + 2) - 0.5) / shape[0]
    tracer = contourpy.contour_generator(x, y, _carried_outwards(shape, nodes, mean), fill_type="OuterOffset")
    polygons = []
    for threshold in thresholds:
        outlines: Any = tracer.filled(np.log(threshold), np.inf)
        rings = (np.split(points, offsets[1:-1]) for points, offsets in zip(*outlines, strict=True))
        parts = [shapely.Polygon(shell, holes) for shell, *holes in rings]
        polygons.append(shapes.canonical(shapes.merge(parts) & focus))
    return polygons


def _carried_outwards(shape: tuple[int, int], nodes: AreaNodes, mean: np.ndarray) -> np.ndarray:
    """The log intensity on the grid and a rim round it, so that a region at the boundary is cut by the window."""
    from scipy.ndimage import distance_transform_edt

    grid = np.full(shape, np.nan)
    grid.flat[nodes.index] = np.log(mean + 1e-300)
    grid = np.pad(grid, 1, constant_values=np.nan)
    nearest = distance_transform_edt(np.isnan(grid), return_distances=False, return_indices=True)
    return grid[tuple(nearest)]
