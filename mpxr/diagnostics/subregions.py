"""Boxes that divide the window and period, and what a fit expects in each."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import shapely

from mpxr.diagnostics.sampling import Points, count_of, take
from mpxr.domain import Domain
from mpxr.evaluate.mixture import total_share
from mpxr.model.observed import extent
from mpxr.model.terms import Request, Within
from mpxr.posterior.layout import Posterior


@dataclass(frozen=True)
class Part:
    """A part of a domain, in working coordinates. None stands for the whole window, or the whole period."""

    region: shapely.Geometry | None = None
    spans: np.ndarray | None = None  # (span, 2)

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
        left, right = box.get("x") or extent(domain, "x")
        bottom, top = box.get("y") or extent(domain, "y")
        pieces = shapely.get_parts(domain.window & shapely.box(left, bottom, right, top))
        region = shapely.MultiPolygon([piece for piece in pieces if piece.area > 0])
    if "time" in box:
        spans = np.clip(np.asarray(domain.period), *box["time"])
        spans = spans[spans[:, 0] < spans[:, 1]]
    return Part(region, spans)


class Subregions:
    """The boxes of a regular grid that hold some of the domain, and the part of it in each."""

    def __init__(self, domain: Domain, divisions: Mapping[str, int]) -> None:
        self._edges = {axis: np.linspace(*extent(domain, axis), count + 1) for axis, count in divisions.items()}
        sides = (itertools.pairwise(edges.tolist()) for edges in self._edges.values())
        boxes = [dict(zip(divisions, ends, strict=True)) for ends in itertools.product(*sides)]
        parts = [box_part(domain, box) for box in boxes]
        self._kept = np.flatnonzero([part.measure(domain) > 0 for part in parts])
        self.boxes = [boxes[k] for k in self._kept]
        self.parts = [parts[k] for k in self._kept]

    def locate(self, points: Points) -> np.ndarray:
        """The number of each point's subregion."""
        indices = [np.searchsorted(edges[1:-1], points[axis], side="right") for axis, edges in self._edges.items()]
        box = np.ravel_multi_index(indices, [len(edges) - 1 for edges in self._edges.values()])
        subregion = np.minimum(np.searchsorted(self._kept, box), len(self._kept) - 1)
        # A point on the boundary may fall in a box that only touches the domain.
        is_stray = self._kept[subregion] != box
        subregion[is_stray] = self._nearest(take(points, is_stray))
        return subregion

    def _nearest(self, points: Points) -> np.ndarray:
        distances = np.zeros((count_of(points), len(self.boxes)))
        for axis, edges in self._edges.items():
            low, high = np.array([box[axis] for box in self.boxes]).T
            values = points[axis][:, None]
            distances += np.abs(values - np.clip(values, low, high)) / (edges[1] - edges[0])
        return distances.argmin(axis=1)


def square_divisions(domain: Domain, count: float) -> dict[str, int]:
    """About `count` boxes, as near square as the window's bounding box allows."""
    height, width = (float(np.ptp(extent(domain, axis))) for axis in "yx")
    along_short = max(round(np.sqrt(count * min(height, width) / max(height, width))), 1)
    along_long = max(round(count / along_short), 1)
    return {"y": along_short, "x": along_long} if height <= width else {"y": along_long, "x": along_short}
