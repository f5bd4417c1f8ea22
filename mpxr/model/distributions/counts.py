"""Poisson and negative binomial distributions, cut to the counts from `lower` on, for every atom at once."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mpxr._compiled.families.normalisers import log_negative_binomial_tails
from mpxr.model.distributions.marks import MarkDistribution

_RUN = 64  # counts that are worked on at once
_MOST, _UNDERFLOW = 2.0**53, 1e-280
_EXACT_COUNTS, _BIN_GROWTH = 1024, 1.005


@dataclass(frozen=True)
class CountDistribution(MarkDistribution):
    """`size` is 1 / dispersion, or None for the Poisson. Both have their parameters as they were before the cut."""

    mean: np.ndarray
    size: np.ndarray | None
    lower: int

    def support(self) -> tuple[float, float]:
        return self.lower, np.inf

    def _log_probability(self, counts: Any) -> np.ndarray:
        """Before the cut, along a new last axis, as are the next two."""
        mean = self.mean[..., None]
        if self.size is None:
            return counts * np.log(mean) - mean - special.gammaln(counts + 1)
        size = self.size[..., None]
        ways = special.gammaln(counts + size) - special.gammaln(size) - special.gammaln(counts + 1)
        return ways - size * np.log1p(mean / size) - counts * np.log1p(size / mean)

    def _ratio(self, counts: Any) -> np.ndarray:
        """Pr(count + 1) / Pr(count)."""
        ratio = self.mean[..., None] / (counts + 1)
        return (
            ratio if self.size is None else ratio * (counts + self.size[..., None]) / (self.mean + self.size)[..., None]
        )

    def _log_tail(self, counts: Any) -> np.ndarray:
        """log Pr(mark >= count)."""
        counts, mean = np.clip(counts, 0, _MOST), self.mean[..., None]
        if self.size is not None:
            logs, *rest = (
                np.array(each, float, order="C") for each in np.broadcast_arrays(counts, mean, self.size[..., None])
            )
            log_negative_binomial_tails(*(each.reshape(-1) for each in (logs, *rest)))
            return logs
        tail = special.gammainc(counts, mean)
        with np.errstate(divide="ignore", invalid="ignore"):
            if tail.min(initial=1) > _UNDERFLOW:
                return np.log(tail)
            # So far out, the tail is all but a geometric series.
            return np.where(
                tail > _UNDERFLOW, np.log(tail), self._log_probability(counts) - np.log1p(-self._ratio(counts))
            )

    @functools.cached_property
    def _log_kept(self) -> np.ndarray:
        return self._log_tail(np.array([self.lower]))

    def _share(self, low: float, high: float, step: int = 0) -> np.ndarray:
        """E[mark (mark - 1) ...; low <= mark <= high] with `step` factors, which shift the count and size."""
        shifted, log_factor = self, step * np.log(self.mean)
        if self.size is not None and step:
            shifted = CountDistribution(self.mean * (1 + step / self.size), self.size + step, 0)
            log_factor += (step - 1) * np.log1p(1 / self.size)
        first, stop = max(np.ceil(low), self.lower), np.floor(high) + 1
        if first >= stop:
            return np.zeros(self.mean.shape)

        def tail(count: float) -> np.ndarray:
            return np.exp((shifted._log_tail(np.array([count - step])) - self._log_kept)[..., 0] + log_factor)

        return np.maximum(tail(first) - (tail(stop) if stop < np.inf else 0), 0)

    def density(self, values: np.ndarray) -> np.ndarray:
        possible = (values >= self.lower) & (values == np.floor(values))
        return np.exp(self._log_probability(np.where(possible, values, self.lower)) - self._log_kept) * possible

    def _below(self, stops: np.ndarray) -> np.ndarray:
        """Pr(mark < stop). Stops far out in an atom's tail need no special function."""
        centre, dispersion = self.mean + self.lower, 0 if self.size is None else 1 / self.size
        far = centre + 40 * (1 + self.mean * dispersion) + 10 * np.sqrt(centre + dispersion * self.mean**2)
        below = np.ones((*self.mean.shape, len(stops)))
        near = np.nonzero(stops < far[..., None])
        tails = self._select(near[:-1])._log_tail(stops[near[-1], None])
        below[near] = np.maximum(-np.expm1(tails - self._log_kept[near[:-1]]), 0)[:, 0]
        return below

    def _select(self, atoms: Any) -> "CountDistribution":
        return CountDistribution(self.mean[atoms], None if self.size is None else self.size[atoms], self.lower)

    def cdf(self, values: np.ndarray) -> np.ndarray:
        stops = np.clip(np.floor(values) + 1, self.lower, _MOST)
        first, span = stops.min(keepdims=True), np.ptp(stops)
        if not 0 < span <= 4 * len(stops):
            return self._below(stops)
        # Neighbouring counts come far faster from their ratios.
        start, ratios = self._log_probability(first) - self._log_kept, np.log(self._ratio(first + np.arange(span - 1)))
        steps = np.exp(np.concatenate([start, ratios], axis=-1).cumsum(axis=-1))
        return np.concatenate([self._below(first), steps], axis=-1).cumsum(axis=-1)[..., (stops - first).astype(int)]

    def mass(self, low: float, high: float) -> np.ndarray:
        return self._share(low, high)

    def moment(self, power: int, centre: float, low: float, high: float) -> np.ndarray:
        mass, first = self._share(low, high), self._share(low, high, 1)
        return self.about(centre, power, mass, first, first + self._share(low, high, 2) if power == 2 else None)

    def expect(self, function: Callable[[np.ndarray], np.ndarray], low: float, high: float) -> np.ndarray:
        """Count by count at first, and then in bins half a percent wide, until no atom has mass left."""
        total, last = np.zeros(self.mean.shape), max(np.ceil(low), self.lower) - 1
        exact_until, high = last + _EXACT_COUNTS, min(np.floor(high), _MOST - 1)
        while last < high:
            width = 1 if last < exact_until else np.ceil(last * (_BIN_GROWTH - 1))
            ends = np.unique(np.minimum(last + width * np.arange(_RUN + 1), high))
            cdf = self.cdf(ends)
            total += np.diff(cdf) @ function(np.round((ends[:-1] + 1 + ends[1:]) / 2))
            last = ends[-1] if cdf[..., -1].min() < 1 - 1e-7 else high
        return total

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """One count from each of a list of atoms. Those that fall below the cut are drawn again, by inversion."""
        rate = self.mean if self.size is None else rng.gamma(self.size, self.mean / self.size)
        counts = rng.poisson(np.minimum(rate, _MOST)).astype(float)
        short = counts < self.lower
        if short.any():
            again = self._select(short)
            goal = again._log_kept - rng.standard_exponential((short.sum(), 1))
            reached, beyond = np.full(goal.shape, float(self.lower)), np.full(goal.shape, _MOST)
            while (beyond - reached).max() > 1:
                tried = np.minimum(np.floor((reached + beyond) / 2), 2 * reached)
                passed = again._log_tail(tried) >= goal
                reached, beyond = np.where(passed, tried, reached), np.where(passed, beyond, tried)
            counts[short] = reached[:, 0]
        return counts
