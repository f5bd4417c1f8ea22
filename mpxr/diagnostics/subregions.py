"""Boxes that divide the window and period, and what a fit expects in each."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from mpxr.diagnostics.sampling import Points
from mpxr.domain import Domain
from mpxr.evaluate.mixture import total_share
from mpxr.model.observed import extent
from mpxr.model.terms import Request, Within
from mpxr.posterior.layout import Posterior


@dataclass(frozen=True)
class Part:
    """A part of a domain, in working coordinates. None stands for the whole window, or the whole period."""

    region: Any = None
    spans: np.ndarray | None = None

    def measure(self, domain: Domain) -> float:
        area = domain.area if self.region is None else self.region.area
        return area * (domain.duration if self.spans is None else float(np.ptp(self.spans, axis=1).sum()))

    def share(self, posterior: Posterior) -> np.ndarray:
        """Of each draw's total intensity."""
        if self.measure(posterior.domain) == 0:
            return np.zeros(posterior.count)
        given = {} if self.spans is None else {"time": Within(tuple(map(tuple, self.spans.tolist())))}
        return total_share(posterior, Request(given=given, region=self.region))


def box_part(domain: Domain, box: Mapping[str, tuple[float, float]]) -> Part:
    """The part of the domain between the box's ends, on the axes that it names."""
    region = spans = None
    if "x" in box or "y" in box:
        (left, right), (bottom, top) = (box.get(axis) or extent(domain, axis) for axis in "xy")
        pieces = shapely.get_parts(domain.window & shapely.box(left, bottom, right, top))
        region = shapely.MultiPolygon([piece for piece in pieces if piece.area > 0])
    if "time" in box:
        spans = np.clip(np.asarray(domain.period), *box["time"])
        spans = spans[spans[:, 0] < spans[:, 1]]
    return Part(region, spans)


class Subregions:
    """The boxes of a regular grid that hold some of the domain."""

    def __init__(self, domain: Domain, divisions: Mapping[str, int]) -> None:
        self._edges = {axis: np.linspace(*extent(domain, axis), count + 1) for axis, count in divisions.items()}
        sides = (itertools.pairwise(edges.tolist()) for edges in self._edges.values())
        boxes = [dict(zip(divisions, ends, strict=True)) for ends in itertools.product(*sides)]
        parts = [box_part(domain, box) for box in boxes]
        self._kept = np.flatnonzero([part.measure(domain) > 0 for part in parts])
        self.boxes, self.parts = [boxes[k] for k in self._kept], [parts[k] for k in self._kept]

    def locate(self, points: Points) -> np.ndarray:
        """Each point's cell."""
        edges = self._edges
        steps = [np.searchsorted(edges[axis][1:-1], points[axis], side="right") for axis in edges]
        flat = np.ravel_multi_index(steps, [len(each) - 1 for each in edges.values()])
        cell = np.minimum(np.searchsorted(self._kept, flat), len(self._kept) - 1)
        # A point on the boundary may fall in a box that only touches the domain. It belongs to the nearest other.
        stray = self._kept[cell] != flat
        distance = np.zeros((stray.sum(), len(self.boxes)))
        for axis, each in edges.items():
            low, high = np.array([box[axis] for box in self.boxes]).T
            values = points[axis][stray, None]
            distance += np.abs(values - np.clip(values, low, high)) / (each[1] - each[0])
        cell[stray] = distance.argmin(axis=1)
        return cell


def square_divisions(domain: Domain, count: float) -> dict[str, int]:
    """About `count` cells, as near square as the window's bounding box allows."""
    height, width = (float(np.ptp(extent(domain, axis))) for axis in "yx")
    short = max(round(np.sqrt(count * min(height, width) / max(height, width))), 1)
    long = max(round(count / short), 1)
    return {"y": short, "x": long} if height <= width else {"y": long, "x": short}
