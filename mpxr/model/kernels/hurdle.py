"""Marks that are either exactly zero or positive, such as a burnt area or a catch.

It is two kernels in one: a Bernoulli for whether the mark is 0, and another that sees only the marks above 0.
"""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import numpy as np

from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.model.distributions.marks import HurdleDistribution, MarkDistribution, NormalDistribution
from mpxr.model.kernels.base import Arrays, Kernel
from mpxr.model.kernels.categorical import MISSING, Bernoulli, BoundBernoulli
from mpxr.model.kernels.counts import Poisson
from mpxr.model.kernels.factor import Factor
from mpxr.model.kernels.log_normal import LogNormal
from mpxr.model.kernels.normal import Normal
from mpxr.model.kernels.protocol import BoundKernel, bind
from mpxr.model.kernels.weibull import Weibull
from mpxr.model.observed import Observed
from mpxr.model.priors import Gamma

_ZERO = "zero_"  # starts the names of the Bernoulli's variables


@dataclass(frozen=True, eq=False, repr=False)
class Hurdle(Kernel):
    """The mark is 0 with probability q ~ b(share, concentration), and otherwise follows the kernel `positive`.

    Parameters
    ----------
    positive : kernel
        A `LogNormal` with no shift, a `Normal` of one mark on such a log scale, a `Weibull`, or a `Poisson` or
        `NegativeBinomial` with `lower` of 1 or more.
    share, concentration : optional
        Of the zeros, as for `Bernoulli`.

    Examples
    --------
    >>> Hurdle(LogNormal("burnt_area"))
    Hurdle(LogNormal('burnt_area'))
    """

    positive: Kernel
    _: KW_ONLY
    share: float | None = None
    concentration: float | Gamma | None = None

    _prefix = "hurdle"

    def __post_init__(self) -> None:
        if not _is_above_zero(self.positive):
            raise InputError(
                f"Hurdle needs a kernel for the marks above 0, not {self.positive!r}. Use LogNormal with no shift, "
                "Normal of one mark on such a log scale, Weibull, or Poisson or NegativeBinomial with lower=1."
            )
        self._set(share=self._zeros.share, concentration=self._zeros.concentration)

    @property
    def _names(self) -> tuple[str, ...]:
        return self.positive._names

    @property
    def _zeros(self) -> Bernoulli:
        return Bernoulli(self._names[0], share=self.share, concentration=self.concentration)

    def _check_suits(self, observed: Observed) -> None:
        self.positive._check_suits(observed)

    def _resolve(self, observed: Observed) -> Self:
        (name,) = self._names
        is_zero = _zero_codes(observed, name)
        if not (is_zero == 0).any():
            raise InputError(f"Every {name!r} is 0, so Hurdle's {self.positive!r} has no data. Leave the mark out.")
        zeros = self._zeros._with_defaults(is_zero)
        positive = self.positive._resolve(observed.without_zeros(name))
        return self._with(positive=positive, share=zeros.share, concentration=zeros.concentration)


def _is_above_zero(kernel: object) -> bool:
    if isinstance(kernel, LogNormal):
        return kernel.shift == 0
    if isinstance(kernel, Normal):
        return [transform._support() for transform in kernel._transforms.values()] == [(0, np.inf)]
    if isinstance(kernel, Poisson):
        return kernel.lower >= 1
    return isinstance(kernel, Weibull)


def _zero_codes(observed: Observed, name: str) -> np.ndarray:
    """1 where the mark is 0, and 0 where it is above."""
    values = observed.exact(name)
    return np.where(np.isnan(values), MISSING, values == 0)


@bind.register(Hurdle)
class BoundHurdle(BoundKernel[Hurdle]):
    has_exact_zeros = True

    def __init__(self, spec: Hurdle, domain: Domain) -> None:
        super().__init__(spec, domain)
        self._zeros = BoundBernoulli(spec._zeros, domain)
        self._positive = bind(spec.positive, domain)
        self.is_discrete = self._positive.is_discrete

    def factors(self, observed: Observed) -> list[Factor]:
        (name,) = self.names
        return [
            self._zeros.factor_of(_zero_codes(observed, name)),
            *self._positive.factors(observed.without_zeros(name)),
        ]

    def dims(self) -> dict[str, tuple[str, ...]]:
        return self._positive.dims()

    def labels(self) -> dict[str, list]:
        return self._positive.labels()

    def read_atoms(self, rows: list[np.ndarray]) -> Arrays:
        return _joined(self._zeros.read_atoms(rows[:1]), self._positive.read_atoms(rows[1:]))

    def read_hyper(self, rows: list[np.ndarray]) -> Arrays:
        return _joined(self._zeros.read_hyper(rows[:1]), self._positive.read_hyper(rows[1:]))

    def draw_hyper(self, count: int, rng: np.random.Generator) -> Arrays:
        return _joined(self._zeros.draw_hyper(count, rng), self._positive.draw_hyper(count, rng))

    def draw_atoms(self, hyper: Arrays, count: int, rng: np.random.Generator) -> Arrays:
        zeros = self._zeros.draw_atoms({"concentration": hyper[f"{_ZERO}concentration"]}, count, rng)
        return _joined(zeros, self._positive.draw_atoms(hyper, count, rng))

    def draw_events(self, atoms: Arrays, rng: np.random.Generator) -> Arrays:
        (name,) = self.names
        positive = self._positive.draw_events(atoms, rng)[name]
        is_zero = rng.random(len(positive)) < atoms[f"{_ZERO}probability"]
        return {name: np.where(is_zero, 0.0, positive)}

    def distribution(self, atoms: Arrays) -> MarkDistribution:
        positive = self._positive.distribution(atoms)
        zero_share = atoms[f"{_ZERO}probability"]
        if isinstance(positive, NormalDistribution):  # which the compiled evaluator knows, zeros and all
            return replace(positive, zero_share=zero_share)
        return HurdleDistribution(positive, zero_share)

    def heavy_tail_start(self, mark: str) -> float | None:
        return self._positive.heavy_tail_start(mark)


def _joined(zeros: Arrays, positive: Arrays) -> Arrays:
    return {_ZERO + name: values for name, values in zeros.items()} | positive
