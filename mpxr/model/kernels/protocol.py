"""The kernel protocol: all that the rest of mpxr may ask of a kernel.

Each family has two classes. Its `Kernel` is what users state, and shows them its settings and nothing else. Its
`BoundKernel` does the work, once every default is filled in and the window and period are known. `bind` leads from
the first to the second.

An *atom* is one component's parameters, and the *hyperparameters* are those of the base measure G0. Both travel as
dictionaries of arrays. Their leading axes are whatever the caller has: a list of atoms, or (draw, atom). Their trailing
axes are the kernel's own, as `dims` names them.
"""

import functools
from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import numpy as np

from mpxr.domain import Domain
from mpxr.model.distributions.marks import MarkDistribution
from mpxr.model.kernels.base import Arrays, Kernel
from mpxr.model.kernels.factor import Factor
from mpxr.model.observed import Observed
from mpxr.model.terms import Condition, Exactly, Request, Term, constant

Settings = TypeVar("Settings", bound=Kernel)


class BoundKernel(ABC, Generic[Settings]):
    takes_regions = False  # if it holds x and y, `terms` integrates them over a polygon
    is_discrete = False  # its mark is a count or a category
    has_exact_zeros = False  # its mark is 0 with a probability of its own
    unused_by_base: tuple[str, ...] = ()  # hyperparameters that `draw_atoms` is spared, being large

    def __init__(self, spec: Settings, domain: Domain) -> None:
        self.spec = spec
        self.domain = domain
        self.names = spec._names

    # Sampling.

    @abstractmethod
    def factors(self, observed: Observed) -> list[Factor]:
        """What the compiled sampler runs: usually one factor."""

    @abstractmethod
    def read_atoms(self, rows: list[np.ndarray]) -> Arrays:
        """Named parameters from the sampler's own columns, given for each factor on (atom, column)."""

    @abstractmethod
    def read_hyper(self, rows: list[np.ndarray]) -> Arrays:
        """Named hyperparameters from the sampler's own columns, given for each factor on (draw, column)."""

    def draw_apart(self, count: int, rng: np.random.Generator) -> Arrays:
        """Hyperparameters whose posterior is independent of the chain's state, and so is drawn from directly."""
        return {}

    def derive(self, atoms: Arrays, hyper: Arrays, owner: np.ndarray) -> Arrays:
        """More parameters to store for a list of atoms. `owner` gives each atom's row of the hyperparameters."""
        return {}

    # Drawing from the model.

    @abstractmethod
    def draw_hyper(self, count: int, rng: np.random.Generator) -> Arrays:
        """From the hyperprior."""

    @abstractmethod
    def draw_atoms(self, hyper: Arrays, count: int, rng: np.random.Generator) -> Arrays:
        """From the base measure: one atom for each of the `count` rows of hyperparameters."""

    @abstractmethod
    def draw_events(self, atoms: Arrays, rng: np.random.Generator) -> Arrays:
        """One event from each of a list of atoms: locations in working units, and categories as their numbers."""

    # Its variables in a fit.

    def dims(self) -> dict[str, tuple[str, ...]]:
        """The trailing dimensions of any parameter or hyperparameter that has some."""
        return {}

    def labels(self) -> dict[str, list]:
        """Coordinates for those dimensions."""
        return {}

    def shared_by_atoms(self) -> tuple[str, ...]:
        """Hyperparameters that `terms` and `draw_events` need beside each atom."""
        return ()

    # Queries.

    def terms(self, atoms: Arrays, request: Request) -> list[Term]:
        """Terms that sum to each atom's answer to the request. This default serves a kernel of one mark."""
        (name,) = self.names
        if request.target == name:
            return [Term(distribution=self.distribution(atoms))]
        if name in request.given:
            return [condition_on(self.distribution(atoms), request.given[name])]
        return [Term()]

    def distribution(self, atoms: Arrays) -> MarkDistribution:
        """Of its one mark, within each atom."""
        raise NotImplementedError

    def heavy_tail_start(self, mark: str) -> float | None:
        """Where the mark's support starts, if the base measure gives it so heavy a tail that it has no mean."""
        return None

    def turn(self) -> tuple[float, float] | None:
        """For a mark that goes round, the two values at which its ends meet."""
        return None


@functools.singledispatch
def bind(spec: Kernel, domain: Domain) -> BoundKernel:
    """The working form of a kernel whose defaults are filled in. Each family registers its own."""
    raise TypeError(f"{type(spec).__name__} has no BoundKernel. Decorate one with @bind.register.")


def condition_on(distribution: MarkDistribution, condition: Condition) -> Term:
    """Each atom's density at a value, or its probability of some intervals."""
    if isinstance(condition, Exactly):
        return constant(distribution.density(np.array([condition.value]))[..., 0])
    return constant(sum(distribution.mass(low, high) for low, high in condition.spans))
