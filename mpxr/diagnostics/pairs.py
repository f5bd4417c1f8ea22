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

        self._first, self._second = KDTree(points).query_pairs(radii[-1], output_type="ndarray").T
        offsets = points[self._first] - points[self._second]
        self._bins = len(radii) + 1  # the last is for what lies beyond every radius
        self._reached_at = np.searchsorted(radii, np.hypot(*offsets.T))
        self._is_border = correction == "border"
        if self._is_border:
            # For each point, the first radius at which it is too near the boundary to count.
            self._dropped_at = np.searchsorted(radii, window.clearance(points, radii[-1]), side="right")
        else:
            self._edge_weights = 2 / window.overlap(offsets)  # each pair counts in both orders

    def k(self, intensity: np.ndarray) -> np.ndarray:
        """At each radius. NaN where the border leaves no point."""
        inverse = 1 / intensity
        weights = inverse[self._first] * inverse[self._second]
        if self._is_border:
            return self._k_inside_border(inverse, weights)
        return np.bincount(self._reached_at, weights * self._edge_weights, self._bins).cumsum()[:-1]

    def _k_inside_border(self, inverse: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """A pair counts from the radius that reaches it until its centre is dropped."""
        changes = np.zeros(self._bins)
        for centre in (self._first, self._second):
            dropped_at = self._dropped_at[centre]
            counted = weights * (self._reached_at < dropped_at)
            changes += np.bincount(self._reached_at, counted, self._bins) - np.bincount(dropped_at, counted, self._bins)
        of_pairs = np.maximum(changes.cumsum()[:-1], 0)
        of_centres = np.bincount(self._dropped_at, inverse, self._bins)[::-1].cumsum()[::-1][1:]
        return of_pairs / np.where(of_centres > 0, of_centres, np.nan)


class Window:
    """What the edge corrections need to know of the window."""

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self._corners = np.reshape(domain.window.bounds, (2, 2))  # the lower left and the upper right
        self.sides = np.ptp(self._corners, axis=0)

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
        """The shared area at every offset on a raster, as the autocorrelation of its mask; and the pixel's size."""
        from scipy import fft

        counts = np.maximum(self.sides * np.sqrt(_PIXELS / self.sides.prod()), 64).astype(int)
        pixel = self.sides / counts
        x, y = (self._corners[0, k] + (np.arange(counts[k]) + 0.5) * pixel[k] for k in range(2))
        inside = self._domain.need_space().mask.on_grid(x, y).T
        shape = [2 * fft.next_fast_len(int(count), real=True) for count in counts]
        shared = fft.fftshift(fft.irfft2(np.abs(fft.rfft2(inside.astype(float), shape)) ** 2, shape))
        return shared * (self._domain.area / inside.sum()), pixel

    def clearance(self, points: np.ndarray, reach: float) -> np.ndarray:
        """Each point's distance from the boundary; beyond `reach` it may be given as infinite."""
        if self._domain.is_rectangle:
            low, high = self._corners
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
