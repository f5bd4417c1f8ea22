"""The scale mixtures of uniforms, which give monotone intensities."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

import numpy as np

from mpxr._compiled.families import uniform as compiled
from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.model.kernels.base import Arrays, Factor, Kernel, feature_table
from mpxr.model.observed import AXES, Observed, extent
from mpxr.model.terms import Affine, Request, Term, Within, constant, variable
from mpxr.model.validation import finite, positive

_SHARPNESS = 1e12  # queries take the step as a normal distribution function this steep
_DIRECTIONS = ("decreasing", "increasing")


@dataclass(frozen=True)
class _Distance:
    """From the end of the axis where the intensity is highest, as a share of its length."""

    axis: str
    near: float
    far: float

    def __call__(self, place: Mapping[str, np.ndarray]) -> np.ndarray:
        return (place[self.axis] - self.near) / (self.far - self.near)


@dataclass(frozen=True, eq=False, repr=False)
class Uniform(Kernel):
    """Uniform over the first ("decreasing") or last ("increasing") share theta of a location axis.

    Its mixtures are all the intensities that never rise, or never fall. theta ~ b(mean, scale), which is
    Beta(mean scale, (1 - mean) scale), and uniform by default.

    >>> Uniform("time", direction="decreasing")
    Uniform('time', direction='decreasing')
    """

    variable: str
    _: KW_ONLY
    direction: str | None = None
    mean: float = 0.5
    scale: float = 2.0

    _prefix = "uniform"
    _kinds = ("location",)

    def __post_init__(self) -> None:
        if not isinstance(self.variable, str) or self.variable not in AXES:
            raise InputError(f"Uniform takes one of 'time', 'x' and 'y', not {self.variable!r}.")
        if self.direction not in _DIRECTIONS:
            raise InputError(f"Uniform needs direction='decreasing' or 'increasing', not {self.direction!r}.")
        self._set(mean=finite(self.mean, "Uniform's mean"), scale=positive(self.scale, "Uniform's scale"))
        if not 0 < self.mean < 1:
            raise InputError(f"Uniform's mean={self.mean:g} is improper: it is a share, above 0 and below 1.")

    @property
    def _names(self) -> tuple[str, ...]:
        return (self.variable,)

    @property
    def _exponents(self) -> tuple[float, float]:
        return self.mean * self.scale, (1 - self.mean) * self.scale

    def _distance(self, domain: Domain) -> _Distance:
        return _Distance(self.variable, *sorted(extent(domain, self.variable), reverse=self.direction == "increasing"))

    def _resolve(self, observed: Observed) -> "Uniform":
        return self

    def _factors(self, observed: Observed) -> list[Factor]:
        values = observed.jittered(self.variable, *extent(observed.domain, self.variable), owner="Uniform")
        shares = np.minimum(self._distance(observed.domain)({self.variable: values}), np.nextafter(1, 0))
        features = feature_table(np.ones(observed.count), shares)
        return [Factor(compiled.FAMILY, features, compiled.ATOM_SIZE, np.zeros(0), np.array(self._exponents))]

    def _read_atoms(self, atoms: list[np.ndarray], domain: Domain) -> Arrays:
        return {"theta": atoms[0][:, 0]}

    def _read_hyper(self, hyper: list[np.ndarray]) -> Arrays:
        return {}

    def _draw_hyper(self, count: int, domain: Domain, rng: np.random.Generator) -> Arrays:
        return {}

    def _draw_atoms(self, hyper: Arrays, count: int, domain: Domain, rng: np.random.Generator) -> Arrays:
        return {"theta": np.maximum(rng.beta(*self._exponents, count), 1 / _SHARPNESS)}

    def _draw_events(self, atoms: Arrays, domain: Domain, rng: np.random.Generator) -> Arrays:
        distance = self._distance(domain)
        return {self.variable: distance.near + (distance.far - distance.near) * rng.uniform(0, atoms["theta"])}

    def _terms(self, atoms: Arrays, request: Request, domain: Domain) -> list[Term]:
        theta, distance, condition = atoms["theta"], self._distance(domain), request.given.get(self.variable)
        if self.variable in request.at:
            truncation = Affine(-_SHARPNESS), (theta - variable(distance)) * _SHARPNESS
            return [Term(Affine(-np.log(theta * abs(distance.far - distance.near))), truncations=(truncation,))]
        if not isinstance(condition, Within):
            return [Term()]
        ends = np.clip(distance({self.variable: np.reshape(condition.spans, (-1, 2))}), 0, theta[..., None, None])
        return [constant(np.ptp(ends, axis=-1).sum(axis=-1) / theta)]
