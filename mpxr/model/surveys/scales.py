"""The scales that a survey's layout sets, from where it looked and never from what it found.

A component that is narrower than the gaps between the samples could hide any number of events in them. So none is, and
what varies over shorter distances is put down to *patches*: factors of mean 1 on the surveyed ground.
"""

from collections.abc import Mapping

import numpy as np
import shapely

from mpxr.domain import Domain
from mpxr.model.effects.lattice import Lattice
from mpxr.model.surveys.pieces import Pieces
from mpxr.model.window_geometry import Extent

_PROBES = 2000
_FAR = 0.9  # the share of the window that lies nearer to a sample than the least standard deviation
_WIDEST = 0.45  # of the window or period; the broadest level of the kernel is a half
_FINEST_IN_TIME = 1 / 16  # of the period
_MOST_PIECES, _USUAL_PIECES = 16_000, 500
_LEAST_IN_A_SD, _MOST_IN_A_SD = 2, 6  # pieces
_PATCH_SIDE = 2.5  # least standard deviations
_SD_IN_A_SIDE, _SMALL = 0.25, 0.1  # of a polygon that is larger than this share of them
NEARLY_ALL = 0.9  # of the window: a survey that covers this much has no patches


def unsurveyed_distances(ground: np.ndarray, domain: Domain) -> np.ndarray:
    """From some uniform places in the window, which are always the same ones, to the nearest of these shapes."""
    probes = shapely.points(domain.need_space().sample(_PROBES, np.random.default_rng(0)))
    return shapely.STRtree(ground).query_nearest(probes, return_distance=True, all_matches=False)[1]


def least_sd_in_space(gaps: np.ndarray, finest: float, stated: Mapping[str, float], domain: Domain) -> float:
    wanted = stated.get("space", float(np.quantile(gaps, _FAR)))
    return min(max(wanted, finest), _WIDEST * Extent(domain, ("x", "y")).size)


def finest_sd(area: float, steps_in_time: float) -> float:
    """That the most pieces could weigh, if they covered this area."""
    return _LEAST_IN_A_SD * float(np.sqrt(area * steps_in_time / _MOST_PIECES))


def finest_sd_of_counts(polygons: np.ndarray) -> float:
    """A little under the spread of a small polygon's own ground. Counts say nothing of finer detail."""
    areas = shapely.area(polygons)
    return _SD_IN_A_SIDE * float(np.sqrt(np.quantile(areas[areas > 0], _SMALL)))


def least_sd_in_time(spans: np.ndarray, stated: Mapping[str, float], domain: Domain) -> float:
    size = Extent(domain, ("time",)).size
    probes = domain.sample(_PROBES, np.random.default_rng(0))["time"]
    start, stop = np.unique(spans, axis=0).T
    gaps = np.maximum(start - probes[:, None], probes[:, None] - stop).min(axis=1).clip(0)
    return min(stated.get("time", max(float(np.quantile(gaps, _FAR)), _FINEST_IN_TIME * size)), _WIDEST * size)


def longest_step(least_sd: float) -> float:
    return least_sd / _LEAST_IN_A_SD


def grid_of_pieces(area: float, steps_in_time: float, least_sd: float, rasters: Lattice) -> Lattice:
    """Its cells divide the rasters' own, or are blocks of them if those are too many."""
    side = np.clip(np.sqrt(area * steps_in_time / _USUAL_PIECES), least_sd / _MOST_IN_A_SD, longest_step(least_sd))
    if rasters.rows * rasters.columns == 1:
        return Lattice(rasters.left, rasters.bottom, side, side)
    cell = np.array([rasters.width, rasters.height])
    cell *= np.ceil(np.sqrt(area * steps_in_time / cell.prod() / _MOST_PIECES))
    return Lattice(rasters.left, rasters.bottom, *(cell / np.ceil(cell / side)))


def longest_stretch(length: float, steps_in_time: float, least_sd: float, rasters: Lattice) -> float:
    """Of line: no longer than a raster's cell, if there is room."""
    shortest = length * steps_in_time / _MOST_PIECES
    wanted = max(min(least_sd / _MOST_IN_A_SD, rasters.width, rasters.height), shortest)
    return min(wanted, longest_step(least_sd))


def patches_of(pieces: Pieces, least_sd: float) -> np.ndarray:
    """Each piece's patch. A large sample is divided into blocks, and blocks that lie close together are joined."""
    from scipy.spatial import KDTree

    centres = np.column_stack([pieces.x, pieces.y])
    low = np.full((pieces.sample.max() + 1, 2), np.inf)
    high = -low
    np.minimum.at(low, pieces.sample, centres)
    np.maximum.at(high, pieces.sample, centres)
    low, sides = low[pieces.sample], np.maximum(high - low, 1e-9 * least_sd)[pieces.sample]
    divisions = np.maximum(np.round(sides / (_PATCH_SIDE * least_sd)), 1)
    blocks = np.minimum((centres - low) / sides * divisions, divisions - 1).astype(int)
    _, block = np.unique(np.column_stack([pieces.sample, blocks]), axis=0, return_inverse=True)
    middles = np.column_stack([np.bincount(block, values) / np.bincount(block) for values in centres.T])

    tree, patch = KDTree(middles), np.full(len(middles), -1)
    for first in np.lexsort(middles.T):
        if patch[first] < 0:
            near = np.array(tree.query_ball_point(middles[first], least_sd))
            patch[near[patch[near] < 0]] = patch.max() + 1
    return patch[block]
