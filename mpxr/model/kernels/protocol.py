"""The kernel protocol: all that the rest of mpxr may ask of a kernel.

The classes in `mpxr.kernels` show users their settings and nothing else, since every plain name on them is a promise.
A `BoundKernel` is one of them with every default filled in, bound to a window and period.

Atoms and hyperparameters travel as dictionaries of arrays. Their leading axes are whatever the caller has, a list of
atoms or (draw, atom); their trailing axes are the kernel's own, as `dims` names them.
"""

import numpy as np

from mpxr.domain import Domain
from mpxr.model.kernels.base import Arrays, Factor, Kernel
from mpxr.model.observed import Observed
from mpxr.model.terms import Request, Term


class BoundKernel:
    def __init__(self, spec: Kernel, domain: Domain) -> None:
        self.spec = spec
        self.domain = domain
        self.names = spec._names
        self.takes_regions = spec._takes_regions

    def factors(self, observed: Observed) -> list[Factor]:
        return self.spec._factors(observed)

    def dims(self) -> dict[str, tuple[str, ...]]:
        return self.spec._dims()

    def labels(self) -> dict[str, list]:
        return self.spec._labels()

    def read_atoms(self, rows: list[np.ndarray]) -> Arrays:
        return self.spec._read_atoms(rows, self.domain)

    def read_hyper(self, rows: list[np.ndarray]) -> Arrays:
        return self.spec._read_hyper(rows)

    def draw_hyper(self, count: int, rng: np.random.Generator) -> Arrays:
        return self.spec._draw_hyper(count, self.domain, rng)

    def draw_atoms(self, hyper: Arrays, count: int, rng: np.random.Generator) -> Arrays:
        return self.spec._draw_atoms(hyper, count, self.domain, rng)

    def derive(self, atoms: Arrays, hyper: Arrays, owner: np.ndarray) -> Arrays:
        return self.spec._derive(atoms, hyper, owner)

    def shared_by_atoms(self) -> tuple[str, ...]:
        return self.spec._shared_by_atoms()

    def draw_events(self, atoms: Arrays, rng: np.random.Generator) -> Arrays:
        return self.spec._draw_events(atoms, self.domain, rng)

    def terms(self, atoms: Arrays, request: Request) -> list[Term]:
        return self.spec._terms(atoms, request, self.domain)
