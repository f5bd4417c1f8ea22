"""A regressed mark's distribution, on (draw, place): a response with places for atoms, which also has quantiles."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mpxr.model.distributions.marks import MarkDistribution, NormalDistribution, normal_nodes
from mpxr.model.transforms import Identity, Log

_TAIL = 1e-12  # the chance that sums and quadratures leave out at each end
_MOST_COUNTS = 4096  # summed one by one; a wider range is integrated as if continuous


class RegressedDistribution(MarkDistribution):
    def cdf_each(self, values: np.ndarray) -> np.ndarray:
        """At a value of its own for each draw and place."""
        raise NotImplementedError

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        """At a level of its own for each draw and place."""
        raise NotImplementedError


class RegressedNormal(NormalDistribution, RegressedDistribution):
    """With no exact zeros. The usual cases are taken apart, since these arrays are as large as maps."""

    def density(self, values: np.ndarray) -> np.ndarray:
        transformed, sd = self.transform.forward(values), self.sd[..., None]
        exponent = np.square(self._scores(values))
        exponent *= -0.5
        exponent += self.transform.log_slope(np.where(np.isfinite(transformed), transformed, 0.0))
        return np.divide(np.exp(exponent, out=exponent), np.sqrt(2 * np.pi) * sd, out=exponent)

    def mass(self, low: float, high: float) -> np.ndarray:
        if low == -np.inf:
            return self.cdf_each(np.array(high))
        return special.ndtr(-self._scores([low])[..., 0]) if high == np.inf else super().mass(low, high)

    def moment(self, power: int, centre: float, low: float, high: float) -> np.ndarray:
        if np.isfinite(low) or np.isfinite(high) or not isinstance(self.transform, Identity | Log):
            return super().moment(power, centre, low, high)
        mean, variance = self.mean.constant, self.sd**2
        if isinstance(self.transform, Log):
            mean, centre = np.exp(mean + variance / 2), centre - self.transform.shift
            variance = np.expm1(variance) * mean**2 if power == 2 else 0.0
        return mean - centre if power == 1 else variance + (mean - centre) ** 2

    def cdf_each(self, values: np.ndarray) -> np.ndarray:
        return special.ndtr((self.transform.forward(values) - self.mean.constant) / self.sd)

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        return self.transform.inverse(self.mean.constant + self.sd * special.ndtri(levels))


@dataclass(frozen=True)
class RegressedSciPy(RegressedDistribution):
    """From a frozen SciPy distribution whose parameters broadcast to `shape`."""

    frozen: Any
    shape: tuple[int, int]
    is_discrete: bool

    def _at(self, method: Callable[[float], np.ndarray], values: np.ndarray) -> np.ndarray:
        return np.stack([np.broadcast_to(method(value), self.shape) for value in values], axis=-1)

    def _probability(self, count: float) -> np.ndarray:
        return self.frozen.pmf(count)

    def density(self, values: np.ndarray) -> np.ndarray:
        return self._at(self._probability if self.is_discrete else self.frozen.pdf, values)

    def cdf(self, values: np.ndarray) -> np.ndarray:
        return self._at(self.frozen.cdf, values)

    def cdf_each(self, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(self.frozen.cdf(values), self.shape)

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        return np.broadcast_to(self.frozen.ppf(np.clip(levels, 1e-300, 1 - 1e-16)), self.shape)

    def mass(self, low: float, high: float) -> np.ndarray:
        low = np.ceil(low) - 1 if self.is_discrete else low
        # An open end is taken in its own tail, which loses no digits.
        mass = self.frozen.sf(low) if high == np.inf else self.frozen.cdf(high) - self.frozen.cdf(low)
        return np.broadcast_to(np.maximum(mass, 0.0), self.shape)

    def expect(self, function: Callable[[np.ndarray], np.ndarray], low: float, high: float) -> np.ndarray:
        if self.is_discrete:
            first = max(np.ceil(low), self.quantile(np.array(_TAIL)).min())
            last = min(high, max(self.quantile(np.array(1 - _TAIL)).max(), first + 32))
            if last - first < _MOST_COUNTS:
                counts = np.arange(first, np.floor(last) + 1)
                terms = (
                    value * self._probability(count) for count, value in zip(counts, function(counts), strict=True)
                )
                return sum(terms, np.zeros(self.shape))
        ends = special.ndtri(self.cdf(np.array([np.nextafter(low, -np.inf), high])))
        nodes, weights = (np.moveaxis(each, -1, 0) for each in normal_nodes(ends[..., 0], ends[..., 1]))
        values = np.clip([self.quantile(level) for level in special.ndtr(nodes)], low, high)
        return (function(values) * weights).sum(axis=0)

    def moment(self, power: int, centre: float, low: float, high: float) -> np.ndarray:
        if np.isfinite(low) or np.isfinite(high):
            return super().moment(power, centre, low, high)
        offset = self.frozen.mean() - centre
        return np.broadcast_to(offset if power == 1 else self.frozen.var() + offset**2, self.shape)


class RegressedPoisson(RegressedSciPy):
    @functools.cached_property
    def _log_mean(self) -> np.ndarray:
        return np.log(np.maximum(self.frozen.args[0], 1e-300))

    def _probability(self, count: float) -> np.ndarray:
        if count < 0 or count % 1:
            return np.zeros(self.shape)
        return np.exp(count * self._log_mean - self.frozen.args[0] - special.gammaln(count + 1))

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        """Steps from the Cornish-Fisher value, which is many times quicker than SciPy's root search."""
        (mean,) = self.frozen.args
        mean, levels = (each.ravel() for each in np.broadcast_arrays(mean, np.clip(levels, 1e-300, 1 - 1e-15)))
        score = special.ndtri(levels)
        counts = np.maximum(np.round(mean + np.sqrt(mean) * score + np.minimum((score**2 - 1) / 6, mean)), 0)
        counts[~(mean < 1e15)] = np.nan  # beyond this a step of 1 is lost in rounding
        moving = np.flatnonzero(counts >= 0)
        while (moving := moving[special.pdtr(counts[moving], mean[moving]) < levels[moving]]).size:
            counts[moving] += 1
        moving = np.flatnonzero(counts > 0)
        while (moving := moving[special.pdtr(counts[moving] - 1, mean[moving]) >= levels[moving]]).size:
            counts[moving] -= 1
        return counts.reshape(self.shape)
