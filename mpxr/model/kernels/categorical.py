"""Kernels for categories."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy import special

from mpxr._compiled.families.categorical import CONJUGATE, FAMILY
from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.model.distributions.marks import TableDistribution
from mpxr.model.kernels.base import Arrays, Factor, MarkKernel, feature_table
from mpxr.model.observed import Observed
from mpxr.model.priors import Gamma, draw_setting, number_or_gamma, shape_and_rate, starting_value
from mpxr.model.validation import finite, vector

MOST_COUNTS = 1000  # that Categorical takes as categories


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
        conjugate=CONJUGATE,
        summary_size=len(shares) + 1,
    )


def codes_of(observed: Observed, name: str) -> np.ndarray:
    """A category's number or a whole mark's value; -1 where it is missing."""
    if observed.kind(name) == "categorical":
        return observed.codes(name)
    return np.nan_to_num(observed.exact(name), nan=-1).astype(int)


def is_binary(values: np.ndarray) -> bool:
    return bool(np.isin(values[~np.isnan(values)], (0, 1)).all())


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
class Categorical(MarkKernel):
    """Pr(mark = k) = q_k, with q ~ Dirichlet(concentration * shares).

    `shares` are in the order of the mark's categories, and default to those observed. `concentration` is a number or a
    `priors.Gamma`, and is learned by default: small where the categories segregate, large where they mix evenly.
    A list of numbers for `concentration` is the paper's Dirichlet vector. For a count, the categories run from 0 to the
    largest one observed, or as far as `shares` goes.
    """

    _: KW_ONLY
    concentration: Any = None
    shares: Any = None

    _prefix = "categorical"
    _kinds = ("categorical", "count")

    def __post_init__(self) -> None:
        super().__post_init__()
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

    def _resolve(self, observed: Observed) -> "Categorical":
        codes = codes_of(observed, self.variable)
        if observed.kind(self.variable) == "categorical":
            names = observed.categories(self.variable)
        elif codes.max() < MOST_COUNTS:
            names = list(range(max(codes.max() + 1, np.size(self.shares))))
        else:
            raise InputError(
                f"Categorical takes counts below {MOST_COUNTS}, and {self.variable!r} reaches {codes.max()}. Use "
                f"kernels.NegativeBinomial, or read the events with marks={{{self.variable!r}: 'categorical'}}."
            )
        shares = smoothed_shares(codes, len(names)) if self.shares is None else self.shares
        if len(shares) != len(names):
            raise InputError(f"Categorical's prior has {len(shares)} entries, but {self.variable!r} has {names}.")
        return self._with(shares=shares, concentration=self.concentration or default_concentration(len(names)))

    def _factors(self, observed: Observed) -> list[Factor]:
        return [categorical_factor(codes_of(observed, self.variable), self.shares, self.concentration)]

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

    def _response(self, atoms: Arrays) -> TableDistribution:
        return TableDistribution(atoms["probability"])

    def _is_discrete(self, name: str) -> bool:
        return True


@dataclass(frozen=True, eq=False, repr=False)
class Bernoulli(MarkKernel):
    """Pr(mark = 1) = q, with q ~ b(share, concentration) = Beta(share concentration, (1 - share) concentration).

    The mark is 0 or 1, or has two categories, of which the second counts as 1. `share` defaults to that observed.
    `concentration` is a number or a `priors.Gamma`, and is learned by default.

    >>> Bernoulli("z", share=0.5, concentration=1)
    Bernoulli('z', share=0.5, concentration=1)
    """

    _: KW_ONLY
    share: Any = None
    concentration: Any = None

    _prefix = "bernoulli"
    _kinds = ("categorical", "count", "continuous")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.share is not None:
            self._set(share=finite(self.share, f"The share of {self.variable!r}"))
            if not 0 < self.share < 1:
                raise InputError(f"share={self.share:g} for {self.variable!r} is improper: it must be between 0 and 1.")
        self._set(concentration=number_or_gamma(self.concentration, f"The concentration of {self.variable!r}"))

    def _resolve(self, observed: Observed) -> "Bernoulli":
        name = self.variable
        if observed.kind(name) == "categorical":
            if len(names := observed.categories(name)) != 2:
                raise InputError(f"Bernoulli takes two categories, but {name!r} has {names}. Use kernels.Categorical.")
        elif not is_binary(values := observed.exact(name)):
            other = np.setdiff1d(values, (0, 1))[0]
            raise InputError(f"Bernoulli takes 0 and 1, but {name!r} has values such as {other:g}. Use another kernel.")
        return self._with_defaults(codes_of(observed, name))

    def _with_defaults(self, codes: np.ndarray) -> "Bernoulli":
        share = self.share or smoothed_shares(codes, 2)[1]
        return self._with(share=share, concentration=self.concentration or default_concentration(2))

    def _factors(self, observed: Observed) -> list[Factor]:
        return [self._factor(codes_of(observed, self.variable))]

    def _factor(self, codes: np.ndarray) -> Factor:
        return categorical_factor(codes, np.array([1 - self.share, self.share]), self.concentration)

    def _read_atoms(self, atoms: list[np.ndarray], domain: Domain) -> Arrays:
        return {"probability": np.exp(atoms[0][:, 1])}

    def _read_hyper(self, hyper: list[np.ndarray]) -> Arrays:
        return {"concentration": hyper[0][:, 0]}

    def _draw_hyper(self, count: int, domain: Domain, rng: np.random.Generator) -> Arrays:
        return {"concentration": draw_setting(self.concentration, count, rng)}

    def _draw_atoms(self, hyper: Arrays, count: int, domain: Domain, rng: np.random.Generator) -> Arrays:
        return {
            "probability": draw_dirichlet(np.outer(hyper["concentration"], [1 - self.share, self.share]), rng)[:, 1]
        }

    def _draw_events(self, atoms: Arrays, domain: Domain, rng: np.random.Generator) -> Arrays:
        return {self.variable: (rng.random(len(atoms["probability"])) < atoms["probability"]).astype(int)}

    def _response(self, atoms: Arrays) -> TableDistribution:
        return TableDistribution(np.stack([1 - atoms["probability"], atoms["probability"]], axis=-1))

    def _is_discrete(self, name: str) -> bool:
        return True
