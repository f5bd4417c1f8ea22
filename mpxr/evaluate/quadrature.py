"""Midpoint rules over the window, the period and lines across the window."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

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
class Cells:
    """The cells of a grid that a polygon meets, each cut to it: a point in the middle of each, and its area."""

    x: np.ndarray
    y: np.ndarray
    area: np.ndarray
    index: np.ndarray  # in the flattened grid


def cells_of(polygon: Any, shape: tuple[int, int]) -> Cells:
    """On a grid of (ny, nx) over the polygon's bounding box, with neighbours near each other in the list."""
    left, bottom, right, top = polygon.bounds
    width, height = (right - left) / shape[1], (top - bottom) / shape[0]
    row, column = np.divmod(np.arange(shape[0] * shape[1]), shape[1])
    x, y, area = left + (column + 0.5) * width, bottom + (row + 0.5) * height, np.full(row.shape, width * height)
    if polygon.area < (1 - 1e-12) * polygon.envelope.area:
        polygon = shapely.from_wkb(polygon.wkb)  # a copy, since threads cannot share a prepared geometry
        shapely.prepare(polygon)
        boxes = shapely.box(x - width / 2, y - height / 2, x + width / 2, y + height / 2)
        area[~shapely.intersects(polygon, boxes)] = 0
        cut = np.flatnonzero((area > 0) & ~shapely.covers(polygon, boxes))
        parts = shapely.intersection(polygon, boxes[cut])
        area[cut] = shapely.area(parts)
        cut, parts = cut[area[cut] > 0], parts[area[cut] > 0]
        middles = shapely.centroid(parts)
        middles = np.where(shapely.intersects(polygon, middles), middles, shapely.point_on_surface(parts))
        x[cut], y[cut] = shapely.get_coordinates(middles).T
    index = np.flatnonzero(area > 0)
    index = index[hilbert_order(column[index], row[index])]
    return Cells(x[index], y[index], area[index], index)


def along(spans: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Even nodes over each row of spans (row, span, end), skipping the gaps, and the length that each stands for."""
    lengths = spans[..., 1] - spans[..., 0]
    reach = lengths.cumsum(axis=1)
    distance = reach[:, -1:] * (np.arange(count) + 0.5) / count
    span = (distance[:, :, None] > reach[:, None, :-1]).sum(axis=2)
    nodes = np.take_along_axis(spans[..., 1] - reach, span, axis=1) + distance
    return nodes, np.broadcast_to(reach[:, -1:] / count, nodes.shape)


class Rule:
    """Nodes over the location axes that a request leaves out, within its region and its spans of time."""

    def __init__(self, domain: Domain, request: Request, fineness: int = 1) -> None:
        self._left_out = [axis for axis in domain.axes if axis not in request.at]
        kind = sum(axis != "time" for axis in self._left_out), int("time" in self._left_out)
        in_space, in_time = (_STEPS_AT_PLACES if request.at else _STEPS_POOLED).get(kind, (0, 0))

        def steps(whole: int, axis: str, length: float) -> int:
            return fineness * max(int(np.ceil(whole * length / np.ptp(extent(domain, axis)) - 1e-9)), _LEAST_STEPS)

        self._times, self._cells, self._line = None, None, None
        if in_time:
            during = request.given.get("time")
            spans = np.array(during.spans if isinstance(during, Within) else domain.period)
            total, count = np.diff(spans).sum(), steps(in_time, "time", np.ptp(spans))
            parts = [along(span[None, None], int(np.ceil(count * np.ptp(span) / total))) for span in spans]
            self._times = np.hstack([nodes for nodes, _ in parts]), np.hstack([lengths for _, lengths in parts])
        if kind[0] == 2:
            region = domain.window if request.region is None else request.region
            left, bottom, right, top = region.bounds
            self._cells = cells_of(region, (steps(in_space, "y", top - bottom), steps(in_space, "x", right - left)))
        elif kind[0] == 1:
            across = self._left_out[-1]
            self._line = across, crossings(domain.window, "y" if across == "x" else "x"), in_space * fineness
        spatial = len(self._cells.area) if self._cells else self._line[2] if self._line else 1
        self.size = spatial * (self._times[0].size if self._times else 1)

    def __call__(self, places: Mapping[str, np.ndarray], count: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Every axis's coordinates, and the measure, on (place, node), for this many places."""
        points = {axis: values[:, None, None] for axis, values in places.items()}
        measure = np.ones((count, 1, 1))
        if self._times:
            points["time"], measure = self._times[0][:, :, None], measure * self._times[1][:, :, None]
        if self._cells:
            points["x"], points["y"], measure = self._cells.x, self._cells.y, measure * self._cells.area
        if self._line:
            across, pairs, steps = self._line
            ends = np.array([[end(places) for end in pair] for pair in pairs])
            nodes, lengths = along(np.moveaxis(ends, -1, 0), steps)
            # Where the line only touches the window, its nodes still give the limit of an average.
            points[across], measure = nodes[:, None], measure * np.where(lengths > 0, lengths, 1.0)[:, None]
        flat = {axis: np.broadcast_to(values, measure.shape).reshape(count, -1) for axis, values in points.items()}
        return flat, measure.reshape(count, -1)
