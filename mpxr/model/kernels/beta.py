"""The beta kernel, for locations in a rectangle or a period and for marks between bounds (the paper's 2.1).

Each variable is scaled to t in (0, 1), and has the density

    b(t; mu, tau) = Beta(t; mu tau, (1 - mu) tau)        mu ~ uniform        1 / tau ~ ga(shape, rate)

An atom's `mean` is mu and its `scale` is tau, each with a last axis for the variable.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Self

import numpy as np

from mpxr._compiled.families import beta as compiled
from mpxr._compiled.families.generic.bases import INVERSE_GAMMA
from mpxr._errors import ImpossibleError, InputError
from mpxr.domain import Domain
from mpxr.model.distributions.beta import BetaDistribution
from mpxr.model.kernels.base import Arrays, Kernel, names_from
from mpxr.model.kernels.factor import Factor
from mpxr.model.kernels.generic import Density, Parameter, generic_factor, read_settings, read_values
from mpxr.model.kernels.protocol import BoundKernel, bind, condition_on
from mpxr.model.observed import AXES, Observed, extent
from mpxr.model.priors import Gamma, number_or_gamma, starting_value
from mpxr.model.spec import filled
from mpxr.model.terms import Exactly, Request, Term, product
from mpxr.model.validation import vector

Setting = float | Gamma | None

_DENSITY = Density(compiled.beta_log_density, compiled.beta_complete, compiled.beta_guess, derived=1, is_linear=True)
_SCALE_LIMITS = (1e-3, 1e9)
_SHAPE = 2.0
_LOCATION_SCALE = 63.0  # the paper's: a standard deviation of a sixteenth of the window


@dataclass(frozen=True, eq=False, repr=False)
class Beta(Kernel):
    """A product of b(t; mu, tau) = Beta(mu tau, (1 - mu) tau), with mu uniform and 1 / tau ~ ga(shape, rate).

    Use it for shares and other marks between known bounds, or for the paper's models of a rectangle or a period.

    Parameters
    ----------
    variables : str or list of str
        Each is scaled to (0, 1): a location by the window or period, and a mark by `bounds`.
    shape, rate : float or priors.Gamma, or a list with one for each variable, optional
        The paper's c and beta. By default `shape` is 2, and `rate` is learned.
    bounds : (float, float), optional
        The marks' lower and upper bound; by default 0 and 1.

    Examples
    --------
    >>> Beta("time", shape=2, rate=Gamma(1, 0.05))
    Beta(['time'], shape=2, rate=Gamma(1, 0.05))
    """

    variables: str | Sequence[str]
    _: KW_ONLY
    shape: Setting | Sequence[Setting] = None
    rate: Setting | Sequence[Setting] = None
    bounds: Sequence[float] | None = None

    _prefix = "beta"
    _kinds = ("location", "continuous")

    def __post_init__(self) -> None:
        owner = type(self).__name__
        self._set(variables=list(names_from(self.variables, owner)))
        self._set(shape=self._checked(self.shape, f"{owner}'s shape"), rate=self._checked(self.rate, f"{owner}'s rate"))
        if self.bounds is None:
            return
        if set(self.variables) <= set(AXES):
            raise InputError(f"{owner} takes a location's bounds from the window or period. Leave out bounds=.")
        bounds = vector(self.bounds, f"{owner}'s bounds")
        if len(bounds) != 2 or bounds[0] >= bounds[1]:
            raise InputError(f"{owner}'s bounds={self.bounds!r} must be (lower, upper), with lower below upper.")
        self._set(bounds=bounds.tolist())

    def _checked(self, setting: object, label: str) -> Setting | list[Setting]:
        if not isinstance(setting, list | tuple | np.ndarray):
            return number_or_gamma(setting, label)
        if len(setting) != len(self.variables):
            raise InputError(f"{label} has {len(setting)} entries. Give one, or one for each of {self.variables}.")
        return [number_or_gamma(each, label) for each in setting]

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(self.variables)

    def _for_each_variable(self, setting: Setting | Sequence[Setting]) -> list[Setting]:
        return list(setting) if isinstance(setting, Sequence) else [setting] * len(self.variables)

    def _ends(self, name: str, domain: Domain) -> tuple[float, float]:
        if name in AXES:
            return extent(domain, name)
        lower, upper = self.bounds or (0.0, 1.0)
        return lower, upper

    def _distances(self, name: str, observed: Observed) -> np.ndarray:
        """t and 1 - t, on (2, event). Each is measured from its own bound, so neither loses digits."""
        lower, upper = self._ends(name, observed.domain)
        values = observed.jittered(name, lower, upper, owner=type(self).__name__)
        return np.array([values - lower, upper - values]) / (upper - lower)

    def _resolve(self, observed: Observed) -> Self:
        shapes = [shape or _SHAPE for shape in self._for_each_variable(self.shape)]
        rates = []
        for name, shape, rate in zip(self._names, shapes, self._for_each_variable(self.rate), strict=True):
            scale = _typical_scale(name, self._distances(name, observed)[0])
            rates.append(rate or Gamma(1, 2 / (scale * starting_value(shape))))
        return self._with(shape=_one_if_alike(shapes), rate=_one_if_alike(rates))


def _typical_scale(name: str, shares: np.ndarray) -> float:
    """For a mark, about the tau of the one beta that has its mean and variance."""
    mean, variance = np.nanmean(shares), np.nanvar(shares)
    return _LOCATION_SCALE if name in AXES or variance == 0 else mean * (1 - mean) / variance


def _one_if_alike(settings: list[float | Gamma]) -> float | Gamma | list[float | Gamma]:
    return settings[0] if len(set(settings)) == 1 else settings


@bind.register(Beta)
class BoundBeta(BoundKernel[Beta]):
    def __init__(self, spec: Beta, domain: Domain) -> None:
        super().__init__(spec, domain)
        shapes, rates = spec._for_each_variable(spec.shape), spec._for_each_variable(spec.rate)
        # The mean and the scale of each variable.
        self.parameters = [
            [
                Parameter.share("mean"),
                Parameter("scale", INVERSE_GAMMA, {"rate": filled(rate), "shape": filled(shape)}, _SCALE_LIMITS),
            ]
            for shape, rate in zip(shapes, rates, strict=True)
        ]

    def factors(self, observed: Observed) -> list[Factor]:
        return [
            generic_factor(_DENSITY, parameters, np.log(self.spec._distances(name, observed)))
            for name, parameters in zip(self.names, self.parameters, strict=True)
        ]

    def dims(self) -> dict[str, tuple[str, ...]]:
        return dict.fromkeys(("mean", "scale", "shape", "rate"), ("variable",))

    def labels(self) -> dict[str, list]:
        return {"variable": list(self.names)}

    def read_atoms(self, rows: list[np.ndarray]) -> Arrays:
        return _stacked(list(map(read_values, self.parameters, rows)))

    def read_hyper(self, rows: list[np.ndarray]) -> Arrays:
        return _stacked(list(map(read_settings, self.parameters, rows)))

    def draw_hyper(self, count: int, rng: np.random.Generator) -> Arrays:
        return _stacked([scale.draw_hyper(count, rng) for _, scale in self.parameters])

    def draw_atoms(self, hyper: Arrays, count: int, rng: np.random.Generator) -> Arrays:
        drawn = []
        for k, parameters in enumerate(self.parameters):
            own_hyper = {name: values[:, k] for name, values in hyper.items()}
            drawn.append({each.name: each.draw(own_hyper, count, rng) for each in parameters})
        return _stacked(drawn)

    def draw_events(self, atoms: Arrays, rng: np.random.Generator) -> Arrays:
        return self._draw_between_ends(*exponents(atoms), rng)

    def _draw_between_ends(self, a: np.ndarray, b: np.ndarray, rng: np.random.Generator) -> Arrays:
        shares = rng.beta(a, b)
        return {
            name: np.interp(shares[:, k], [0, 1], self.spec._ends(name, self.domain))
            for k, name in enumerate(self.names)
        }

    def terms(self, atoms: Arrays, request: Request) -> list[Term]:
        a, b = exponents(atoms)
        return product(*([self._term(name, a[..., k], b[..., k], request)] for k, name in enumerate(self.names)))

    def _margin(self, name: str, a: np.ndarray, b: np.ndarray) -> BetaDistribution:
        return BetaDistribution(a, b, *self.spec._ends(name, self.domain))

    def _term(self, name: str, a: np.ndarray, b: np.ndarray, request: Request) -> Term:
        """For one variable."""
        margin = self._margin(name, a, b)
        if name in request.at:
            return margin.along(name)
        if name == request.target:
            return Term(distribution=margin)
        condition = request.given.get(name)
        if isinstance(condition, Exactly) and condition.value in margin.support():
            raise ImpossibleError(f"given {name}={condition.value:g} is on a bound of the beta kernel. Give a slice.")
        return Term() if condition is None else condition_on(margin, condition)


def exponents(atoms: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """The usual a and b of Beta(a, b)."""
    return atoms["mean"] * atoms["scale"], (1 - atoms["mean"]) * atoms["scale"]


def _stacked(by_variable: list[Arrays]) -> Arrays:
    return {name: np.stack([each[name] for each in by_variable], axis=-1) for name in by_variable[0]}
