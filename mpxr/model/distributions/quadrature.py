"""Gauss-Legendre quadrature, with an interval of its own for each atom. Nodes lie along a new last axis.

    integral of f from a to b = h sum of w_k f(a + h (x_k + 1))        h = (b - a) / 2

x_k and w_k are the rule's nodes and weights on (-1, 1). Against a normal density, (a, b) is first narrowed to where
the mass is.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_PIECE_NODES, _PIECE_WEIGHTS = np.polynomial.legendre.leggauss(4)  # between two bends
_FAR_SCORE = 40.0  # the normal density underflows before this
_REACH = 7  # standard deviations either side of an interval's densest point that get nodes
_TAIL_REACH = 6  # and those within which an atom has mass beyond the bends
_BATCH = 512  # atoms


def legendre_nodes(start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights."""
    half_width = np.maximum(stop - start, 0)[..., None] / 2
    return start[..., None] + half_width * (_NODES + 1), half_width * _WEIGHTS


def normal_nodes(low: ArrayLike, high: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights that integrate against the standard normal density from low to high."""
    low, high = np.clip(low, -_FAR_SCORE, _FAR_SCORE), np.clip(high, -_FAR_SCORE, _FAR_SCORE)
    start = np.maximum(low, np.minimum(high, 0) - _REACH)
    stop = np.minimum(high, np.maximum(low, 0) + _REACH)
    nodes, weights = legendre_nodes(start, stop)
    return nodes, weights * np.exp(-0.5 * nodes**2) / np.sqrt(2 * np.pi)


def expect_normal(
    function: Callable[[np.ndarray], np.ndarray], mean: np.ndarray, sd: np.ndarray, low: float, high: float
) -> np.ndarray:
    """E[function(z); low <= z <= high] for z ~ N(mean, sd^2)."""
    nodes, weights = normal_nodes((low - mean) / sd, (high - mean) / sd)
    return (function(mean[..., None] + sd[..., None] * nodes) * weights).sum(axis=-1)


def expect_normal_with_bends(
    function: Callable[[np.ndarray], np.ndarray],
    mean: np.ndarray,
    sd: np.ndarray,
    low: float,
    high: float,
    bends: np.ndarray,
) -> np.ndarray:
    """The same, for a function that is smooth only between these values of z.

    Nodes between the bends serve all the atoms that are wide enough for them. The rest have nodes of their own.
    """
    cuts = np.unique(np.clip(bends, low, high))
    is_wide = sd > np.diff(bends).max() / 2
    expected = _expect_between_cuts(function, mean, sd, cuts)
    expected[~is_wide] = expect_normal(function, mean[~is_wide], sd[~is_wide], low, high)
    for start, stop in ((low, cuts[0]), (cuts[-1], high)):
        if start < stop:
            reaches = is_wide & (mean - _TAIL_REACH * sd < stop) & (mean + _TAIL_REACH * sd > start)
            expected[reaches] += expect_normal(function, mean[reaches], sd[reaches], start, stop)
    return expected


def _expect_between_cuts(
    function: Callable[[np.ndarray], np.ndarray], mean: np.ndarray, sd: np.ndarray, cuts: np.ndarray
) -> np.ndarray:
    half_widths = np.diff(cuts)[:, None] / 2
    nodes = (cuts[:-1, None] + half_widths * (_PIECE_NODES + 1)).ravel()
    weighted_values = function(nodes) * (half_widths * _PIECE_WEIGHTS).ravel() / np.sqrt(2 * np.pi)
    expected = np.zeros(mean.shape)
    for first in range(0, mean.size, _BATCH):
        batch = slice(first, first + _BATCH)
        scores = (nodes - mean.flat[batch][:, None]) / sd.flat[batch][:, None]
        heights = np.exp(-0.5 * np.minimum(scores * scores, 200))  # exp is slow where it underflows
        expected.flat[batch] = heights @ weighted_values / sd.flat[batch]
    return expected
