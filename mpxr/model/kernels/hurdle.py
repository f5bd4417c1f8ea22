"""Marks that are either exactly zero or positive, such as a burnt area or a catch."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.model.distributions.marks import HurdleDistribution, MarkDistribution, NormalDistribution
from mpxr.model.kernels.base import Arrays, Factor, Kernel
from mpxr.model.kernels.categorical import Bernoulli
from mpxr.model.kernels.counts import Poisson
from mpxr.model.kernels.log_normal import LogNormal
from mpxr.model.kernels.normal import Normal
from mpxr.model.kernels.weibull import Weibull
from mpxr.model.observed import Observed

_ZERO = "zero_"


@dataclass(frozen=True, eq=False, repr=False)
class Hurdle(Kernel):
    """The mark is 0 with probability q ~ b(share, concentration), and otherwise follows the kernel `positive`.

    That is a `LogNormal` with no shift, a `Normal` of one mark on such a log scale, a `Weibull`, or a `Poisson` or
    `NegativeBinomial` with `lower` of 1 or more. `share` and `concentration` are as for `Bernoulli`.

    >>> Hurdle(LogNormal("burnt_area"))
    Hurdle(LogNormal('burnt_area'))
    """

    positive: Any
    _: KW_ONLY
    share: Any = None
    concentration: Any = None

    _prefix = "hurdle"

    def __post_init__(self) -> None:
        inner = self.positive
        unshifted, from_one = (
            isinstance(inner, LogNormal) and not inner.shift,
            isinstance(inner, Poisson) and inner.lower,
        )
        unshifted |= isinstance(inner, Normal) and [each._support() for each in inner.variables.values()] == [
            (0, np.inf)
        ]
        if not (unshifted or from_one or isinstance(inner, Weibull)):
            raise InputError(
                f"Hurdle needs a kernel for the marks above 0, not {inner!r}. Use LogNormal with no shift, Normal of "
                "one mark on such a log scale, Weibull, or Poisson or NegativeBinomial with lower=1."
            )
        self._set(share=self._zeros.share, concentration=self._zeros.concentration)

    @property
    def _zeros(self) -> Bernoulli:
        return Bernoulli(self._names[0], share=self.share, concentration=self.concentration)

    @property
    def _names(self) -> tuple[str, ...]:
        return self.positive._names

    def _check_suits(self, observed: Observed) -> None:
        self.positive._check_suits(observed)

    def _codes(self, observed: Observed) -> np.ndarray:
        values = observed.exact(*self._names)
        return np.where(np.isnan(values), -1, values == 0)

    def _resolve(self, observed: Observed) -> "Hurdle":
        (name,), codes = self._names, self._codes(observed)
        if not (codes == 0).any():
            raise InputError(f"Every {name!r} is 0, so Hurdle's {self.positive!r} has no data. Leave the mark out.")
        zeros, positive = self._zeros._with_defaults(codes), self.positive._resolve(observed.without_zeros(name))
        return self._with(positive=positive, share=zeros.share, concentration=zeros.concentration)

    def _factors(self, observed: Observed) -> list[Factor]:
        rest = self.positive._factors(observed.without_zeros(*self._names))
        return [self._zeros._factor(self._codes(observed)), *rest]

    def _dims(self) -> dict[str, tuple[str, ...]]:
        return self.positive._dims()

    def _labels(self) -> dict[str, list]:
        return self.positive._labels()

    def _read_atoms(self, atoms: list[np.ndarray], domain: Domain) -> Arrays:
        return _joined(self._zeros._read_atoms(atoms[:1], domain), self.positive._read_atoms(atoms[1:], domain))

    def _read_hyper(self, hyper: list[np.ndarray]) -> Arrays:
        return _joined(self._zeros._read_hyper(hyper[:1]), self.positive._read_hyper(hyper[1:]))

    def _draw_hyper(self, count: int, domain: Domain, rng: np.random.Generator) -> Arrays:
        return _joined(self._zeros._draw_hyper(count, domain, rng), self.positive._draw_hyper(count, domain, rng))

    def _draw_atoms(self, hyper: Arrays, count: int, domain: Domain, rng: np.random.Generator) -> Arrays:
        zeros = self._zeros._draw_atoms({"concentration": hyper[f"{_ZERO}concentration"]}, count, domain, rng)
        return _joined(zeros, self.positive._draw_atoms(hyper, count, domain, rng))

    def _draw_events(self, atoms: Arrays, domain: Domain, rng: np.random.Generator) -> Arrays:
        ((name, values),) = self.positive._draw_events(atoms, domain, rng).items()
        return {name: np.where(rng.random(len(values)) < atoms[f"{_ZERO}probability"], 0.0, values)}

    def _response(self, atoms: Arrays) -> MarkDistribution:
        rest, share = self.positive._response(atoms), atoms[f"{_ZERO}probability"]
        return (
            replace(rest, zero_share=share) if isinstance(rest, NormalDistribution) else HurdleDistribution(rest, share)
        )

    def _is_discrete(self, name: str) -> bool:
        return self.positive._is_discrete(name)

    def _heavy_tail_start(self, name: str) -> float | None:
        return self.positive._heavy_tail_start(name)


def _joined(zeros: Arrays, rest: Arrays) -> Arrays:
    return {_ZERO + name: values for name, values in zeros.items()} | rest
