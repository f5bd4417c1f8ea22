"""Poisson and negative binomial distributions, cut to the counts from `lower` on, for every atom at once.

With m the mean and r the size, which is 1 / dispersion, a count k has this probability before the cut:

    Poisson              m^k exp(-m) / k!
    negative binomial    Gamma(k + r) / (Gamma(r) k!) (r / (r + m))^r (m / (r + m))^k

The cut divides it by Pr(count >= lower). That can underflow, so all this is done in logs.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import special

from mpxr._compiled.families.normalisers import log_negative_binomial_tails
from mpxr.model.distributions.marks import Function, MarkDistribution, moment_about

_MOST = 2.0**53  # the last count that double precision holds exactly
_UNDERFLOW = 1e-280
# An expectation is summed count by count at first, and then in bins half a percent wide, until no atom has mass left.
_EXACT_COUNTS = 1024
_BIN_GROWTH = 1.005
_BINS_AT_ONCE = 64
_NO_MASS = 1e-7


@dataclass(frozen=True)
class CountDistribution(MarkDistribution):
    """`size` is None for the Poisson."""

    mean: np.ndarray
    size: np.ndarray | None
    lower: int

    def support(self) -> tuple[float, float]:
        return self.lower, np.inf

    def _select(self, atoms: np.ndarray | tuple[np.ndarray, ...]) -> "CountDistribution":
        return CountDistribution(self.mean[atoms], None if self.size is None else self.size[atoms], self.lower)

    # Before the cut, with the counts along a last axis.

    def _log_probability(self, counts: np.ndarray) -> np.ndarray:
        mean = self.mean[..., None]
        if self.size is None:
            return counts * np.log(mean) - mean - special.gammaln(counts + 1)
        size = self.size[..., None]
        log_ways = special.gammaln(counts + size) - special.gammaln(size) - special.gammaln(counts + 1)
        return log_ways - size * np.log1p(mean / size) - counts * np.log1p(size / mean)

    def _ratio(self, counts: np.ndarray) -> np.ndarray:
        """Pr(count + 1) / Pr(count)."""
        of_poisson = self.mean[..., None] / (counts + 1)
        if self.size is None:
            return of_poisson
        return of_poisson * (counts + self.size[..., None]) / (self.mean + self.size)[..., None]

    def _log_tail(self, counts: np.ndarray) -> np.ndarray:
        """log Pr(mark >= count)."""
        counts = np.clip(counts, 0, _MOST)
        if self.size is not None:
            broadcast = np.broadcast_arrays(counts, self.mean[..., None], self.size[..., None])
            logs, means, sizes = (np.array(each, float, order="C") for each in broadcast)
            log_negative_binomial_tails(logs.reshape(-1), means.reshape(-1), sizes.reshape(-1))  # replaces the counts
            return logs
        tail = special.gammainc(counts, self.mean[..., None])
        with np.errstate(divide="ignore", invalid="ignore"):
            if tail.min(initial=1) > _UNDERFLOW:
                return np.log(tail)
            # So far out, the tail is all but a geometric series.
            geometric = self._log_probability(counts) - np.log1p(-self._ratio(counts))
            return np.where(tail > _UNDERFLOW, np.log(tail), geometric)

    # After the cut.

    @functools.cached_property
    def _log_kept(self) -> np.ndarray:
        return self._log_tail(np.array([self.lower]))

    def density(self, values: np.ndarray) -> np.ndarray:
        possible = (values >= self.lower) & (values == np.floor(values))
        return np.exp(self._log_probability(np.where(possible, values, self.lower)) - self._log_kept) * possible

    def cdf(self, values: np.ndarray) -> np.ndarray:
        stops = np.clip(np.floor(values) + 1, self.lower, _MOST)
        first, span = stops.min(keepdims=True), np.ptp(stops)
        are_close = 0 < span <= 4 * len(stops)
        if not are_close:
            return self._below(stops)
        # Neighbouring counts come far faster from their ratios.
        log_first = self._log_probability(first) - self._log_kept
        log_ratios = np.log(self._ratio(first + np.arange(span - 1)))
        probabilities = np.exp(np.concatenate([log_first, log_ratios], axis=-1).cumsum(axis=-1))
        below_each = np.concatenate([self._below(first), probabilities], axis=-1).cumsum(axis=-1)
        return below_each[..., (stops - first).astype(int)]

    def _below(self, stops: np.ndarray) -> np.ndarray:
        """Pr(mark < stop). Stops far out in an atom's tail need no special function."""
        centre = self.mean + self.lower
        dispersion = 0 if self.size is None else 1 / self.size
        tail_length = 1 + self.mean * dispersion
        far = centre + 40 * tail_length + 10 * np.sqrt(centre + dispersion * self.mean**2)
        near = np.nonzero(stops < far[..., None])
        atoms, stop = near[:-1], near[-1]
        log_tails = self._select(atoms)._log_tail(stops[stop, None]) - self._log_kept[atoms]
        below = np.ones((*self.mean.shape, len(stops)))
        below[near] = np.maximum(-np.expm1(log_tails), 0)[:, 0]
        return below

    def _factorial_moment(self, order: int, low: float, high: float) -> np.ndarray:
        """E[mark (mark - 1) ...; low <= mark <= high], with `order` factors: 0, 1 or 2.

        Those factors times Pr(mark) are a multiple of the probability of mark - order, with the size raised by `order`.
        """
        first, stop = max(np.ceil(low), self.lower), np.floor(high) + 1
        if first >= stop:
            return np.zeros(self.mean.shape)
        shifted = self
        log_multiple = order * np.log(self.mean)
        if self.size is not None and order:
            shifted = CountDistribution(self.mean * (1 + order / self.size), self.size + order, 0)
            log_multiple += (order - 1) * np.log1p(1 / self.size)

        def from_count(count: float) -> np.ndarray:
            log_tail = shifted._log_tail(np.array([count - order])) - self._log_kept
            return np.exp(log_tail[..., 0] + log_multiple)

        return np.maximum(from_count(first) - (from_count(stop) if stop < np.inf else 0), 0)

    def mass(self, low: float, high: float) -> np.ndarray:
        return self._factorial_moment(0, low, high)

    def moment(self, power: int, centre: float, low: float, high: float) -> np.ndarray:
        moments = [self._factorial_moment(order, low, high) for order in range(power + 1)]
        if power == 2:
            moments[2] = moments[1] + moments[2]  # k^2 = k + k (k - 1)
        return moment_about(centre, moments)

    def expect(self, function: Function, low: float, high: float) -> np.ndarray:
        total = np.zeros(self.mean.shape)
        done = max(np.ceil(low), self.lower) - 1  # the last count that has been added
        exact_until = done + _EXACT_COUNTS
        last = min(np.floor(high), _MOST - 1)
        while done < last:
            width = 1 if done < exact_until else np.ceil(done * (_BIN_GROWTH - 1))
            ends = np.unique(np.minimum(done + width * np.arange(_BINS_AT_ONCE + 1), last))
            middles = np.round((ends[:-1] + 1 + ends[1:]) / 2)
            cdf = self.cdf(ends)
            total += np.diff(cdf) @ function(middles)
            has_mass_left = cdf[..., -1].min() < 1 - _NO_MASS
            done = ends[-1] if has_mass_left else last
        return total

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """One count from each of a list of atoms. Those that fall below the cut are drawn again, by inversion."""
        rate = self.mean if self.size is None else rng.gamma(self.size, self.mean / self.size)
        counts = rng.poisson(np.minimum(rate, _MOST)).astype(float)
        too_small = counts < self.lower
        if too_small.any():
            counts[too_small] = self._select(too_small)._draw_by_inversion(rng)
        return counts

    def _draw_by_inversion(self, rng: np.random.Generator) -> np.ndarray:
        """The last count whose tail is at least a uniform share of the whole: found by doubling, then bisection."""
        goal = self._log_kept - rng.standard_exponential((len(self.mean), 1))
        reached = np.full(goal.shape, float(self.lower))
        beyond = np.full(goal.shape, _MOST)
        while (beyond - reached).max() > 1:
            tried = np.minimum(np.floor((reached + beyond) / 2), 2 * reached)
            is_reached = self._log_tail(tried) >= goal
            reached = np.where(is_reached, tried, reached)
            beyond = np.where(is_reached, beyond, tried)
        return reached[:, 0]
