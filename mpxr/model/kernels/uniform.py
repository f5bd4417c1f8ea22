"""Scale mixtures of uniforms, which give monotone intensities (the paper's 2.1).

With t the distance from the end of the axis where the intensity is highest, as a share of the axis,

    k(t) = 1[t < theta] / theta        theta ~ b(mean, scale)
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Self

import numpy as np

from mpxr._compiled.families import uniform as compiled
from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.model.kernels.base import Arrays, Kernel
from mpxr.model.kernels.factor import Factor, feature_table
from mpxr.model.kernels.protocol import BoundKernel, bind
from mpxr.model.observed import AXES, Observed, extent
from mpxr.model.terms import Affine, Request, Term, Within, constant, variable
from mpxr.model.validation import finite, positive

_SHARPNESS = 1e12  # queries take the step as a normal distribution function this steep
_DIRECTIONS = ("decreasing", "increasing")


@dataclass(frozen=True, eq=False, repr=False)
class Uniform(Kernel):
    """Uniform over the first or the last share theta of a location axis.

    Its mixtures are all the intensities that never rise, or never fall.

    Parameters
    ----------
    variable : {"time", "x", "y"}
    direction : {"decreasing", "increasing"}
        Of the intensity along the axis.
    mean, scale : float
        theta ~ Beta(mean scale, (1 - mean) scale), which is uniform by default.

    Examples
    --------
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

    def _resolve(self, observed: Observed) -> Self:
        return self


@dataclass(frozen=True)
class _Distance:
    """t, at a place."""

    axis: str
    near: float
    far: float

    def __call__(self, place: Mapping[str, np.ndarray]) -> np.ndarray:
        return (place[self.axis] - self.near) / (self.far - self.near)


@bind.register(Uniform)
class BoundUniform(BoundKernel[Uniform]):
    def __init__(self, spec: Uniform, domain: Domain) -> None:
        super().__init__(spec, domain)
        self._axis = spec.variable
        self._exponents = spec.mean * spec.scale, (1 - spec.mean) * spec.scale
        low, high = extent(domain, self._axis)
        near, far = (low, high) if spec.direction == "decreasing" else (high, low)
        self._distance = _Distance(self._axis, near, far)

    def factors(self, observed: Observed) -> list[Factor]:
        values = observed.jittered(self._axis, *extent(self.domain, self._axis), owner="Uniform")
        distances = np.minimum(self._distance({self._axis: values}), np.nextafter(1, 0))
        features = feature_table(np.ones(observed.count), distances)
        return [
            Factor(compiled.FAMILY, features, compiled.ATOM_SIZE, hyper=np.zeros(0), setup=np.array(self._exponents))
        ]

    def read_atoms(self, rows: list[np.ndarray]) -> Arrays:
        return {"theta": rows[0][:, 0]}

    def read_hyper(self, rows: list[np.ndarray]) -> Arrays:
        return {}

    def draw_hyper(self, count: int, rng: np.random.Generator) -> Arrays:
        return {}

    def draw_atoms(self, hyper: Arrays, count: int, rng: np.random.Generator) -> Arrays:
        return {"theta": np.maximum(rng.beta(*self._exponents, count), 1 / _SHARPNESS)}

    def draw_events(self, atoms: Arrays, rng: np.random.Generator) -> Arrays:
        near, far = self._distance.near, self._distance.far
        return {self._axis: near + (far - near) * rng.uniform(0, atoms["theta"])}

    def terms(self, atoms: Arrays, request: Request) -> list[Term]:
        theta = atoms["theta"]
        if self._axis in request.at:
            width = theta * abs(self._distance.far - self._distance.near)
            step = Affine(-_SHARPNESS), (theta - variable(self._distance)) * _SHARPNESS
            return [Term(Affine(-np.log(width)), truncations=(step,))]
        condition = request.given.get(self._axis)
        if not isinstance(condition, Within):
            return [Term()]
        ends = self._distance({self._axis: np.reshape(condition.spans, (-1, 2))})
        covered = np.ptp(np.clip(ends, 0, theta[..., None, None]), axis=-1).sum(axis=-1)
        return [constant(covered / theta)]
