"""Beta(a, b), stretched from (0, 1) to (lower, upper), for every atom at once.

    density(y) = t^(a - 1) (1 - t)^(b - 1) / (B(a, b) (upper - lower))        t = (y - lower) / (upper - lower)

a and b are on (draw, atom). The log density is linear in log t and log(1 - t), so a location's density is one `Term`.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mpxr.model.distributions.marks import InvertibleDistribution, moment_about
from mpxr.model.terms import Affine, Feature, Spans, Term

_EDGE = 1e-11  # stands for no distance at all from a bound, where a beta density may be infinite
_NEGLIGIBLE = -50.0  # a log probability


@dataclass(frozen=True)
class _LogDistance:
    """From the `near` end of an axis, as a share of its length."""

    axis: str
    near: float
    far: float

    def __call__(self, place: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.log(np.clip((place[self.axis] - self.near) / (self.far - self.near), _EDGE, 1))


@dataclass(frozen=True)
class BetaDistribution(InvertibleDistribution):
    a: np.ndarray
    b: np.ndarray
    lower: float
    upper: float

    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    def _shares(self, values: ArrayLike) -> np.ndarray:
        """The values on the unit scale, t."""
        return np.clip((np.asarray(values) - self.lower) / (self.upper - self.lower), 0, 1)

    def _log_shape(self, shares: np.ndarray) -> np.ndarray:
        """a log t + b log(1 - t)."""
        with np.errstate(divide="ignore"):
            return self.a[..., None] * np.log(shares) + self.b[..., None] * np.log1p(-shares)

    def along(self, axis: str) -> Term:
        """The density as a function of place."""
        slopes: dict[Feature, np.ndarray] = {
            _LogDistance(axis, self.lower, self.upper): self.a - 1,
            _LogDistance(axis, self.upper, self.lower): self.b - 1,
        }
        return Term(Affine(-special.betaln(self.a, self.b) - np.log(self.upper - self.lower), slopes))

    def density(self, values: np.ndarray) -> np.ndarray:
        log_scale = self.along("value").log_scale
        log_density = log_scale.constant[..., None]
        for feature, slope in log_scale.slopes.items():
            log_density = log_density + slope[..., None] * feature({"value": values})
        return np.exp(log_density) * ((self.lower <= values) & (values <= self.upper))

    def cdf(self, values: np.ndarray) -> np.ndarray:
        """Chernoff's bound on the nearer tail spares the slow special function wherever the answer is 0 or 1."""
        a, b = self.a[..., None], self.b[..., None]
        shares = self._shares(values)
        mean = a / (a + b)
        log_tail_bound = self._log_shape(shares) - a * np.log(mean) - b * np.log1p(-mean)
        needed = log_tail_bound > _NEGLIGIBLE
        cdf = (shares > mean).astype(float)
        cdf[needed] = special.betainc(*(np.broadcast_to(each, cdf.shape)[needed] for each in (a, b, shares)))
        return cdf

    def lean(self, spans: Spans) -> np.ndarray:
        """The integral of (t - mu) b(t) over the spans. Its antiderivative is -t^a (1 - t)^b / ((a + b) B(a, b))."""
        at_ends = np.exp(self._log_shape(self._shares(np.ravel(spans))) - special.betaln(self.a, self.b)[..., None])
        return (at_ends[..., ::2] - at_ends[..., 1::2]).sum(axis=-1) / (self.a + self.b)

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        return self.lower + (self.upper - self.lower) * special.betaincinv(self.a[..., None], self.b[..., None], levels)

    def moment(self, power: int, centre: float, low: float, high: float) -> np.ndarray:
        about_lower = [self._raw_moment(k, low, high) for k in range(power + 1)]
        return moment_about(centre - self.lower, about_lower)

    def _raw_moment(self, k: int, low: float, high: float) -> np.ndarray:
        """About `lower`. t^k Beta(t; a, b) is proportional to Beta(t; a + k, b)."""
        mass = np.diff(special.betainc(self.a[..., None] + k, self.b[..., None], self._shares([low, high])))[..., 0]
        return mass * (self.upper - self.lower) ** k * special.poch(self.a, k) / special.poch(self.a + self.b, k)
