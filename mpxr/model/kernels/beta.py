"""Beta kernels, for locations in a rectangle or a period and for marks between bounds."""

import itertools
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy import special

from mpxr._compiled.families import beta as compiled
from mpxr._compiled.families.generic.bases import HYPER_COLUMNS, INVERSE_GAMMA
from mpxr._errors import ImpossibleError, InputError
from mpxr.domain import Domain
from mpxr.model.distributions.marks import InvertibleDistribution
from mpxr.model.kernels.base import Arrays, Factor, Kernel, condition_on, names_from
from mpxr.model.kernels.categorical import draw_category
from mpxr.model.kernels.generic import Density, Parameter, generic_factor, read_settings, read_values
from mpxr.model.observed import AXES, Observed, extent
from mpxr.model.priors import Gamma, number_or_gamma, starting_value
from mpxr.model.terms import Affine, Exactly, Request, Term, Within, constant, product
from mpxr.model.validation import vector

_BETA = Density(compiled.beta_log_density, compiled.beta_complete, compiled.beta_guess, 1, is_linear=True)
_SARMANOV = Density(compiled.sarmanov_log_density, compiled.sarmanov_complete, compiled.sarmanov_guess, 2)
_EDGE = 1e-11  # stands for no distance at all from a bound, where a beta density may be infinite
_NEGLIGIBLE = -50.0  # a log probability
_LOCATION_SCALE = 63.0  # the paper's: a standard deviation of a sixteenth of the window


@dataclass(frozen=True)
class _LogDistance:
    """From one end of an axis, as a share of its length."""

    axis: str
    near: float
    far: float

    def __call__(self, place: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.log(np.clip((place[self.axis] - self.near) / (self.far - self.near), _EDGE, 1))


@dataclass(frozen=True)
class _BetaDistribution(InvertibleDistribution):
    a: np.ndarray
    b: np.ndarray
    lower: float
    upper: float

    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    def _shares(self, values: Any) -> np.ndarray:
        return np.clip((np.asarray(values) - self.lower) / (self.upper - self.lower), 0, 1)

    def along(self, axis: str) -> Term:
        slopes: Any = {
            _LogDistance(axis, self.lower, self.upper): self.a - 1,
            _LogDistance(axis, self.upper, self.lower): self.b - 1,
        }
        return Term(Affine(-special.betaln(self.a, self.b) - np.log(self.upper - self.lower), slopes))

    def density(self, values: np.ndarray) -> np.ndarray:
        log_scale = self.along("").log_scale
        logs = (slope[..., None] * feature({"": values}) for feature, slope in log_scale.slopes.items())
        return np.exp(sum(logs, log_scale.constant[..., None])) * ((self.lower <= values) & (values <= self.upper))

    def cdf(self, values: np.ndarray) -> np.ndarray:
        """Chernoff's bound spares the slow special function wherever the answer is 0 or 1."""
        a, b, shares = self.a[..., None], self.b[..., None], self._shares(values)
        mean = a / (a + b)
        log_bound = self._log_shape(shares) - a * np.log(mean) - b * np.log1p(-mean)
        cdf, needed = (shares > mean).astype(float), log_bound > _NEGLIGIBLE
        cdf[needed] = special.betainc(*(np.broadcast_to(each, cdf.shape)[needed] for each in (a, b, shares)))
        return cdf

    def _log_shape(self, shares: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return self.a[..., None] * np.log(shares) + self.b[..., None] * np.log1p(-shares)

    def lean(self, spans: Any) -> np.ndarray:
        """The integral of (t - mu) b(t) over the spans, on the unit scale."""
        ends = np.exp(self._log_shape(self._shares(np.ravel(spans))) - special.betaln(self.a, self.b)[..., None])
        return (ends[..., ::2] - ends[..., 1::2]).sum(axis=-1) / (self.a + self.b)

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        return self.lower + (self.upper - self.lower) * special.betaincinv(self.a[..., None], self.b[..., None], levels)

    def moment(self, power: int, centre: float, low: float, high: float) -> np.ndarray:
        masses = (
            np.diff(special.betainc(self.a[..., None] + k, self.b[..., None], self._shares([low, high])))
            for k in range(3)
        )
        raw = [
            mass[..., 0] * (self.upper - self.lower) ** k * special.poch(self.a, k) / special.poch(self.a + self.b, k)
            for k, mass in enumerate(masses)
        ]
        return self.about(centre - self.lower, power, *raw)


@dataclass(frozen=True, eq=False, repr=False)
class Beta(Kernel):
    """A product of b(t; mu, tau) = Beta(mu tau, (1 - mu) tau), with mu uniform and 1 / tau ~ ga(shape, rate).

    Each variable is scaled to (0, 1): a location by the window or period, a mark by `bounds`, (0, 1) by default.
    `shape` and `rate` are the paper's c and beta. Each is a number or a `priors.Gamma`, or a list with one for each
    variable.

    >>> Beta("time", shape=2, rate=Gamma(1, 0.05))
    Beta(['time'], shape=2, rate=Gamma(1, 0.05))
    """

    variables: Any
    _: KW_ONLY
    shape: Any = None
    rate: Any = None
    bounds: Any = None

    _prefix = "beta"
    _kinds = ("location", "continuous")

    def __post_init__(self) -> None:
        owner = type(self).__name__
        self._set(variables=list(names_from(self.variables, owner)))
        for name in ("shape", "rate"):
            setting, label = getattr(self, name), f"{owner}'s {name}"
            if not isinstance(setting, list | tuple | np.ndarray):
                self._set(**{name: number_or_gamma(setting, label)})
            elif len(setting) == len(self.variables):
                self._set(**{name: [number_or_gamma(each, label) for each in setting]})
            else:
                raise InputError(f"{label} has {len(setting)} entries. Give one, or one for each of {self.variables}.")
        if self.bounds is not None:
            if set(self.variables) <= set(AXES):
                raise InputError(f"{owner} takes a location's bounds from the window or period. Leave out bounds=.")
            bounds = vector(self.bounds, f"{owner}'s bounds")
            if len(bounds) != 2 or bounds[0] >= bounds[1]:
                raise InputError(f"{owner}'s bounds={self.bounds!r} must be (lower, upper), with lower below upper.")
            self._set(bounds=bounds.tolist())

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(self.variables)

    def _each(self, setting: Any) -> list[Any]:
        return setting if isinstance(setting, list) else [setting] * len(self.variables)

    def _ends(self, name: str, domain: Domain) -> tuple[float, float]:
        lower, upper = extent(domain, name) if name in AXES else self.bounds or (0.0, 1.0)
        return lower, upper

    def _distances(self, name: str, observed: Observed) -> np.ndarray:
        """From the two bounds, as shares."""
        lower, upper = self._ends(name, observed.domain)
        values = observed.jittered(name, lower, upper, owner=type(self).__name__)
        return np.array([values - lower, upper - values]) / (upper - lower)

    def _resolve(self, observed: Observed) -> "Beta":
        shapes, rates = [shape or 2.0 for shape in self._each(self.shape)], []
        for name, shape, rate in zip(self._names, shapes, self._each(self.rate), strict=True):
            shares = self._distances(name, observed)[0]
            mean, variance = np.nanmean(shares), np.nanvar(shares)
            scale = _LOCATION_SCALE if name in AXES or variance == 0 else mean * (1 - mean) / variance
            rates.append(rate or Gamma(1, 2 / (scale * starting_value(shape))))
        shape, rate = (each[0] if len(set(each)) == 1 else each for each in (shapes, rates))
        return self._with(shape=shape, rate=rate)

    def _parameters(self) -> list[list[Parameter]]:
        """Of each variable."""
        return [
            [Parameter.share("mean"), Parameter("scale", INVERSE_GAMMA, {"rate": rate, "shape": shape}, (1e-3, 1e9))]
            for shape, rate in zip(self._each(self.shape), self._each(self.rate), strict=True)
        ]

    def _factors(self, observed: Observed) -> list[Factor]:
        return [
            generic_factor(_BETA, parameters, np.log(self._distances(name, observed)))
            for name, parameters in zip(self._names, self._parameters(), strict=True)
        ]

    def _dims(self) -> dict[str, tuple[str, ...]]:
        return dict.fromkeys(("mean", "scale", "shape", "rate"), ("variable",))

    def _labels(self) -> dict[str, list]:
        return {"variable": list(self._names)}

    def _read_atoms(self, atoms: list[np.ndarray], domain: Domain) -> Arrays:
        return _stacked(list(map(read_values, self._parameters(), atoms)))

    def _read_hyper(self, hyper: list[np.ndarray]) -> Arrays:
        return _stacked(list(map(read_settings, self._parameters(), hyper)))

    def _draw_hyper(self, count: int, domain: Domain, rng: np.random.Generator) -> Arrays:
        return _stacked([scale.draw_hyper(count, rng) for _, scale in self._parameters()])

    def _draw_atoms(self, hyper: Arrays, count: int, domain: Domain, rng: np.random.Generator) -> Arrays:
        drawn = []
        for k, parameters in enumerate(self._parameters()):
            own = {name: values[:, k] for name, values in hyper.items()}
            drawn.append({each.name: each.draw(own, count, rng) for each in parameters})
        return _stacked(drawn)

    def _draw_events(self, atoms: Arrays, domain: Domain, rng: np.random.Generator) -> Arrays:
        return self._draw_between(*_exponents(atoms), domain, rng)

    def _draw_between(self, a: np.ndarray, b: np.ndarray, domain: Domain, rng: np.random.Generator) -> Arrays:
        shares = rng.beta(a, b).T
        return {name: np.interp(shares[k], [0, 1], self._ends(name, domain)) for k, name in enumerate(self._names)}

    def _terms(self, atoms: Arrays, request: Request, domain: Domain) -> list[Term]:
        a, b = _exponents(atoms)
        return product(
            *([self._term(name, a[..., k], b[..., k], request, domain)] for k, name in enumerate(self._names))
        )

    def _term(self, name: str, a: np.ndarray, b: np.ndarray, request: Request, domain: Domain) -> Term:
        response, condition = _BetaDistribution(a, b, *self._ends(name, domain)), request.given.get(name)
        if name in request.at:
            return response.along(name)
        if name == request.target:
            return Term(response=response)
        if isinstance(condition, Exactly) and condition.value in response.support():
            raise ImpossibleError(f"given {name}={condition.value:g} is on a bound of the beta kernel. Give a slice.")
        return Term() if condition is None else condition_on(response, condition)


@dataclass(frozen=True, eq=False, repr=False)
class Sarmanov(Beta):
    """b(s; mu_1, tau_1) b(t; mu_2, tau_2) (1 + rho (s - mu_1) (t - mu_2)) for two variables, usually x and y.

    The margins and their settings are `Beta`'s. rho is uniform over the range that keeps the last factor positive.
    """

    _prefix = "sarmanov"

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.variables) != 2:
            raise InputError(f"Sarmanov takes two variables, such as ['x', 'y'], not {self.variables}.")

    def _resolve(self, observed: Observed) -> Beta:
        if np.any(np.not_equal(*(np.isnan(observed.exact(name)) for name in self._names))):
            raise InputError(
                f"Sarmanov needs both or neither of {self.variables}, and some events have only one. Use kernels.Beta."
            )
        return super()._resolve(observed)

    def _factors(self, observed: Observed) -> list[Factor]:
        (first, second), (s, t) = self._parameters(), (self._distances(name, observed) for name in self._names)
        return [generic_factor(_SARMANOV, [*first, *second, Parameter.share("rho")], [*np.log([*s, *t]), s[0], t[0]])]

    def _read_atoms(self, atoms: list[np.ndarray], domain: Domain) -> Arrays:
        return super()._read_atoms([atoms[0], atoms[0][:, 2:]], domain) | {"rho": atoms[0][:, compiled.RHO]}

    def _read_hyper(self, hyper: list[np.ndarray]) -> Arrays:
        return super()._read_hyper([hyper[0], hyper[0][:, 2 * HYPER_COLUMNS :]])

    def _draw_atoms(self, hyper: Arrays, count: int, domain: Domain, rng: np.random.Generator) -> Arrays:
        atoms = super()._draw_atoms(hyper, count, domain, rng)
        s, t = atoms["mean"].T
        least, most = -1 / np.maximum(s * t, (1 - s) * (1 - t)), 1 / np.maximum(s * (1 - t), t * (1 - s))
        return atoms | {"rho": rng.uniform(least, most)}

    def _draw_events(self, atoms: Arrays, domain: Domain, rng: np.random.Generator) -> Arrays:
        (a, b), corner = _exponents(atoms), _CORNERS[draw_category(_corner_weights(atoms), rng)]
        return self._draw_between(a + corner, b + 1 - corner, domain, rng)

    def _terms(self, atoms: Arrays, request: Request, domain: Domain) -> list[Term]:
        if not set(self._names) <= {*request.at, *request.given, request.target}:
            return super()._terms(atoms, request, domain)  # either margin is a plain beta
        (a, b), box = _exponents(atoms), [request.given.get(name) for name in self._names]
        if request.target not in self._names and isinstance(box[0], Within) and isinstance(box[1], Within):
            s, t = (_BetaDistribution(a[..., k], b[..., k], *self._ends(self._names[k], domain)) for k in (0, 1))
            apart = np.exp(super()._terms(atoms, request, domain)[0].log_scale.constant)
            return [constant(apart + atoms["rho"] * s.lean(box[0].spans) * t.lean(box[1].spans))]
        weights = np.moveaxis(_corner_weights(atoms), -1, 0)
        sides = [
            [self._term(name, a[..., k] + side, b[..., k] + 1 - side, request, domain) for side in (0, 1)]
            for k, name in enumerate(self._names)
        ]
        return [constant(weight) * term for weight, term in zip(weights, product(*sides), strict=True)]


_CORNERS = np.array(list(itertools.product((0, 1), repeat=2)))


def _corner_weights(atoms: Arrays) -> np.ndarray:
    """Sarmanov's factor is bilinear, so the kernel is a mixture of four beta products, each leaning to a corner."""
    mean = atoms["mean"][..., None, :]
    factor = 1 + atoms["rho"][..., None] * (_CORNERS - mean).prod(axis=-1)
    return np.maximum(factor, 0) * np.where(_CORNERS, mean, 1 - mean).prod(axis=-1)


def _exponents(atoms: Arrays) -> tuple[np.ndarray, np.ndarray]:
    return atoms["mean"] * atoms["scale"], (1 - atoms["mean"]) * atoms["scale"]


def _stacked(parts: list[Arrays]) -> Arrays:
    return {name: np.stack([part[name] for part in parts], axis=-1) for name in parts[0]}
