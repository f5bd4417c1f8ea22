"""Answers about a normal mark whose mean varies with the place, as sums of terms, which a grid can interpolate.

For a term's mark z ~ N(m, s^2), with m affine in the place's features:

    its density at v          is one more square, (v - m) / s
    Pr(low <= z <= high)      is one more truncation
    E[exp(k z); that range]   is exp(k m + k^2 s^2 / 2) times the truncation for a mean of m + k s^2
    E[z]                      is the factor m
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from mpxr._compiled.surface import marks
from mpxr.domain.cells import CellShape
from mpxr.evaluate.grid_sums import Sums
from mpxr.evaluate.packed_terms import MOST_COEFFICIENTS, PackedTerms
from mpxr.model.terms import Affine, Term, standard_density

_NO_TRUNCATION = Affine(-marks.FAR), Affine(marks.FAR)
_MOST_TERMS = MOST_COEFFICIENTS // 100  # over all draws; more are quicker to weigh directly


class _Part(NamedTuple):
    """What multiplies a term, for its mark z: E[(exp(z) / scale)^power; low <= z <= high], unless it is one of these.

    at       the density at this value
    centre   the mean of (z - centre) / scale
    """

    at: float | None = None
    power: int = 0
    scale: float = 1.0
    low: float = -marks.FAR
    high: float = marks.FAR
    centre: float | None = None

    def of(self, mean: Affine, sd: np.ndarray) -> tuple[Term, Affine]:
        """As a term and a factor."""
        if self.centre is not None:
            return Term(), (mean - self.centre) * (1 / self.scale)
        if self.at is not None:
            return standard_density((self.at - mean) * (1 / sd), -np.log(sd)), Affine(1.0)
        low, high = ((end - mean) * (1 / sd) - self.power * sd for end in (self.low, self.high))
        truncations = () if _is_whole_line(self.low, self.high) else ((low, high),)
        log_scale = (mean - math.log(self.scale)) * self.power + 0.5 * (self.power * sd) ** 2
        return Term(log_scale, truncations=truncations), Affine(1.0)


def _is_whole_line(low: float, high: float) -> bool:
    return low <= -marks.FAR and high >= marks.FAR


def _weighted_parts(functional: np.ndarray) -> dict[_Part, float] | None:
    """The parts that sum to a functional, or None if there are none."""
    kind, argument, low, high, centre, scale = functional[: marks.COUNTS_ZERO]
    if kind == marks.DENSITY:
        return {_Part(at=argument): scale}
    if kind == marks.MOMENT:
        return {_Part(scale=scale, centre=centre): 1.0} if argument == 1 and _is_whole_line(low, high) else None
    # The binomial expansion of ((exp(z) - centre) / scale)^power. A mass is the power 0.
    power = int(argument) if kind == marks.LOG_MOMENT else 0
    weights = {k: math.comb(power, k) * (-centre / scale) ** (power - k) for k in range(power + 1)}
    return {_Part(None, k, scale if k else 1.0, low, high): weight for k, weight in weights.items() if weight}


def normal_ratios(
    terms: list[Term], shape: tuple[int, ...], cell_shape: CellShape | None, functionals: np.ndarray, over_last: bool
) -> Sums | None:
    """For compiled functionals, each over the terms' sum or else over the last one. None if they are no such sums."""
    rows = [parts for parts in map(_weighted_parts, functionals) if parts]
    if len(rows) < len(functionals) or any(np.any(term.distribution.zero_share) for term in terms):
        return None
    if not over_last:
        rows.append({_Part(): 1.0})
    distinct_parts = dict.fromkeys(part for row in rows for part in row)
    pairs = list(itertools.product(distinct_parts, terms))
    if len(pairs) * math.prod(shape) > _MOST_TERMS:
        return None

    extras, factors = zip(*(part.of(term.distribution.mean, term.distribution.sd) for part, term in pairs), strict=True)
    products = [term * extra for (_, term), extra in zip(pairs, _padded_alike(extras), strict=True)]
    features = [feature for factor in factors for feature in factor.slopes]
    packed = PackedTerms(products, shape, cell_shape, features=features)

    draws, atoms = shape
    weight_of_pair = [[row.get(part, 0) for part, _ in pairs] for row in rows]
    weights = np.zeros((draws, len(rows), packed.count), np.float32)
    weights[..., : len(pairs) * atoms] = np.repeat(weight_of_pair, atoms, axis=1)
    return Sums(packed, weights, packed.laid_out(factors) if features else None, is_ratio=True)


def _padded_alike(terms: tuple[Term, ...]) -> list[Term]:
    """With as many squares and truncations as each other. Those that are added change nothing."""
    squares = max(len(term.squares) for term in terms)
    truncations = max(len(term.truncations) for term in terms)

    def padding(term: Term) -> Term:
        more_squares = (Affine(),) * (squares - len(term.squares))
        return Term(Affine(), more_squares, (_NO_TRUNCATION,) * (truncations - len(term.truncations)))

    return [term * padding(term) for term in terms]
