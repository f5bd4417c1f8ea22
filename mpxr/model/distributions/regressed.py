"""A regressed mark's distribution. It is on (draw, place) where a kernel's is on (draw, atom), and has quantiles."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mpxr.model.distributions.marks import Function, MarkDistribution, NormalDistribution
from mpxr.model.distributions.quadrature import normal_nodes
from mpxr.model.transforms import Identity, Log

_TAIL = 1e-12  # the chance that sums and quadratures leave out at each end
_LEAST_COUNTS = 32  # in a sum, so that an interval far out in a tail still has some
_MOST_COUNTS = 4096  # summed one by one; a wider range is integrated as if continuous
_MOST_POISSON_MEAN = 1e15  # beyond this a step of 1 is lost in rounding


class Frozen(Protocol):
    """What mpxr uses of a frozen SciPy distribution, which has only one of `pdf` and `pmf`."""

    args: tuple[np.ndarray, ...]

    def pdf(self, values: ArrayLike, /) -> np.ndarray: ...
    def pmf(self, values: ArrayLike, /) -> np.ndarray: ...
    def cdf(self, values: ArrayLike, /) -> np.ndarray: ...
    def sf(self, values: ArrayLike, /) -> np.ndarray: ...
    def ppf(self, levels: ArrayLike, /) -> np.ndarray: ...
    def mean(self) -> np.ndarray: ...
    def var(self) -> np.ndarray: ...


class RegressedDistribution(MarkDistribution):
    def cdf_each(self, values: np.ndarray) -> np.ndarray:
        """At a value of its own for each draw and place."""
        raise NotImplementedError

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        """At a level of its own for each draw and place."""
        raise NotImplementedError


class RegressedNormal(NormalDistribution, RegressedDistribution):
    """With no exact zeros. These arrays are as large as maps, so the usual cases have short cuts."""

    def density(self, values: np.ndarray) -> np.ndarray:
        density = np.square(self._scores(values))
        density *= -0.5
        density += self._log_slopes(values)
        np.exp(density, out=density)
        density /= np.sqrt(2 * np.pi) * self.sd[..., None]
        return density

    def mass(self, low: float, high: float) -> np.ndarray:
        if low == -np.inf:
            return self.cdf_each(np.array(high))
        if high == np.inf:
            return special.ndtr(-self._scores([low])[..., 0])
        return super().mass(low, high)

    def moment(self, power: int, centre: float, low: float, high: float) -> np.ndarray:
        is_cut = np.isfinite(low) or np.isfinite(high)
        if is_cut or not isinstance(self.transform, Identity | Log):
            return super().moment(power, centre, low, high)
        if isinstance(self.transform, Identity):
            offset = self.mean.constant - centre
            return offset if power == 1 else self.sd**2 + offset**2
        above_shift = np.exp(self.mean.constant + self.sd**2 / 2)
        offset = above_shift - (centre - self.transform.shift)
        return offset if power == 1 else np.expm1(self.sd**2) * above_shift**2 + offset**2

    def cdf_each(self, values: np.ndarray) -> np.ndarray:
        return special.ndtr((self.transform.forward(values) - self.mean.constant) / self.sd)

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        return self.transform.inverse(self.mean.constant + self.sd * special.ndtri(levels))


@dataclass(frozen=True)
class RegressedSciPy(RegressedDistribution):
    """From a frozen SciPy distribution whose parameters broadcast to `shape`."""

    frozen: Frozen
    shape: tuple[int, int]
    is_discrete: bool

    def _at_each(self, method: Callable[[float], np.ndarray], values: np.ndarray) -> np.ndarray:
        return np.stack([np.broadcast_to(method(value), self.shape) for value in values], axis=-1)

    def _probability(self, count: float) -> np.ndarray:
        return self.frozen.pmf(count)

    def density(self, values: np.ndarray) -> np.ndarray:
        return self._at_each(self._probability if self.is_discrete else self.frozen.pdf, values)

    def cdf(self, values: np.ndarray) -> np.ndarray:
        return self._at_each(self.frozen.cdf, values)

    def cdf_each(self, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(self.frozen.cdf(values), self.shape)

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        return np.broadcast_to(self.frozen.ppf(np.clip(levels, 1e-300, 1 - 1e-16)), self.shape)

    def mass(self, low: float, high: float) -> np.ndarray:
        below = np.ceil(low) - 1 if self.is_discrete else low
        # An open end is taken in its own tail, which loses no digits.
        mass = self.frozen.sf(below) if high == np.inf else self.frozen.cdf(high) - self.frozen.cdf(below)
        return np.broadcast_to(np.maximum(mass, 0.0), self.shape)

    def expect(self, function: Function, low: float, high: float) -> np.ndarray:
        if self.is_discrete:
            first = max(np.ceil(low), self.quantile(np.array(_TAIL)).min())
            last = min(high, max(self.quantile(np.array(1 - _TAIL)).max(), first + _LEAST_COUNTS))
            if last - first < _MOST_COUNTS:
                return self._sum(function, np.arange(first, np.floor(last) + 1))
        return self._integrate(function, low, high)

    def _sum(self, function: Function, counts: np.ndarray) -> np.ndarray:
        total = np.zeros(self.shape)
        for count, value in zip(counts, function(counts), strict=True):
            total += value * self._probability(count)
        return total

    def _integrate(self, function: Function, low: float, high: float) -> np.ndarray:
        """Over the mark's normal score."""
        ends = special.ndtri(self.cdf(np.array([np.nextafter(low, -np.inf), high])))
        scores, weights = (np.moveaxis(each, -1, 0) for each in normal_nodes(ends[..., 0], ends[..., 1]))
        values = np.clip([self.quantile(levels) for levels in special.ndtr(scores)], low, high)
        return (function(values) * weights).sum(axis=0)

    def moment(self, power: int, centre: float, low: float, high: float) -> np.ndarray:
        if np.isfinite(low) or np.isfinite(high):
            return super().moment(power, centre, low, high)
        offset = self.frozen.mean() - centre
        return np.broadcast_to(offset if power == 1 else self.frozen.var() + offset**2, self.shape)


class RegressedPoisson(RegressedSciPy):
    """Many times quicker than SciPy at probabilities and quantiles."""

    @property
    def _mean(self) -> np.ndarray:
        return self.frozen.args[0]

    @functools.cached_property
    def _log_mean(self) -> np.ndarray:
        return np.log(np.maximum(self._mean, 1e-300))

    def _probability(self, count: float) -> np.ndarray:
        if count < 0 or count % 1:
            return np.zeros(self.shape)
        return np.exp(count * self._log_mean - self._mean - special.gammaln(count + 1))

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        """Steps up and then down from the Cornish-Fisher approximation."""
        mean, levels = (each.ravel() for each in np.broadcast_arrays(self._mean, np.clip(levels, 1e-300, 1 - 1e-15)))
        score = special.ndtri(levels)
        skew = np.minimum((score**2 - 1) / 6, mean)
        counts = np.maximum(np.round(mean + np.sqrt(mean) * score + skew), 0)
        counts[~(mean < _MOST_POISSON_MEAN)] = np.nan
        too_low = np.flatnonzero(counts >= 0)
        while too_low.size:
            too_low = too_low[special.pdtr(counts[too_low], mean[too_low]) < levels[too_low]]
            counts[too_low] += 1
        too_high = np.flatnonzero(counts > 0)
        while too_high.size:
            too_high = too_high[special.pdtr(counts[too_high] - 1, mean[too_high]) >= levels[too_high]]
            counts[too_high] -= 1
        return counts.reshape(self.shape)
