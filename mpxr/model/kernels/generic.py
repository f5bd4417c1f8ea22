"""Kernels that are not conjugate: their parameters' base measures, and their link to the generic sampler.

`mpxr._compiled.families.generic.bases` has the equations of the base measures.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from mpxr._compiled.families.generic import bases
from mpxr._compiled.families.generic.proposal import generic_propose
from mpxr._compiled.families.generic.state import OWN_COLUMNS, Generic
from mpxr._compiled.families.generic.updates import generic_update, generic_update_hyper
from mpxr._compiled.families.interface import Block, Family
from mpxr._compiled.jit import Entry
from mpxr._compiled.lanes import WIDTH
from mpxr._compiled.structs import Struct
from mpxr.model.kernels.base import Arrays
from mpxr.model.kernels.factor import Factor, feature_table
from mpxr.model.kernels.protocol import BoundKernel, Settings
from mpxr.model.observed import Observed
from mpxr.model.pooled import Pooled
from mpxr.model.priors import Gamma, draw_setting, shape_and_rate, starting_value

_SHARE_LIMITS = (1e-9, 1 - 1e-9)
_SCRATCH_VECTORS = ("kept", "guessed", "mode", "unit", "step", "curvature")


class Density(NamedTuple):
    """A generic family's compiled functions, as `mpxr._compiled.families.generic.state` describes them."""

    log_density: Entry
    complete: Entry
    guess: Entry
    derived: int  # columns that `complete` fills
    is_linear: bool = False  # in the features


@dataclass(frozen=True)
class Parameter:
    """One parameter of each atom, with its base measure."""

    name: str
    kind: int  # of base measure, from `bases`
    hyper: dict[str, float | Gamma]  # that measure's two settings, in the order that `bases` has
    limits: tuple[float, float]  # that keep it computable
    is_free: bool = True  # otherwise every atom has the same value

    @classmethod
    def share(cls, name: str) -> "Parameter":
        """Uniform between 0 and 1."""
        return cls(name, bases.SHARE, {}, _SHARE_LIMITS)

    @classmethod
    def positive(cls, name: str, setting: float | Gamma | Pooled, limits: tuple[float, float]) -> "Parameter":
        """A gamma distribution by its average and coefficient of variation, or one fixed number."""
        if isinstance(setting, Pooled):
            average, variation = setting.average, setting.variation
        elif isinstance(setting, Gamma):
            average, variation = setting.shape / setting.rate, setting.shape**-0.5
        else:
            average, variation = setting, 1.0
        hyper = {f"{name}_average": average, f"{name}_variation": variation}
        return cls(name, bases.GAMMA, hyper, limits, is_free=isinstance(setting, Pooled | Gamma))

    def base_row(self) -> list[float]:
        """As the compiled code wants it: the kind, the limits, and each setting's gamma prior."""
        hyperpriors = [shape_and_rate(setting) for setting in self.hyper.values()] or [(0.0, 0.0)] * 2
        return [self.kind, *self.limits, *np.ravel(hyperpriors)]

    def draw_hyper(self, count: int, rng: np.random.Generator) -> Arrays:
        drawn = {name: draw_setting(setting, count, rng) for name, setting in self.hyper.items()}
        if self.kind == bases.ANGLE:
            direction, _ = self.hyper
            drawn[direction] = rng.uniform(-np.pi, np.pi, count)
        return drawn

    def draw(self, hyper: Arrays, count: int, rng: np.random.Generator) -> np.ndarray:
        if self.kind == bases.SHARE:
            return np.clip(rng.random(count), *self.limits)
        settings = [hyper[name] for name in self.hyper]
        if self.kind == bases.ANGLE:
            direction, spread = settings
            return rng.vonmises(direction, spread**-2)
        if self.kind == bases.INVERSE_GAMMA:
            rate, shape = settings
            return np.clip(rate / np.maximum(rng.gamma(shape), 1e-200), *self.limits)
        average, variation = settings
        return np.clip(rng.gamma(variation**-2, average * variation**2) if self.is_free else average, *self.limits)


def read_values(parameters: list[Parameter], atoms: np.ndarray) -> Arrays:
    return {parameter.name: atoms[:, column] for column, parameter in enumerate(parameters)}


def read_settings(parameters: list[Parameter], hyper: np.ndarray) -> Arrays:
    return {
        name: hyper[:, row * bases.HYPER_COLUMNS + column]
        for row, parameter in enumerate(parameters)
        for column, name in enumerate(parameter.hyper)
    }


@dataclass(kw_only=True)
class _GenericFactor(Factor):
    density: Density
    parameters: list[Parameter]

    def block(self) -> tuple[Block, list[Struct]]:
        block, _ = super().block()
        features, events = self.features.shape
        generic = Generic(
            complete=self.density.complete.address,
            guess=self.density.guess.address,
            is_linear=self.density.is_linear,
            bases=[parameter.base_row() for parameter in self.parameters],
            hyper=block.hyper.reshape(self.size, -1),
            free=np.flatnonzero([parameter.is_free for parameter in self.parameters]),
            theta_column=self.size + self.density.derived,
            gathered=np.ones((features, events + WIDTH)),
            moments=np.zeros((2, features)),
            slot=np.zeros(1),
            log_terms=np.zeros((1, WIDTH)),
            factor=np.zeros(self.size**2),
            **{name: np.zeros(self.size) for name in _SCRATCH_VECTORS},
        )
        block.extra = generic.address
        return block, [generic]


def generic_factor(
    density: Density, parameters: list[Parameter], features: np.ndarray, setup: tuple[float, ...] = ()
) -> Factor:
    """`features` is on (feature, event), with NaN where an event's value is missing."""
    present = ~np.isnan(features).any(axis=0)
    hyper = np.zeros((len(parameters), bases.HYPER_COLUMNS))
    for row, parameter in zip(hyper, parameters, strict=True):
        row[: len(parameter.hyper)] = [starting_value(setting) for setting in parameter.hyper.values()]
    return _GenericFactor(
        Family(density.log_density, generic_propose, generic_update, generic_update_hyper),
        feature_table(present, *np.where(present, features, 0.0)),
        atom_size=2 * len(parameters) + density.derived + OWN_COLUMNS,  # each parameter is also held unconstrained
        hyper=hyper.ravel(),
        setup=np.array(setup, float),
        size=len(parameters),
        density=density,
        parameters=parameters,
    )


class BoundGeneric(BoundKernel[Settings]):
    """A kernel of one mark, which needs only to name its density, parameters and features to be sampled."""

    density: ClassVar[Density]

    @abstractmethod
    def parameters(self) -> list[Parameter]:
        """In the order of the compiled atom's first columns."""

    @abstractmethod
    def features(self, observed: Observed) -> np.ndarray:
        """What the density needs from each event, on (feature, event); NaN where the mark is missing."""

    def setup(self) -> tuple[float, ...]:
        """Constants that the density needs."""
        return ()

    def factors(self, observed: Observed) -> list[Factor]:
        return [generic_factor(self.density, self.parameters(), self.features(observed), self.setup())]

    def read_atoms(self, rows: list[np.ndarray]) -> Arrays:
        return read_values(self.parameters(), rows[0])

    def read_hyper(self, rows: list[np.ndarray]) -> Arrays:
        return read_settings(self.parameters(), rows[0])

    def draw_hyper(self, count: int, rng: np.random.Generator) -> Arrays:
        drawn: Arrays = {}
        for parameter in self.parameters():
            drawn |= parameter.draw_hyper(count, rng)
        return drawn

    def draw_atoms(self, hyper: Arrays, count: int, rng: np.random.Generator) -> Arrays:
        return {parameter.name: parameter.draw(hyper, count, rng) for parameter in self.parameters()}
