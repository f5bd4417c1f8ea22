"""The inhomogeneous K function of one pattern, given the intensity at its points (Baddeley, Møller and Waagepetersen).

translation   K(r) = sum over i != j with d_ij <= r of 1 / (lambda_i lambda_j |W & (W + x_i - x_j)|)
border        K(r) = the sum of 1 / (lambda_i lambda_j), for i further than r from the boundary,
                     over the sum of 1 / lambda_i for those i
"""

import functools

import numpy as np
import shapely

from mpxr.domain import Domain
from mpxr.model.distributions.gaussian import rings_of

CORRECTIONS = ("translation", "border")
_PIXELS = 1 << 20  # of the raster on which a polygon's overlap with itself is measured
_MOST_WEIGHT = 100.0  # as in spatstat


class Pairs:
    """A pattern's pairs, each with the first radius that reaches it, ready to be weighted by any intensity."""

    def __init__(self, window: "Window", points: np.ndarray, radii: np.ndarray, correction: str) -> None:
        from scipy.spatial import KDTree

        first, second = KDTree(points).query_pairs(radii[-1], output_type="ndarray").T
        offsets = points[first] - points[second]
        self._first, self._second, self._size = first, second, len(radii) + 1
        self._from = np.searchsorted(radii, np.hypot(*offsets.T))
        self._edge_weights = 2 / window.overlap(offsets) if correction == "translation" else None
        if correction == "border":
            self._until = np.searchsorted(radii, window.clearance(points, radii[-1]), side="right")

    def k(self, intensity: np.ndarray) -> np.ndarray:
        """NaN at radii for which the border leaves no point."""
        inverse = 1 / intensity
        weights = inverse[self._first] * inverse[self._second]
        if self._edge_weights is not None:
            return np.bincount(self._from, weights * self._edge_weights, self._size).cumsum()[:-1]
        steps = np.zeros(self._size)
        for centre in (self._first, self._second):
            until = self._until[centre]
            counted = weights * (self._from < until)
            steps += np.bincount(self._from, counted, self._size) - np.bincount(until, counted, self._size)
        interior = np.bincount(self._until, inverse, self._size)[::-1].cumsum()[::-1][1:]
        return np.maximum(steps.cumsum()[:-1], 0) / np.where(interior > 0, interior, np.nan)


class Window:
    """What the edge corrections need to know of the window."""

    def __init__(self, domain: Domain) -> None:
        self._domain, self.sides = domain, np.ptp(np.reshape(domain.window.bounds, (2, 2)), axis=0)

    def overlap(self, offsets: np.ndarray) -> np.ndarray:
        """The area that the window shares with itself, moved by each offset."""
        from scipy import ndimage

        if self._domain.is_rectangle:
            shared = np.maximum(self.sides - np.abs(offsets), 0).prod(axis=1)
        else:
            table, pixel = self._overlaps
            shared = ndimage.map_coordinates(table, (offsets / pixel + np.array(table.shape) // 2).T, order=1)
        return np.maximum(shared, self._domain.area / _MOST_WEIGHT)

    @functools.cached_property
    def _overlaps(self) -> tuple[np.ndarray, np.ndarray]:
        from scipy import fft

        counts = np.maximum(self.sides * np.sqrt(_PIXELS / self.sides.prod()), 64).astype(int)
        pixel, corner = self.sides / counts, self._domain.window.bounds[:2]
        x, y = (
            start + (np.arange(count) + 0.5) * step for start, count, step in zip(corner, counts, pixel, strict=True)
        )
        inside = self._domain.need_space().mask.on_grid(x, y).T
        shape = [2 * fft.next_fast_len(int(count), real=True) for count in counts]
        shared = fft.fftshift(fft.irfft2(np.abs(fft.rfft2(inside.astype(float), shape)) ** 2, shape))
        return shared * (self._domain.area / inside.sum()), pixel

    def clearance(self, points: np.ndarray, reach: float) -> np.ndarray:
        """Each point's distance from the boundary; beyond `reach` it may be given as infinite."""
        if self._domain.is_rectangle:
            low, high = np.reshape(self._domain.window.bounds, (2, 2))
            return np.minimum(points - low, high - points).min(axis=1)
        (near, _), found = self._edges.query_nearest(
            shapely.points(points), reach, return_distance=True, all_matches=False
        )
        distances = np.full(len(points), np.inf)
        distances[near] = found
        return distances

    @functools.cached_property
    def _edges(self) -> shapely.STRtree:
        ends = [np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings_of(self._domain.window)]
        return shapely.STRtree(shapely.linestrings(np.concatenate(ends)))
