"""A transform, fitted to a mark, that makes its overall distribution normal.

A normal kernel can describe a skewed or two-humped mark only with several components at every place, and the map pays
for them. On this scale one component will do wherever the mark does not vary with place.
"""

import functools
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from scipy import special

from mpxr._errors import InputError
from mpxr.model.transforms import Identity, Transform
from mpxr.model.validation import vector

_MOST_HUMPS = 6
_FITTED_POINTS = 500
_BROAD_SHARE = 0.02  # of one broad hump, which keeps the transform rising between the others
_END = 6.5  # the score beyond which the transform goes on in a straight line


@dataclass(frozen=True, eq=False, repr=False)
class NormalScores(Transform):
    """Phi^-1(F(base(value))), where F is a mixture of normals.

    Its `weights`, `means` and `sds` are fitted to the mark unless given, with the number of normals chosen by BIC.
    Where one normal will do, the fitted model holds `base` alone.
    """

    base: Transform = field(default_factory=Identity)
    _: KW_ONLY
    weights: Any = None
    means: Any = None
    sds: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.base, Transform) or isinstance(self.base, NormalScores):
            raise InputError(f"NormalScores takes a plain transform, such as transforms.Log(), not {self.base!r}.")
        if any(each is not None for each in (self.weights, self.means, self.sds)):
            weights = vector(self.weights, "NormalScores' weights")
            means, sds = (
                vector(getattr(self, name), f"NormalScores' {name}", len(weights)) for name in ("means", "sds")
            )
            if min(weights.min(), sds.min()) <= 0:
                raise InputError("NormalScores' weights and sds must all be above 0.")
            self._set(weights=weights, means=means, sds=sds)

    def __repr__(self) -> str:
        return f"NormalScores({self.base!r})"

    def _fitted(self, values: np.ndarray) -> Transform:
        if self.weights is not None:
            return self
        weights, means, sds = _best_mixture(self.base.forward(values[~np.isnan(values)]))
        return self.base if len(weights) == 1 else self._with(weights=weights, means=means, sds=sds)

    def _exact_scores(self, inner: np.ndarray) -> np.ndarray:
        scores, weights = (inner[:, None] - self.means) / self.sds, self.weights / self.weights.sum()
        below, above = special.ndtr(scores) @ weights, special.ndtr(-scores) @ weights
        return np.where(below < above, special.ndtri(below), -special.ndtri(above))

    @functools.cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """The transform is the straight line between these points, so its inverse and slope are exact."""
        inner = np.unique(self.means[:, None] + self.sds[:, None] * np.linspace(-8, 8, 801))
        scores = self._exact_scores(inner)
        inner, scores = inner[np.abs(scores) < _END], scores[np.abs(scores) < _END]
        rising = np.append(True, np.diff(scores) > 1e-9)
        inner, scores = inner[rising], scores[rising]
        far = 1e200 * np.array([-1, 1])
        slopes = np.diff(inner)[[0, -1]] / np.diff(scores)[[0, -1]]
        return np.r_[far[0] * slopes[0], inner, far[1] * slopes[1]], np.r_[far[0], scores, far[1]]

    def _support(self) -> tuple[float, float]:
        return self.base._support()

    def forward(self, values: np.ndarray) -> np.ndarray:
        return _along(self.base.forward(values), *self._table)

    def inverse(self, values: np.ndarray) -> np.ndarray:
        return self.base.inverse(_along(values, *self._table[::-1]))

    def log_slope(self, transformed: np.ndarray) -> np.ndarray:
        inner, scores = self._table
        piece = np.searchsorted(scores[1:-1], transformed)
        return np.log(np.diff(scores) / np.diff(inner))[piece] + self.base.log_slope(_along(transformed, scores, inner))

    def _bends(self) -> np.ndarray:
        inner = (self.means[:, None] + self.sds[:, None] * np.arange(-4, 5)).ravel()
        return np.unique(np.clip(np.r_[self._exact_scores(inner), np.linspace(-_END, _END, 40)], -_END, _END))


def _along(values: Any, points: np.ndarray, images: np.ndarray) -> np.ndarray:
    """Interpolate from the inner points outwards, since the two outermost are too far off to measure from."""
    below, above = np.minimum(values - points[1], 0), np.maximum(values - points[-2], 0)
    return (
        np.interp(values, points[1:-1], images[1:-1])
        + below * (images[0] / points[0])
        + above * (images[-1] / points[-1])
    )


def _best_mixture(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Weights, means and sds. Evenly spaced quantiles stand for a long list of values."""
    n, centre, spread = len(values), values.mean(), values.std()
    best = np.ones(1), np.zeros(1), np.ones(1)
    if n < 30 or spread == 0:
        return best
    points = (
        np.sort(values)
        if n <= _FITTED_POINTS
        else np.quantile(values, (np.arange(_FITTED_POINTS) + 0.5) / _FITTED_POINTS)
    )
    points, best_score = (points - centre) / spread, -np.inf
    for humps in range(1, _MOST_HUMPS + 1):
        mixture, log_likelihood = _expectation_maximisation(points, humps)
        # Past a few thousand events any shape is significant, and the quantiles can tell no more.
        if (score := min(n, 5000) * log_likelihood - 1.5 * humps * np.log(n)) > best_score:
            best, best_score = mixture, score
    weights, means, sds = best
    if len(weights) > 1:
        weights, means, sds = np.r_[weights * (1 - _BROAD_SHARE), _BROAD_SHARE], np.r_[means, 0], np.r_[sds, 1]
    return weights, centre + spread * means, spread * sds


def _expectation_maximisation(
    points: np.ndarray, humps: int
) -> tuple[tuple[np.ndarray, np.ndarray, np.ndarray], float]:
    """From equal runs of the sorted points. A slight prior on each variance stops a hump shrinking to nothing."""
    shares = np.eye(humps)[:, np.arange(len(points)) * humps // len(points)]
    for _ in range(100):
        counts = shares.sum(axis=1) + 1e-9
        means = shares @ points / counts
        squares = (points - means[:, None]) ** 2
        variances = ((shares * squares).sum(axis=1) + 0.001) / (counts + 0.1)
        shares = (counts / len(points) / np.sqrt(variances))[:, None] * np.exp(
            -0.5 * squares / variances[:, None]
        ) + 1e-300
        density = shares.sum(axis=0)
        shares /= density
    return (counts / counts.sum(), means, np.sqrt(variances)), float(np.log(density).mean())
