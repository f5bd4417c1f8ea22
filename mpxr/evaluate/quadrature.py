"""Midpoint rules over the window, the period and lines across the window."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import shapely

from mpxr.domain import Domain
from mpxr.model.observed import extent, hilbert_order
from mpxr.model.terms import Request, Within
from mpxr.model.window_geometry import crossings

_LEAST_STEPS = 6
# Steps across the whole domain, along each spatial axis and along time, by the (spatial, time) axes integrated over.
_STEPS_POOLED = {(2, 0): (64, 0), (0, 1): (0, 512), (2, 1): (32, 24)}
_STEPS_AT_PLACES = {(2, 0): (48, 0), (0, 1): (0, 48), (1, 0): (256, 0), (1, 1): (48, 24)}


@dataclass(frozen=True)
class AreaNodes:
    """A point inside a polygon for each cell of a grid that meets it, and the area that the point stands for."""

    x: np.ndarray
    y: np.ndarray
    area: np.ndarray
    index: np.ndarray  # in the flattened grid


def area_nodes(polygon: shapely.Geometry, shape: tuple[int, int]) -> AreaNodes:
    """On a grid of (ny, nx) over the polygon's bounding box, with neighbours near each other in the list.

    Unlike the centroid of a map's cut cell, each point is sure to be inside, so any field can be evaluated there.
    """
    left, bottom, right, top = polygon.bounds
    width, height = (right - left) / shape[1], (top - bottom) / shape[0]
    row, column = np.divmod(np.arange(shape[0] * shape[1]), shape[1])
    x = left + (column + 0.5) * width
    y = bottom + (row + 0.5) * height
    area = np.full(row.shape, width * height)
    if polygon.area < (1 - 1e-12) * polygon.envelope.area:
        boxes = shapely.box(x - width / 2, y - height / 2, x + width / 2, y + height / 2)
        _cut_to_polygon(polygon, boxes, x, y, area)
    index = np.flatnonzero(area > 0)
    index = index[hilbert_order(column[index], row[index])]
    return AreaNodes(x[index], y[index], area[index], index)


def _cut_to_polygon(
    polygon: shapely.Geometry, boxes: np.ndarray, x: np.ndarray, y: np.ndarray, area: np.ndarray
) -> None:
    """Change the points and the areas of the boxes that are not wholly inside."""
    polygon = shapely.from_wkb(polygon.wkb)  # a copy, since threads cannot share a prepared geometry
    shapely.prepare(polygon)
    area[~shapely.intersects(polygon, boxes)] = 0
    cut = np.flatnonzero((area > 0) & ~shapely.covers(polygon, boxes))
    parts = shapely.intersection(polygon, boxes[cut])
    area[cut] = shapely.area(parts)
    has_area = area[cut] > 0
    cut, parts = cut[has_area], parts[has_area]
    centroids = shapely.centroid(parts)
    points = np.where(shapely.intersects(polygon, centroids), centroids, shapely.point_on_surface(parts))
    x[cut], y[cut] = shapely.get_coordinates(points).T


def along(spans: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Even nodes over each row of spans (row, span, end), skipping the gaps, and the length that each stands for."""
    passed = (spans[..., 1] - spans[..., 0]).cumsum(axis=1)  # by the end of each span
    whole = passed[:, -1:]
    distance = whole * (np.arange(count) + 0.5) / count
    span = (distance[:, :, None] > passed[:, None, :-1]).sum(axis=2)
    nodes = np.take_along_axis(spans[..., 1] - passed, span, axis=1) + distance
    return nodes, np.broadcast_to(whole / count, nodes.shape)


class Rule:
    """Nodes over the location axes that a request leaves out, within its region and its spans of time."""

    def __init__(self, domain: Domain, request: Request, fineness: int = 1) -> None:
        self._domain, self._fineness = domain, fineness
        spatial_axes = [axis for axis in domain.axes if axis not in request.at and axis != "time"]
        is_over_time = "time" in domain.axes and "time" not in request.at
        table = _STEPS_AT_PLACES if request.at else _STEPS_POOLED
        space_steps, time_steps = table.get((len(spatial_axes), int(is_over_time)), (0, 0))

        self._times = self._time_nodes(request, time_steps) if is_over_time else None
        self._area = self._area_nodes(request, space_steps) if len(spatial_axes) == 2 else None
        self._line_axis = spatial_axes[0] if len(spatial_axes) == 1 else None
        self._line_steps = space_steps * fineness
        if self._line_axis:
            self._crossings = crossings(domain.window, "y" if self._line_axis == "x" else "x")

        in_space = len(self._area.area) if self._area else self._line_steps if self._line_axis else 1
        self.size = in_space * (self._times[0].size if self._times else 1)

    def _steps_over(self, length: float, axis: str, across_domain: int) -> int:
        steps = int(np.ceil(across_domain * length / np.ptp(extent(self._domain, axis)) - 1e-9))
        return self._fineness * max(steps, _LEAST_STEPS)

    def _time_nodes(self, request: Request, across_domain: int) -> tuple[np.ndarray, np.ndarray]:
        """The times and their lengths, on (1, node)."""
        during = request.given.get("time")
        spans = np.array(during.spans if isinstance(during, Within) else self._domain.period)
        count, watched = self._steps_over(np.ptp(spans), "time", across_domain), np.diff(spans).sum()
        parts = [along(span[None, None], int(np.ceil(count * np.ptp(span) / watched))) for span in spans]
        return np.hstack([nodes for nodes, _ in parts]), np.hstack([lengths for _, lengths in parts])

    def _area_nodes(self, request: Request, across_domain: int) -> AreaNodes:
        region = self._domain.window if request.region is None else request.region
        left, bottom, right, top = region.bounds
        rows = self._steps_over(top - bottom, "y", across_domain)
        return area_nodes(region, (rows, self._steps_over(right - left, "x", across_domain)))

    def __call__(self, places: Mapping[str, np.ndarray], count: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Every axis's coordinates, and the measure, on (place, node), for this many places."""
        # Meanwhile, arrays are on (place, node in time, node in space).
        points = {axis: values[:, None, None] for axis, values in places.items()}
        measure = np.ones((count, 1, 1))
        if self._times:
            times, lengths = self._times
            points["time"] = times[:, :, None]
            measure = measure * lengths[:, :, None]
        if self._area:
            points |= {"x": self._area.x, "y": self._area.y}
            measure = measure * self._area.area
        if self._line_axis:
            ends = np.array([[end(places) for end in pair] for pair in self._crossings])
            nodes, lengths = along(np.moveaxis(ends, -1, 0), self._line_steps)
            points[self._line_axis] = nodes[:, None]
            # Where the line only touches the window, its nodes still give the limit of an average.
            measure = measure * np.where(lengths > 0, lengths, 1.0)[:, None]
        flat = {axis: np.broadcast_to(values, measure.shape).reshape(count, -1) for axis, values in points.items()}
        return flat, measure.reshape(count, -1)
