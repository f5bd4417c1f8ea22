"""Kernels for categories. An atom holds their probabilities q:

Pr(mark = k) = q_k        q ~ Dirichlet(concentration x shares)
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Self

import numpy as np

from mpxr._compiled.families.categorical import CONJUGATE, FAMILY
from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.model.distributions.marks import TableDistribution
from mpxr.model.distributions.simplex import draw_category, draw_dirichlet
from mpxr.model.kernels.base import Arrays, MarkKernel
from mpxr.model.kernels.factor import Factor, feature_table
from mpxr.model.kernels.protocol import BoundKernel, bind
from mpxr.model.observed import Observed
from mpxr.model.priors import Gamma, draw_setting, number_or_gamma, shape_and_rate
from mpxr.model.spec import filled
from mpxr.model.validation import finite, vector

MOST_COUNTS = 1000  # that Categorical takes as categories
MISSING = -1  # the code of a missing mark


@dataclass(frozen=True, eq=False, repr=False)
class Categorical(MarkKernel):
    """Pr(mark = k) = q_k, with q ~ Dirichlet(concentration * shares).

    Parameters
    ----------
    variable : str
        A categorical mark; or a count, whose categories run from 0 to the largest seen, or as far as `shares` goes.
    concentration : float, priors.Gamma or list of float, optional
        Learned by default: small where the categories segregate, and large where they mix evenly. A list is the
        paper's Dirichlet vector itself.
    shares : list of float, optional
        In the order of the mark's categories; by default those observed.

    Examples
    --------
    >>> Categorical("species", concentration=[1, 3])
    Categorical('species', concentration=4, shares=[0.25, 0.75])
    """

    _: KW_ONLY
    concentration: float | Gamma | Sequence[float] | np.ndarray | None = None
    shares: Sequence[float] | np.ndarray | None = None

    _prefix = "categorical"
    _kinds = ("categorical", "count")

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.asarray(self.concentration, object).ndim == 1:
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

    def _resolve(self, observed: Observed) -> Self:
        codes = _codes_of(observed, self.variable)
        names = self._categories(observed, codes)
        shares = _smoothed_shares(codes, len(names)) if self.shares is None else self.shares
        if len(shares) != len(names):
            raise InputError(f"Categorical's prior has {len(shares)} entries, but {self.variable!r} has {names}.")
        return self._with(shares=shares, concentration=self.concentration or _default_concentration(len(names)))

    def _categories(self, observed: Observed, codes: np.ndarray) -> list:
        if observed.kind(self.variable) == "categorical":
            return observed.categories(self.variable)
        if codes.max() >= MOST_COUNTS:
            raise InputError(
                f"Categorical takes counts below {MOST_COUNTS}, and {self.variable!r} reaches {codes.max()}. Use "
                f"kernels.NegativeBinomial, or read the events with marks={{{self.variable!r}: 'categorical'}}."
            )
        stated = 0 if self.shares is None else len(self.shares)
        return list(range(max(codes.max() + 1, stated)))


@dataclass(frozen=True, eq=False, repr=False)
class Bernoulli(MarkKernel):
    """Pr(mark = 1) = q, with q ~ b(share, concentration) = Beta(share concentration, (1 - share) concentration).

    Parameters
    ----------
    variable : str
        A mark that is 0 or 1, or has two categories, of which the second counts as 1.
    share : float, optional
        By default that observed.
    concentration : float or priors.Gamma, optional
        Learned by default.

    Examples
    --------
    >>> Bernoulli("z", share=0.5, concentration=1)
    Bernoulli('z', share=0.5, concentration=1)
    """

    _: KW_ONLY
    share: float | None = None
    concentration: float | Gamma | None = None

    _prefix = "bernoulli"
    _kinds = ("categorical", "count", "continuous")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.share is not None:
            self._set(share=finite(self.share, f"The share of {self.variable!r}"))
            if not 0 < self.share < 1:
                raise InputError(f"share={self.share:g} for {self.variable!r} is improper: it must be between 0 and 1.")
        self._set(concentration=number_or_gamma(self.concentration, f"The concentration of {self.variable!r}"))

    def _resolve(self, observed: Observed) -> Self:
        name = self.variable
        if observed.kind(name) == "categorical":
            names = observed.categories(name)
            if len(names) != 2:
                raise InputError(f"Bernoulli takes two categories, but {name!r} has {names}. Use kernels.Categorical.")
        elif not is_binary(observed.exact(name)):
            other = np.setdiff1d(observed.exact(name), (0, 1))[0]
            raise InputError(f"Bernoulli takes 0 and 1, but {name!r} has values such as {other:g}. Use another kernel.")
        return self._with_defaults(_codes_of(observed, name))

    def _with_defaults(self, codes: np.ndarray) -> Self:
        share = self.share or _smoothed_shares(codes, 2)[1]
        return self._with(share=share, concentration=self.concentration or _default_concentration(2))


@bind.register(Categorical)
class BoundCategorical(BoundKernel[Categorical | Bernoulli]):
    is_discrete = True

    def __init__(self, spec: Categorical | Bernoulli, domain: Domain) -> None:
        super().__init__(spec, domain)
        self.concentration = filled(number_or_gamma(spec.concentration, "concentration"))
        if isinstance(spec, Bernoulli):
            self.shares = np.array([1 - filled(spec.share), filled(spec.share)])
        else:
            self.shares = np.asarray(spec.shares)

    def factors(self, observed: Observed) -> list[Factor]:
        return [self.factor_of(_codes_of(observed, self.spec.variable))]

    def factor_of(self, codes: np.ndarray) -> Factor:
        categories = len(self.shares)
        start = categories if isinstance(self.concentration, Gamma) else self.concentration
        return Factor(
            FAMILY,
            feature_table(codes != MISSING, np.maximum(codes, 0)),
            atom_size=2 * categories,  # the log probabilities, and the members' counts
            hyper=np.array([start]),
            setup=np.array([*shape_and_rate(self.concentration), *self.shares]),
            size=categories,
            conjugate=CONJUGATE,
            summary_size=categories + 1,
        )

    def dims(self) -> dict[str, tuple[str, ...]]:
        return {"probability": ("category",)}

    def read_atoms(self, rows: list[np.ndarray]) -> Arrays:
        return {"probability": np.exp(rows[0][:, : len(self.shares)])}

    def read_hyper(self, rows: list[np.ndarray]) -> Arrays:
        return {"concentration": rows[0][:, 0]}

    def draw_hyper(self, count: int, rng: np.random.Generator) -> Arrays:
        return {"concentration": draw_setting(self.concentration, count, rng)}

    def draw_atoms(self, hyper: Arrays, count: int, rng: np.random.Generator) -> Arrays:
        return {"probability": draw_dirichlet(hyper["concentration"][:, None] * self.shares, rng)}

    def draw_events(self, atoms: Arrays, rng: np.random.Generator) -> Arrays:
        return {self.spec.variable: draw_category(atoms["probability"], rng)}

    def distribution(self, atoms: Arrays) -> TableDistribution:
        return TableDistribution(atoms["probability"])


@bind.register(Bernoulli)
class BoundBernoulli(BoundCategorical):
    """Two categories, of which an atom keeps only the second's probability."""

    def dims(self) -> dict[str, tuple[str, ...]]:
        return {}

    def read_atoms(self, rows: list[np.ndarray]) -> Arrays:
        return {"probability": super().read_atoms(rows)["probability"][:, 1]}

    def draw_atoms(self, hyper: Arrays, count: int, rng: np.random.Generator) -> Arrays:
        return {"probability": super().draw_atoms(hyper, count, rng)["probability"][:, 1]}

    def draw_events(self, atoms: Arrays, rng: np.random.Generator) -> Arrays:
        is_one = rng.random(len(atoms["probability"])) < atoms["probability"]
        return {self.spec.variable: is_one.astype(int)}

    def distribution(self, atoms: Arrays) -> TableDistribution:
        return TableDistribution(np.stack([1 - atoms["probability"], atoms["probability"]], axis=-1))


def is_binary(values: np.ndarray) -> bool:
    return bool(np.isin(values[~np.isnan(values)], (0, 1)).all())


def _codes_of(observed: Observed, name: str) -> np.ndarray:
    """A category's number, or a whole mark's value."""
    if observed.kind(name) == "categorical":
        return observed.codes(name)
    return np.nan_to_num(observed.exact(name), nan=MISSING).astype(int)


def _smoothed_shares(codes: np.ndarray, categories: int) -> np.ndarray:
    """Half an event is added to each category, so that none has a share of 0."""
    counts = np.bincount(codes[codes != MISSING], minlength=categories) + 0.5
    return counts / counts.sum()


def _default_concentration(categories: int) -> Gamma:
    """Broad enough for categories that segregate completely, or not at all."""
    return Gamma(0.5, 0.01 / categories)
