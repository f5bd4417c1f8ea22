"""What every kernel supplies. A kernel is a factor of the mixture's product kernel, with its base measure.

Parameters and hyperparameters travel as dictionaries of arrays. Their leading axes are whatever the caller has, a
list of atoms or (draw, atom); their trailing axes are the kernel's own, as `_dims` names them.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from mpxr._compiled.families.interface import Block, Conjugate, Family
from mpxr._compiled.lanes import aligned, padded
from mpxr._compiled.structs import Struct
from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.model.distributions.marks import MarkDistribution
from mpxr.model.observed import AXES, Observed
from mpxr.model.spec import Spec
from mpxr.model.terms import Exactly, Request, Term, constant

Arrays = dict[str, np.ndarray]


@dataclass
class Factor:
    """A compiled family bound to data, from which each chain makes its own block."""

    family: Family
    features: np.ndarray  # from `feature_table`
    atom_size: int
    hyper: np.ndarray  # starting values
    setup: np.ndarray = field(default_factory=lambda: np.zeros(0))
    work_size: int = 0
    size: int = 0
    imputes: bool = False  # writes to its features
    reach_column: int = -1
    conjugate: Conjugate | None = None  # for the collapsed scan
    summary_size: int = 0

    def block(self) -> tuple[Struct, list[Struct]]:
        """A block with no room for atoms yet, and any other structs that must live as long."""
        block = Block(
            features=self.features.copy() if self.imputes else self.features,
            picked=feature_table(*self.features[:, :1]),
            atoms=np.zeros((0, self.atom_size)),
            hyper=np.array(self.hyper, float),
            setup=self.setup,
            work=np.zeros(self.work_size),
            size=self.size,
            **{name: entry.address for name, entry in self.family._asdict().items()},
        )
        return block, []

    def subsampled(self, events: int, step: int) -> "Factor":
        """For every `step`-th event."""
        return replace(self, features=feature_table(*self.features[:, :events:step]))

    def inputs(self) -> list[np.ndarray]:
        """The data that the draws depend on, by which a checkpoint knows its own fit."""
        return [self.features]

    def tune(self, structs: list[Struct], labels: np.ndarray) -> None:
        """Adapt one chain's proposals to its partition, in warm-up. What is adapted must live in `hyper`."""


def feature_table(present: np.ndarray, *rows: np.ndarray) -> np.ndarray:
    """Rows padded to whole vectors with copies of the last event. Missing values need a harmless stand-in."""
    table, count = aligned((1 + len(rows), padded(len(present))), float), len(present)
    for target, row in zip(table, (present, *rows), strict=True):
        target[:count], target[count:] = row, row[-1]
    return table


def names_from(variables: str | Iterable[str], owner: str) -> tuple[str, ...]:
    names = (variables,) if isinstance(variables, str) or not isinstance(variables, Iterable) else tuple(variables)
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"{owner} needs the names of its variables, not {variables!r}.")
    return names


class Kernel(Spec):
    _namespace = "kernels"
    _prefix: ClassVar[str]  # of its variables in a fit
    _kinds: ClassVar[tuple[str, ...]]  # of variable that it takes: location, continuous, count, categorical
    _takes_regions: ClassVar[bool] = False  # integrates x and y over a polygon itself, if it holds both
    _fits_any_window: ClassVar[bool] = False

    @property
    def _names(self) -> tuple[str, ...]:
        raise NotImplementedError

    def _resolve(self, observed: Observed) -> "Kernel":
        """A copy with every default filled in from the data. Raises InputError if the data do not suit it."""
        raise NotImplementedError

    def _factors(self, observed: Observed) -> list[Factor]:
        """What the sampler runs: usually one factor."""
        raise NotImplementedError

    def _dims(self) -> dict[str, tuple[str, ...]]:
        """The trailing dimensions of any parameter or hyperparameter that has some."""
        return {}

    def _labels(self) -> dict[str, list]:
        """Coordinates for those dimensions."""
        return {}

    def _read_atoms(self, atoms: list[np.ndarray], domain: Domain) -> Arrays:
        """Named parameters from the sampler's rows, given for each factor."""
        raise NotImplementedError

    def _read_hyper(self, hyper: list[np.ndarray]) -> Arrays:
        raise NotImplementedError

    def _draw_hyper(self, count: int, domain: Domain, rng: np.random.Generator) -> Arrays:
        """From the hyperprior."""
        raise NotImplementedError

    def _draw_atoms(self, hyper: Arrays, count: int, domain: Domain, rng: np.random.Generator) -> Arrays:
        """From the base measure: one atom for each of the `count` rows of hyperparameters."""
        raise NotImplementedError

    def _derive(self, atoms: Arrays, hyper: Arrays, owner: np.ndarray) -> Arrays:
        """More parameters, worked out from a list of atoms and the rows of hyperparameters that `owner` gives them."""
        return {}

    def _shared_by_atoms(self) -> tuple[str, ...]:
        """Hyperparameters that queries and simulation need beside each atom."""
        return ()

    def _draw_events(self, atoms: Arrays, domain: Domain, rng: np.random.Generator) -> Arrays:
        """One event from each atom, by variable: locations in working units, categories as their numbers."""
        raise NotImplementedError

    def _terms(self, atoms: Arrays, request: Request, domain: Domain) -> list[Term]:
        """Each atom's answer to the request. This default serves a kernel of one mark, through `_response`."""
        (name,) = self._names
        if request.target == name:
            return [Term(response=self._response(atoms))]
        return [condition_on(self._response(atoms), request.given[name])] if name in request.given else [Term()]

    def _response(self, atoms: Arrays) -> MarkDistribution:
        raise NotImplementedError

    def _is_discrete(self, name: str) -> bool:
        return False

    def _heavy_tail_start(self, name: str) -> float | None:
        """Where the mark's support starts, if the base measure gives it so heavy a tail that it has no mean."""
        return None

    def _check_suits(self, observed: Observed) -> None:
        owner = type(self).__name__
        for name in self._names:
            kind = observed.kind(name)
            if kind not in self._kinds:
                raise InputError(
                    f"{owner} takes {' or '.join(self._kinds)} variables, but {name!r} is a {kind} one. Choose another "
                    f"kernel, or state the mark's kind when reading the events: marks={{{name!r}: ...}}."
                )
            if name in AXES and not self._fits_any_window:
                domain = observed.domain
                if not (len(np.asarray(domain.period)) == 1 if name == "time" else domain.is_rectangle):
                    shape = "a period with gaps" if name == "time" else "a window that is not a rectangle on the ground"
                    raise InputError(f"{owner} cannot model {name!r} on {shape}. Use kernels.Windowed for it.")


@dataclass(frozen=True, eq=False, repr=False)
class MarkKernel(Kernel):
    """A kernel of one mark."""

    variable: str

    def __post_init__(self) -> None:
        if not isinstance(self.variable, str):
            raise InputError(
                f"{type(self).__name__} takes the name of one mark, not {self.variable!r}. Give each its own kernel."
            )

    @property
    def _names(self) -> tuple[str, ...]:
        return (self.variable,)


def condition_on(response: MarkDistribution, condition: Any) -> Term:
    if isinstance(condition, Exactly):
        return constant(response.density(np.array([condition.value]))[..., 0])
    return constant(sum(response.mass(low, high) for low, high in condition.spans))
