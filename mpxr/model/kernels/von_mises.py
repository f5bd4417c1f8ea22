"""The von Mises kernel, for marks that go round: directions, times of day and seasons."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy import special

from mpxr._compiled.families import von_mises as compiled
from mpxr._compiled.families.generic.bases import ANGLE, TURN
from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.model.distributions.marks import MarkDistribution, legendre_nodes
from mpxr.model.kernels.base import Arrays
from mpxr.model.kernels.generic import Density, GenericKernel, Parameter
from mpxr.model.observed import Observed
from mpxr.model.pooled import base_setting, pooled_about
from mpxr.model.priors import Gamma, number_or_gamma
from mpxr.model.validation import finite, positive

_CONCENTRATIONS = (1e-9, 1e9)
_ANYWHERE = Gamma(1, 1)  # only marks the average direction as learned: its prior is uniform round the circle


@dataclass(frozen=True)
class _VonMisesDistribution(MarkDistribution):
    direction: np.ndarray
    concentration: np.ndarray
    start: float
    period: float

    def support(self) -> tuple[float, float]:
        return self.start, self.start + self.period

    def _angles(self, values: Any) -> np.ndarray:
        return (np.clip(values, *self.support()) - self.direction[..., None]) * (TURN / self.period)

    def _height(self, angles: np.ndarray) -> np.ndarray:
        concentration = self.concentration[..., None]
        return np.exp(-2 * concentration * np.sin(angles / 2) ** 2) / special.i0e(concentration)

    def density(self, values: np.ndarray) -> np.ndarray:
        return self._height(self._angles(values)) * (values == np.clip(values, *self.support())) / self.period

    def cdf(self, values: np.ndarray) -> np.ndarray:
        from scipy.stats import vonmises  # slow to import

        turns = vonmises.cdf(self._angles(np.append(self.start, values)), self.concentration[..., None])
        return np.clip(turns[..., 1:] - turns[..., :1], 0, 1)

    def expect(self, function: Callable[[np.ndarray], np.ndarray], low: float, high: float) -> np.ndarray:
        """Over the arc round the mode that holds the mass, which the ends of the support may cut in two."""
        reach = 2 * np.arcsin(np.sqrt(np.minimum(12 / self.concentration, 1)))
        first, last = np.moveaxis(self._angles([low, high]), -1, 0)
        total = np.zeros(self.direction.shape)
        for mode in (0, np.where(self.direction < self.start + self.period / 2, TURN, -TURN)):
            angles, weights = legendre_nodes(np.clip(mode - reach, first, last), np.clip(mode + reach, first, last))
            values = np.clip(self.direction[..., None] + angles * (self.period / TURN), low, high)
            total += (function(values) * self._height(angles) * weights).sum(axis=-1) / TURN
        return total


@dataclass(frozen=True, eq=False, repr=False)
class VonMises(GenericKernel):
    """Proportional to exp(concentration cos(2 pi (mark - direction) / period)), from `start` to `start + period`.

    `period` is in the mark's units: 360, 24 or 365.25, say. `start` defaults to 0; to -period / 2 if any mark is
    negative; and to -0.5 or 0.5 for a count, such as whole hours or months. The components' directions are von Mises
    about a learned average, with concentration 1 / `spread`^2; `spread`, in radians, is a number or a `priors.Gamma`.
    `concentration` is a `priors.Gamma` or `priors.Pooled` across the components, or a number that they all share.

    >>> VonMises("hour", period=24)
    VonMises('hour', period=24)
    """

    _: KW_ONLY
    period: Any = None
    start: Any = None
    spread: Any = None
    concentration: Any = None

    _prefix = "von_mises"
    _kinds = ("continuous", "count")
    _density = Density(compiled.von_mises_log_density, compiled.von_mises_complete, compiled.von_mises_guess, 3, True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.period is None:
            raise InputError(f"VonMises needs the length of one turn of {self.variable!r}, such as period=360 or 24.")
        self._set(
            period=positive(self.period, "VonMises's period"),
            start=None if self.start is None else finite(self.start, "VonMises's start"),
            spread=number_or_gamma(self.spread, "VonMises's spread"),
            concentration=base_setting(self.concentration, "VonMises's concentration"),
        )

    def _features(self, observed: Observed) -> list[np.ndarray]:
        angles = observed.jittered(self.variable) * (TURN / self.period)
        return [np.cos(angles), np.sin(angles)]

    def _usual_start(self, values: np.ndarray, kind: str) -> float:
        """A whole hour or month stands for the interval round it, which the ends of the turn must not cut."""
        if kind == "count" and (np.nanmin(values) > 0 or np.nanmax(values) <= self.period - 1):
            return 0.5 if np.nanmax(values) > self.period - 1 else -0.5
        return -self.period / 2 if np.nanmin(values) < 0 else 0.0

    def _resolve(self, observed: Observed) -> "VonMises":
        values = observed.exact(self.variable)
        start = self._usual_start(values, observed.kind(self.variable)) if self.start is None else self.start
        if (beyond := (values < start) | (values > start + self.period)).any():
            raise InputError(
                f"{beyond.sum()} values of {self.variable!r}, such as {values[beyond][0]:g}, lie outside VonMises's "
                f"turn from {start:g} to {start + self.period:g}. Check period= and start=, or wrap the values."
            )
        # Components may be far tighter than all the marks together, which can point every way.
        looseness = 1 - np.hypot(*np.nanmean(self._features(observed), axis=1))
        concentration = self.concentration or pooled_about(max(0.5 / looseness, 10) if looseness > 1e-9 else 10)
        return self._with(start=start, spread=self.spread or Gamma(1, 0.5), concentration=concentration)

    def _parameters(self) -> list[Parameter]:
        return [
            Parameter("direction", ANGLE, {"direction_average": _ANYWHERE, "spread": self.spread}, (-np.pi, np.pi)),
            Parameter.positive("concentration", self.concentration, _CONCENTRATIONS),
        ]

    def _in_units(self, arrays: Arrays, name: str) -> Arrays:
        return arrays | {name: self._wrapped(arrays[name] * (self.period / TURN))}

    def _wrapped(self, values: np.ndarray) -> np.ndarray:
        return self.start + (values - self.start) % self.period

    def _read_atoms(self, atoms: list[np.ndarray], domain: Domain) -> Arrays:
        return self._in_units(super()._read_atoms(atoms, domain), "direction")

    def _read_hyper(self, hyper: list[np.ndarray]) -> Arrays:
        return self._in_units(super()._read_hyper(hyper), "direction_average")

    def _draw_hyper(self, count: int, domain: Domain, rng: np.random.Generator) -> Arrays:
        return self._in_units(super()._draw_hyper(count, domain, rng), "direction_average")

    def _draw_atoms(self, hyper: Arrays, count: int, domain: Domain, rng: np.random.Generator) -> Arrays:
        in_radians = hyper | {"direction_average": hyper["direction_average"] * (TURN / self.period)}
        return self._in_units(super()._draw_atoms(in_radians, count, domain, rng), "direction")

    def _draw_events(self, atoms: Arrays, domain: Domain, rng: np.random.Generator) -> Arrays:
        offsets = rng.vonmises(0, atoms["concentration"]) * (self.period / TURN)
        return {self.variable: self._wrapped(atoms["direction"] + offsets)}

    def _response(self, atoms: Arrays) -> _VonMisesDistribution:
        return _VonMisesDistribution(atoms["direction"], atoms["concentration"], self.start, self.period)
