"""Kernels for categories."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mpxr._compiled.families.categorical import FAMILY
from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.model.kernels.base import Arrays, Factor, Kernel, feature_table, names_from
from mpxr.model.observed import Observed
from mpxr.model.priors import Gamma, draw_setting, number_or_gamma, shape_and_rate, starting_value
from mpxr.model.responses import TableResponse
from mpxr.model.validation import vector


def default_concentration(categories: int) -> Gamma:
    """Broad enough for categories that segregate completely, or not at all."""
    return Gamma(0.5, 0.01 / categories)


def categorical_factor(codes: np.ndarray, shares: np.ndarray, concentration: Any) -> Factor:
    start = len(shares) if isinstance(concentration, Gamma) else starting_value(concentration)
    return Factor(
        FAMILY,
        feature_table(codes >= 0, np.maximum(codes, 0)),
        atom_size=2 * len(shares),
        hyper=np.array([start]),
        setup=np.array([*shape_and_rate(concentration), *shares]),
        size=len(shares),
    )


def smoothed_shares(codes: np.ndarray, categories: int) -> np.ndarray:
    counts = np.bincount(codes[codes >= 0], minlength=categories) + 0.5
    return counts / counts.sum()


def draw_dirichlet(concentrations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One draw for each row, through logs: gamma variates of small shape underflow."""
    with np.errstate(divide="ignore"):
        logs = np.log(rng.gamma(concentrations + 1)) - rng.standard_exponential(concentrations.shape) / concentrations
    return special.softmax(logs, axis=-1)


def draw_category(probability: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    cumulative = probability.cumsum(axis=-1)
    return (cumulative < rng.random((len(probability), 1)) * cumulative[:, -1:]).sum(axis=-1)


@dataclass(frozen=True, eq=False, repr=False)
class Categorical(Kernel):
    """Pr(mark = k) = q_k, with q ~ Dirichlet(concentration * shares).

    `shares` are in the order of the mark's categories, and default to those observed. `concentration` is a number or a
    `priors.Gamma`, and is learned by default: small where the categories segregate, large where they mix evenly.
    A list of numbers for `concentration` is the paper's Dirichlet vector.
    """

    variable: str
    concentration: Any = None
    shares: Any = None

    _prefix = "categorical"
    _kinds = ("categorical",)

    def __post_init__(self) -> None:
        if len(names_from(self.variable, "Categorical")) != 1 or not isinstance(self.variable, str):
            raise InputError(f"Categorical takes one mark, not {self.variable!r}. Give each a kernel of its own.")
        if np.ndim(self.concentration) == 1:
            if self.shares is not None:
                raise InputError("Categorical takes a list for concentration, or shares, but not both.")
            weights = vector(self.concentration, "Categorical's concentration")
            self._set(concentration=weights.sum(), shares=weights)
        if self.shares is not None:
            shares = vector(self.shares, "Categorical's shares")
            if shares.min() <= 0:
                raise InputError(f"Categorical's prior {shares.tolist()} is improper: each entry must be above 0.")
            self._set(shares=shares if np.isclose(shares.sum(), 1, rtol=1e-12) else shares / shares.sum())
        self._set(concentration=number_or_gamma(self.concentration, "Categorical's concentration"))

    @property
    def _names(self) -> tuple[str, ...]:
        return (self.variable,)

    def _resolve(self, observed: Observed) -> "Categorical":
        names = observed.categories(self.variable)
        shares = smoothed_shares(observed.codes(self.variable), len(names)) if self.shares is None else self.shares
        if len(shares) != len(names):
            raise InputError(f"Categorical's prior has {len(shares)} entries, but {self.variable!r} has {names}.")
        return self._with(shares=shares, concentration=self.concentration or default_concentration(len(names)))

    def _factors(self, observed: Observed) -> list[Factor]:
        return [categorical_factor(observed.codes(self.variable), self.shares, self.concentration)]

    def _dims(self) -> dict[str, tuple[str, ...]]:
        return {"probability": ("category",)}

    def _read_atoms(self, atoms: list[np.ndarray], domain: Domain) -> Arrays:
        return {"probability": np.exp(atoms[0][:, : len(self.shares)])}

    def _read_hyper(self, hyper: list[np.ndarray]) -> Arrays:
        return {"concentration": hyper[0][:, 0]}

    def _draw_hyper(self, count: int, domain: Domain, rng: np.random.Generator) -> Arrays:
        return {"concentration": draw_setting(self.concentration, count, rng)}

    def _draw_atoms(self, hyper: Arrays, count: int, domain: Domain, rng: np.random.Generator) -> Arrays:
        return {"probability": draw_dirichlet(hyper["concentration"][:, None] * self.shares, rng)}

    def _draw_events(self, atoms: Arrays, domain: Domain, rng: np.random.Generator) -> Arrays:
        return {self.variable: draw_category(atoms["probability"], rng)}

    def _response(self, atoms: Arrays) -> TableResponse:
        return TableResponse(atoms["probability"])

    def _is_discrete(self, name: str) -> bool:
        return True
