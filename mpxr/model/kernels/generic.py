"""Kernels that are not conjugate: their parameters' base measures, and their link to the generic sampler."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mpxr._compiled.families.generic import bases
from mpxr._compiled.families.generic.proposal import generic_propose
from mpxr._compiled.families.generic.state import OWN_COLUMNS, Generic
from mpxr._compiled.families.generic.updates import generic_update, generic_update_hyper
from mpxr._compiled.families.interface import Family
from mpxr._compiled.jit import Entry
from mpxr._compiled.lanes import WIDTH
from mpxr._compiled.structs import Struct
from mpxr.domain import Domain
from mpxr.model.kernels.base import Arrays, Factor, MarkKernel, feature_table
from mpxr.model.observed import Observed
from mpxr.model.pooled import Pooled
from mpxr.model.priors import Gamma, draw_setting, shape_and_rate, starting_value


class Density(NamedTuple):
    """A generic family's compiled functions, as `mpxr._compiled.families.generic.state` describes them."""

    log_density: Entry
    complete: Entry
    guess: Entry
    derived: int  # columns that `complete` fills
    is_linear: bool = False  # in the features


@dataclass(frozen=True)
class Parameter:
    """One parameter of each atom. `hyper` names its base measure's two settings, in the order that `bases` has."""

    name: str
    kind: int
    hyper: dict[str, Any]
    limits: tuple[float, float]
    is_free: bool = True

    @classmethod
    def share(cls, name: str) -> "Parameter":
        return cls(name, bases.SHARE, {}, (1e-9, 1 - 1e-9))

    @classmethod
    def positive(cls, name: str, setting: float | Gamma | Pooled, limits: tuple[float, float]) -> "Parameter":
        if isinstance(setting, Pooled):
            average, variation = setting.average, setting.variation
        elif isinstance(setting, Gamma):
            average, variation = setting.shape / setting.rate, setting.shape**-0.5
        else:
            average, variation = setting, 1.0
        hyper = {f"{name}_average": average, f"{name}_variation": variation}
        return cls(name, bases.GAMMA, hyper, limits, isinstance(setting, Pooled | Gamma))

    def draw_hyper(self, count: int, rng: np.random.Generator) -> Arrays:
        drawn = {name: draw_setting(setting, count, rng) for name, setting in self.hyper.items()}
        if self.kind == bases.ANGLE:
            drawn[next(iter(drawn))] = rng.uniform(-np.pi, np.pi, count)
        return drawn

    def draw(self, hyper: Arrays, count: int, rng: np.random.Generator) -> np.ndarray:
        if self.kind == bases.SHARE:
            return np.clip(rng.random(count), *self.limits)
        first, second = (hyper[name] for name in self.hyper)
        if self.kind == bases.ANGLE:
            return rng.vonmises(first, second**-2)
        if self.kind == bases.INVERSE_GAMMA:
            return np.clip(first / np.maximum(rng.gamma(second), 1e-200), *self.limits)
        return np.clip(rng.gamma(second**-2, first * second**2) if self.is_free else first, *self.limits)


def read_values(parameters: list[Parameter], atoms: np.ndarray) -> Arrays:
    return {each.name: atoms[:, a] for a, each in enumerate(parameters)}


def read_settings(parameters: list[Parameter], hyper: np.ndarray) -> Arrays:
    return {
        name: hyper[:, a * bases.HYPER_COLUMNS + k]
        for a, each in enumerate(parameters)
        for k, name in enumerate(each.hyper)
    }


@dataclass(kw_only=True)
class _GenericFactor(Factor):
    density: Density
    parameters: list[Parameter]

    def block(self) -> tuple[Struct, list[Struct]]:
        (block, _), (rows, events) = super().block(), self.features.shape
        priors = [[shape_and_rate(setting) for setting in each.hyper.values()] for each in self.parameters]
        own = Generic(
            complete=self.density.complete.address,
            guess=self.density.guess.address,
            is_linear=self.density.is_linear,
            bases=[
                [each.kind, *each.limits, *np.ravel(prior or np.zeros(4))]
                for each, prior in zip(self.parameters, priors, strict=True)
            ],
            hyper=block.hyper.reshape(self.size, -1),
            free=np.flatnonzero([each.is_free for each in self.parameters]),
            theta_column=self.size + self.density.derived,
            gathered=np.ones((rows, events + WIDTH)),
            moments=np.zeros((2, rows)),
            slot=np.zeros(1),
            log_terms=np.zeros((1, WIDTH)),
            factor=np.zeros(self.size**2),
            **{name: np.zeros(self.size) for name in ("kept", "guessed", "mode", "unit", "step", "curvature")},
        )
        block.extra = own.address
        return block, [own]


def generic_factor(density: Density, parameters: list[Parameter], features: Any, *setup: float) -> Factor:
    """`features` has a row for each, with NaN where an event's value is missing."""
    present, hyper = ~np.isnan(features).any(axis=0), np.zeros((len(parameters), bases.HYPER_COLUMNS))
    for row, each in zip(hyper, parameters, strict=True):
        row[: len(each.hyper)] = [starting_value(setting) for setting in each.hyper.values()]
    return _GenericFactor(
        Family(density.log_density, generic_propose, generic_update, generic_update_hyper),
        feature_table(present, *np.where(present, features, 0.0)),
        atom_size=2 * len(parameters) + density.derived + OWN_COLUMNS,
        hyper=hyper.ravel(),
        setup=np.array(setup, float),
        size=len(parameters),
        density=density,
        parameters=parameters,
    )


@dataclass(frozen=True, eq=False, repr=False)
class GenericKernel(MarkKernel):
    """A kernel of one mark, which needs only to name its density, parameters and features."""

    _density: ClassVar[Density]

    def _parameters(self) -> list[Parameter]:
        raise NotImplementedError

    def _features(self, observed: Observed) -> list[np.ndarray]:
        raise NotImplementedError

    def _setup(self) -> tuple[float, ...]:
        return ()

    def _factors(self, observed: Observed) -> list[Factor]:
        return [generic_factor(self._density, self._parameters(), self._features(observed), *self._setup())]

    def _read_atoms(self, atoms: list[np.ndarray], domain: Domain) -> Arrays:
        return read_values(self._parameters(), atoms[0])

    def _read_hyper(self, hyper: list[np.ndarray]) -> Arrays:
        return read_settings(self._parameters(), hyper[0])

    def _draw_hyper(self, count: int, domain: Domain, rng: np.random.Generator) -> Arrays:
        return {name: values for each in self._parameters() for name, values in each.draw_hyper(count, rng).items()}

    def _draw_atoms(self, hyper: Arrays, count: int, domain: Domain, rng: np.random.Generator) -> Arrays:
        return {each.name: each.draw(hyper, count, rng) for each in self._parameters()}
