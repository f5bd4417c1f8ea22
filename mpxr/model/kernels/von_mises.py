"""The von Mises kernel, for marks that go round: directions, times of day and seasons.

    k(y) = exp(c cos(a)) / (period I0(c))        a = 2 pi (y - direction) / period

c is the concentration. The sampler holds directions in radians, and a fit in the mark's own units.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mpxr._compiled.families import von_mises as compiled
from mpxr._compiled.families.generic.bases import ANGLE, TURN
from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.model.distributions.marks import MarkDistribution
from mpxr.model.distributions.quadrature import legendre_nodes
from mpxr.model.kernels.base import Arrays, MarkKernel
from mpxr.model.kernels.generic import BoundGeneric, Density, Parameter
from mpxr.model.kernels.protocol import bind
from mpxr.model.observed import Observed
from mpxr.model.pooled import BaseSetting, base_setting, pooled_about
from mpxr.model.priors import Gamma, number_or_gamma
from mpxr.model.spec import filled
from mpxr.model.validation import finite, positive

_CONCENTRATION_LIMITS = (1e-9, 1e9)
_USUAL_CONCENTRATION = 10  # components may be far tighter than all the marks together, which can point every way
_ANYWHERE = Gamma(1, 1)  # only marks the average direction as learned: its prior is uniform round the circle
_REACH = 24  # nats below the mode, beyond which quadrature leaves the density out


@dataclass(frozen=True, eq=False, repr=False)
class VonMises(MarkKernel):
    """Proportional to exp(concentration cos(2 pi (mark - direction) / period)), from `start` to `start + period`.

    The components' directions are von Mises about a learned average, with concentration ``1 / spread**2``.

    Parameters
    ----------
    variable : str
    period : float
        One turn, in the mark's units: 360, 24 or 365.25, say.
    start : float, optional
        By default 0; -period / 2 if any mark is negative; and -0.5 or 0.5 for a count, such as whole hours or months.
    spread : float or priors.Gamma, optional
        In radians. Learned by default.
    concentration : float, priors.Gamma or priors.Pooled, optional
        A number that all the components share, their base measure, or by default a learned one.

    Examples
    --------
    >>> VonMises("hour", period=24)
    VonMises('hour', period=24)
    """

    _: KW_ONLY
    period: float | None = None
    start: float | None = None
    spread: float | Gamma | None = None
    concentration: BaseSetting | None = None

    _prefix = "von_mises"
    _kinds = ("continuous", "count")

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

    def _resolve(self, observed: Observed) -> Self:
        period = filled(self.period)
        values = observed.exact(self.variable)
        start = _usual_start(values, observed.kind(self.variable), period) if self.start is None else self.start
        beyond = (values < start) | (values > start + period)
        if beyond.any():
            raise InputError(
                f"{beyond.sum()} values of {self.variable!r}, such as {values[beyond][0]:g}, lie outside VonMises's "
                f"turn from {start:g} to {start + period:g}. Check period= and start=, or wrap the values."
            )
        guess = _likely_concentration(_on_the_circle(observed, self.variable, period))
        spread = self.spread or Gamma(1, 0.5)
        return self._with(start=start, spread=spread, concentration=self.concentration or pooled_about(guess))


def _on_the_circle(observed: Observed, name: str, period: float) -> np.ndarray:
    """Each event's cosine and sine, on (2, event)."""
    angles = observed.jittered(name) * (TURN / period)
    return np.array([np.cos(angles), np.sin(angles)])


def _usual_start(values: np.ndarray, kind: str, period: float) -> float:
    """A whole hour or month stands for the interval round it, which the ends of the turn must not cut."""
    least, most = np.nanmin(values), np.nanmax(values)
    if kind == "count" and most <= period - 1:
        return -0.5
    if kind == "count" and least > 0:
        return 0.5
    return -period / 2 if least < 0 else 0.0


def _likely_concentration(points: np.ndarray) -> float:
    """A tight von Mises has the circular variance 1 / (2 c)."""
    circular_variance = 1 - np.hypot(*np.nanmean(points, axis=1))
    return max(0.5 / circular_variance, _USUAL_CONCENTRATION) if circular_variance > 1e-9 else _USUAL_CONCENTRATION


@dataclass(frozen=True)
class _VonMisesDistribution(MarkDistribution):
    direction: np.ndarray
    concentration: np.ndarray
    start: float
    period: float

    def support(self) -> tuple[float, float]:
        return self.start, self.start + self.period

    def _angles(self, values: ArrayLike) -> np.ndarray:
        return (np.clip(values, *self.support()) - self.direction[..., None]) * (TURN / self.period)

    def _height(self, angles: np.ndarray) -> np.ndarray:
        """The density times the period, in a form that does not overflow."""
        concentration = self.concentration[..., None]
        return np.exp(-2 * concentration * np.sin(angles / 2) ** 2) / special.i0e(concentration)

    def density(self, values: np.ndarray) -> np.ndarray:
        in_turn = values == np.clip(values, *self.support())
        return self._height(self._angles(values)) * in_turn / self.period

    def cdf(self, values: np.ndarray) -> np.ndarray:
        from scipy.stats import vonmises  # slow to import

        turns = vonmises.cdf(self._angles(np.append(self.start, values)), self.concentration[..., None])
        return np.clip(turns[..., 1:] - turns[..., :1], 0, 1)

    def expect(self, function: Callable[[np.ndarray], np.ndarray], low: float, high: float) -> np.ndarray:
        """Over the arc round the mode that holds the mass, which the ends of the support may cut in two."""
        reach = 2 * np.arcsin(np.sqrt(np.minimum(_REACH / 2 / self.concentration, 1)))
        first, last = np.moveaxis(self._angles([low, high]), -1, 0)
        next_mode = np.where(self.direction < self.start + self.period / 2, TURN, -TURN)
        total = np.zeros(self.direction.shape)
        for mode in (0, next_mode):
            angles, weights = legendre_nodes(np.clip(mode - reach, first, last), np.clip(mode + reach, first, last))
            values = np.clip(self.direction[..., None] + angles * (self.period / TURN), low, high)
            total += (function(values) * self._height(angles) * weights).sum(axis=-1) / TURN
        return total


@bind.register(VonMises)
class BoundVonMises(BoundGeneric[VonMises]):
    density = Density(
        compiled.von_mises_log_density, compiled.von_mises_complete, compiled.von_mises_guess, derived=3, is_linear=True
    )

    def __init__(self, spec: VonMises, domain: Domain) -> None:
        super().__init__(spec, domain)
        self._start = filled(spec.start)
        self._period = filled(spec.period)

    def parameters(self) -> list[Parameter]:
        of_directions = {"direction_average": _ANYWHERE, "spread": filled(self.spec.spread)}
        return [
            Parameter("direction", ANGLE, of_directions, (-np.pi, np.pi)),
            Parameter.positive("concentration", filled(self.spec.concentration), _CONCENTRATION_LIMITS),
        ]

    def features(self, observed: Observed) -> np.ndarray:
        return _on_the_circle(observed, self.spec.variable, self._period)

    def _wrapped(self, values: np.ndarray) -> np.ndarray:
        return self._start + (values - self._start) % self._period

    def _in_units(self, arrays: Arrays, name: str) -> Arrays:
        """With this array turned from radians to the mark's units."""
        return arrays | {name: self._wrapped(arrays[name] * (self._period / TURN))}

    def read_atoms(self, rows: list[np.ndarray]) -> Arrays:
        return self._in_units(super().read_atoms(rows), "direction")

    def read_hyper(self, rows: list[np.ndarray]) -> Arrays:
        return self._in_units(super().read_hyper(rows), "direction_average")

    def draw_hyper(self, count: int, rng: np.random.Generator) -> Arrays:
        return self._in_units(super().draw_hyper(count, rng), "direction_average")

    def draw_atoms(self, hyper: Arrays, count: int, rng: np.random.Generator) -> Arrays:
        in_radians = hyper | {"direction_average": hyper["direction_average"] * (TURN / self._period)}
        return self._in_units(super().draw_atoms(in_radians, count, rng), "direction")

    def draw_events(self, atoms: Arrays, rng: np.random.Generator) -> Arrays:
        offsets = rng.vonmises(0, atoms["concentration"]) * (self._period / TURN)
        return {self.spec.variable: self._wrapped(atoms["direction"] + offsets)}

    def distribution(self, atoms: Arrays) -> MarkDistribution:
        return _VonMisesDistribution(atoms["direction"], atoms["concentration"], self._start, self._period)

    def turn(self) -> tuple[float, float]:
        return self._start, self._start + self._period
