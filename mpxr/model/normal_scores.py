"""A transform, fitted to a mark, that makes its overall distribution normal:

    score = Phi^-1(F(u))        u = base(value)        F(u) = sum_k weight_k Phi((u - mean_k) / sd_k)

A normal kernel can describe a skewed or two-humped mark only with several components at every place, and the map pays
for them. On this scale one component will do wherever the mark does not vary with place.
"""

import functools
from dataclasses import KW_ONLY, dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mpxr._errors import InputError
from mpxr.model.transforms import Identity, Transform
from mpxr.model.validation import vector

_LEAST_VALUES = 30  # to fit more than one hump
_MOST_HUMPS = 6
_FITTED_POINTS = 500  # evenly spaced quantiles stand for a longer list of values
_MOST_EVIDENCE = 5000  # values: past this any shape is significant, and the quantiles can tell no more
_ITERATIONS = 100
_PRIOR_SQUARES, _PRIOR_COUNT = 0.001, 0.1  # a slight prior on each variance, which stops a hump shrinking to nothing
_BROAD_SHARE = 0.02  # of one broad hump, which keeps the transform rising between the others
_END = 6.5  # the score beyond which the transform goes on in a straight line
_FAR = 1e200  # a score that stands for the end of that line


class _Humps(NamedTuple):
    weights: np.ndarray
    means: np.ndarray
    sds: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class NormalScores(Transform):
    """Phi^-1(F(base(value))), where F is a mixture of normals. It is the default for continuous marks.

    Parameters
    ----------
    base : transform
        `Identity()`, `Log()` or `Logit()`.
    weights, means, sds : list of float, optional
        Of the normals. Unless given they are fitted to the mark, with their number chosen by BIC. Where one normal
        will do, the fitted model holds `base` alone.

    Examples
    --------
    >>> scores = NormalScores(weights=[1, 1], means=[0, 10], sds=[1, 1])
    >>> scores.forward([0, 10]).round(2)
    array([-0.67,  0.67])
    """

    base: Transform = field(default_factory=Identity)
    _: KW_ONLY
    weights: ArrayLike | None = None
    means: ArrayLike | None = None
    sds: ArrayLike | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.base, Transform) or isinstance(self.base, NormalScores):
            raise InputError(f"NormalScores takes a plain transform, such as transforms.Log(), not {self.base!r}.")
        if self.weights is None and self.means is None and self.sds is None:
            return
        weights = vector(self.weights, "NormalScores' weights")
        means = vector(self.means, "NormalScores' means", len(weights))
        sds = vector(self.sds, "NormalScores' sds", len(weights))
        if min(weights.min(), sds.min()) <= 0:
            raise InputError("NormalScores' weights and sds must all be above 0.")
        self._set(weights=weights, means=means, sds=sds)

    def __repr__(self) -> str:
        return f"NormalScores({self.base!r})"

    def forward(self, values: ArrayLike) -> np.ndarray:
        inner, scores = self._table
        return _interpolate(self.base.forward(values), inner, scores)

    def inverse(self, values: ArrayLike) -> np.ndarray:
        inner, scores = self._table
        return self.base.inverse(_interpolate(np.asarray(values), scores, inner))

    def log_slope(self, transformed: ArrayLike) -> np.ndarray:
        inner, scores = self._table
        transformed = np.asarray(transformed)
        piece = np.searchsorted(scores[1:-1], transformed)
        own = np.log(np.diff(scores) / np.diff(inner))[piece]
        return own + self.base.log_slope(_interpolate(transformed, scores, inner))

    def _support(self) -> tuple[float, float]:
        return self.base._support()

    def _fitted(self, values: np.ndarray) -> Transform:
        if self.weights is not None:
            return self
        humps = _best_humps(self.base.forward(values[~np.isnan(values)]))
        return self.base if len(humps.weights) == 1 else self._with(**humps._asdict())

    def _bends(self) -> np.ndarray:
        _, means, sds = self._humps
        inner = (means[:, None] + sds[:, None] * np.arange(-4, 5)).ravel()
        return np.unique(np.clip(np.r_[self._exact_scores(inner), np.linspace(-_END, _END, 40)], -_END, _END))

    @property
    def _humps(self) -> _Humps:
        if self.weights is None:
            raise InputError(
                f"{self!r} has not been fitted to a mark yet. Take it from the fit's model: fit.mpp.model."
            )
        return _Humps(np.asarray(self.weights), np.asarray(self.means), np.asarray(self.sds))

    def _exact_scores(self, inner: np.ndarray) -> np.ndarray:
        """From whichever tail of F loses no digits."""
        weights, means, sds = self._humps
        shares = weights / weights.sum()
        in_each_hump = (inner[:, None] - means) / sds
        below = special.ndtr(in_each_hump) @ shares
        above = special.ndtr(-in_each_hump) @ shares
        return np.where(below < above, special.ndtri(below), -special.ndtri(above))

    @functools.cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """Values of u and their scores. The transform is the straight line between them, so its inverse is exact."""
        _, means, sds = self._humps
        inner = np.unique(means[:, None] + sds[:, None] * np.linspace(-8, 8, 801))
        scores = self._exact_scores(inner)
        is_near = np.abs(scores) < _END
        inner, scores = inner[is_near], scores[is_near]
        is_rising = np.append(True, np.diff(scores) > 1e-9)
        inner, scores = inner[is_rising], scores[is_rising]
        first_slope, last_slope = np.diff(inner)[[0, -1]] / np.diff(scores)[[0, -1]]
        return np.r_[-_FAR * first_slope, inner, _FAR * last_slope], np.r_[-_FAR, scores, _FAR]


def _interpolate(values: np.ndarray, points: np.ndarray, images: np.ndarray) -> np.ndarray:
    """From the inner points outwards, since the two outermost are too far off to measure from."""
    within = np.interp(values, points[1:-1], images[1:-1])
    below = np.minimum(values - points[1], 0) * (images[0] / points[0])
    above = np.maximum(values - points[-2], 0) * (images[-1] / points[-1])
    return within + below + above


def _best_humps(values: np.ndarray) -> _Humps:
    count = len(values)
    centre, spread = values.mean(), values.std()
    if count < _LEAST_VALUES or spread == 0:
        return _Humps(np.ones(1), np.zeros(1), np.ones(1))
    if count <= _FITTED_POINTS:
        points = np.sort(values)
    else:
        points = np.quantile(values, (np.arange(_FITTED_POINTS) + 0.5) / _FITTED_POINTS)
    fits = [_expectation_maximisation((points - centre) / spread, humps) for humps in range(1, _MOST_HUMPS + 1)]

    def bic(fit: tuple[_Humps, float]) -> float:
        """On the scale of the log likelihood. Each hump has three parameters."""
        humps, mean_log_likelihood = fit
        return min(count, _MOST_EVIDENCE) * mean_log_likelihood - 1.5 * len(humps.weights) * np.log(count)

    (weights, means, sds), _ = max(fits, key=bic)
    if len(weights) > 1:
        weights = np.append(weights * (1 - _BROAD_SHARE), _BROAD_SHARE)
        means = np.append(means, 0)
        sds = np.append(sds, 1)
    return _Humps(weights, centre + spread * means, spread * sds)


def _expectation_maximisation(points: np.ndarray, humps: int) -> tuple[_Humps, float]:
    """From equal runs of the sorted points. Also gives their mean log likelihood, up to a constant."""
    memberships = np.eye(humps)[:, np.arange(len(points)) * humps // len(points)]  # (hump, point)
    for _ in range(_ITERATIONS):
        counts = memberships.sum(axis=1) + 1e-9
        means = memberships @ points / counts
        squares = (points - means[:, None]) ** 2
        variances = ((memberships * squares).sum(axis=1) + _PRIOR_SQUARES) / (counts + _PRIOR_COUNT)
        peaks = counts / len(points) / np.sqrt(variances)
        densities = peaks[:, None] * np.exp(-0.5 * squares / variances[:, None]) + 1e-300
        density = densities.sum(axis=0)
        memberships = densities / density
    return _Humps(counts / counts.sum(), means, np.sqrt(variances)), float(np.log(density).mean())
