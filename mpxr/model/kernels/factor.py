"""What a kernel hands to the compiled sampler. `mpxr._compiled.families.interface` describes the other side."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from mpxr._compiled.families.interface import Block, Conjugate, Family
from mpxr._compiled.lanes import aligned, padded
from mpxr._compiled.structs import Struct


@dataclass
class Factor:
    """A compiled family bound to data, from which each chain makes its own block."""

    family: Family
    features: np.ndarray  # from `feature_table`
    atom_size: int  # columns
    hyper: np.ndarray  # starting values
    setup: np.ndarray = field(default_factory=lambda: np.zeros(0))  # constants
    work_size: int = 0  # of scratch
    size: int = 0  # the family's own: a dimension, or a number of categories
    imputes: bool = False  # writes to its features
    derives_features: bool = False  # writes to some of them, but only what follows from `hyper`
    reach_column: int = -1  # where an atom holds the box that it reaches, if it does
    has_background: bool = False  # gives the shape of a component that is always there
    conjugate: Conjugate | None = None  # for the collapsed sampler
    summary_size: int = 0  # of a component's sufficient statistics, for the collapsed sampler

    def block(self) -> tuple[Block, list[Struct]]:
        """A block with no room for atoms yet, and any other structs that must live as long."""
        block = Block(
            features=self.features.copy() if self.imputes or self.derives_features else self.features,
            picked=feature_table(*self.features[:, :1]),
            atoms=np.zeros((0, self.atom_size)),
            hyper=np.array(self.hyper, float),
            setup=self.setup,
            work=np.zeros(self.work_size),
            size=self.size,
            **{name: entry.address for name, entry in self.family._asdict().items()},
        )
        return block, []

    def subsampled(self, events: int, step: int) -> Self:
        """For every `step`-th event."""
        return replace(self, features=feature_table(*self.features[:, :events:step]))

    def of_events(self, events: np.ndarray) -> Self:
        """For these events, in this order."""
        return replace(self, features=feature_table(*self.features[:, events]))

    def inputs(self) -> list[np.ndarray]:
        """The data that the draws depend on, by which a checkpoint knows its own fit."""
        return [self.features]

    def tune(self, structs: list[Struct], labels: np.ndarray) -> None:
        """Adapt one chain's proposals to its partition, in warm-up. What is adapted lives in `hyper` or `tuning`."""

    def tuning(self, structs: list[Struct]) -> np.ndarray | None:
        """What one chain has adapted that is too large to keep with every draw."""
        return None

    def set_tuning(self, structs: list[Struct], tuning: np.ndarray) -> None:
        """Put that back."""


def feature_table(present: np.ndarray, *rows: np.ndarray) -> np.ndarray:
    """On (feature, event), padded to whole vectors with copies of the last event.

    Where an event is not `present`, its values need a harmless stand-in.
    """
    count = len(present)
    table = aligned((1 + len(rows), padded(count)), float)
    table[:, :count] = [present, *rows]
    table[:, count:] = table[:, count - 1 : count]
    return table
