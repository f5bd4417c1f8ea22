"""The states that a chain has kept, in the raw columns that the compiled sampler writes."""

from dataclasses import dataclass

import numpy as np

from mpxr.model.kernels.factor import Factor

_COMPONENTS, _ALPHA, _FIRST_HYPER = range(3)  # columns of `draws`
_SIZE, _FIRST_ATOM = range(2)  # columns of `atoms`


@dataclass
class Trace:
    draws: np.ndarray  # a row for each state: its number of components, alpha, and each factor's hyperparameters
    atoms: np.ndarray  # a row for each component of each state: its size, and each factor's atom

    @classmethod
    def empty(cls, draws: int, factors: list[Factor]) -> "Trace":
        """With room for this many states, but as yet for no components."""
        hyper_columns = sum(len(factor.hyper) for factor in factors)
        atom_columns = sum(factor.atom_size for factor in factors)
        return cls(np.empty((draws, _FIRST_HYPER + hyper_columns)), np.empty((0, _FIRST_ATOM + atom_columns)))

    @classmethod
    def join(cls, traces: list["Trace"]) -> "Trace":
        draws = np.concatenate([trace.draws for trace in traces])
        atoms = np.concatenate([trace.atoms for trace in traces])
        return cls(draws, atoms)

    @property
    def component_counts(self) -> np.ndarray:
        return self.draws[:, _COMPONENTS].astype(np.int32)

    @property
    def alpha(self) -> np.ndarray:
        return self.draws[:, _ALPHA]

    @property
    def component_sizes(self) -> np.ndarray:
        return self.atoms[:, _SIZE].astype(np.int32)

    def hyper_of(self, factors: list[list[Factor]]) -> list[list[np.ndarray]]:
        """The columns of each factor of each kernel."""
        return _split_columns(self.draws[:, _FIRST_HYPER:], [[len(each.hyper) for each in own] for own in factors])

    def atoms_of(self, factors: list[list[Factor]]) -> list[list[np.ndarray]]:
        """The columns of each factor of each kernel."""
        return _split_columns(self.atoms[:, _FIRST_ATOM:], [[each.atom_size for each in own] for own in factors])


def _split_columns(table: np.ndarray, widths: list[list[int]]) -> list[list[np.ndarray]]:
    """Blocks of these widths, nested as the widths are."""
    ends = np.cumsum([width for own in widths for width in own])
    blocks = iter(np.split(table, ends[:-1], axis=1))
    return [[next(blocks) for _ in own] for own in widths]
