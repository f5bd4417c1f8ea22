"""Answers about a normal mark whose mean varies with the place, as sums of terms.

A density adds a square to each term, and a range adds a truncation. On a log scale, exp(z) tilts the normal too.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from mpxr._compiled.surface import marks
from mpxr.evaluate.grid_sums import Sums
from mpxr.evaluate.mixture import MOST_COEFFICIENTS, PackedTerms
from mpxr.model.terms import Affine, Term, standard_density

_NO_TRUNCATION = Affine(-marks.FAR), Affine(marks.FAR)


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
        truncations = () if self.low <= -marks.FAR and self.high >= marks.FAR else ((low, high),)
        log_scale = (mean - math.log(self.scale)) * self.power + 0.5 * (self.power * sd) ** 2
        return Term(log_scale, truncations=truncations), Affine(1.0)


def _parts(ask: np.ndarray) -> dict[_Part, float] | None:
    """With their weights."""
    what, argument, low, high, centre, scale = ask[: marks.ZERO]
    if what == marks.DENSITY:
        return {_Part(at=argument): scale}
    if what == marks.MOMENT:
        is_whole = low <= -marks.FAR and high >= marks.FAR
        return {_Part(scale=scale, centre=centre): 1.0} if argument == 1 and is_whole else None
    power = int(argument) if what == marks.LOG_MOMENT else 0
    weights = {k: math.comb(power, k) * (-centre / scale) ** (power - k) for k in range(power + 1)}
    return {_Part(None, k, scale if k else 1.0, low, high): weight for k, weight in weights.items() if weight}


def normal_ratios(terms: list[Term], shape: tuple[int, ...], asks: np.ndarray, over_last: bool) -> Sums | None:
    """For rows of the compiled evaluator's asks, over the terms' sum or the last ask. None if they are no such sums."""
    rows = [own for ask in asks if (own := _parts(ask))]
    if len(rows) < len(asks) or any(np.any(term.response.zero_share) for term in terms):
        return None
    rows += [] if over_last else [{_Part(): 1.0}]
    pairs = list(itertools.product(dict.fromkeys(part for row in rows for part in row), terms))
    if len(pairs) * math.prod(shape) > MOST_COEFFICIENTS / 100:
        return None
    extras, factors = zip(*(part.of(term.response.mean, term.response.sd) for part, term in pairs), strict=True)
    squares, truncations = (max(len(getattr(each, name)) for each in extras) for name in ("squares", "truncations"))
    products = [
        term
        * extra
        * Term(
            Affine(),
            (Affine(),) * (squares - len(extra.squares)),
            (_NO_TRUNCATION,) * (truncations - len(extra.truncations)),
        )
        for (_, term), extra in zip(pairs, extras, strict=True)
    ]
    features = [feature for factor in factors for feature in factor.slopes]
    packed = PackedTerms(products, shape, features=features)
    weights = np.zeros((shape[0], len(rows), packed.columns.shape[2]), np.float32)
    weights[..., : len(pairs) * shape[1]] = np.repeat(
        [[row.get(part, 0) for part, _ in pairs] for row in rows], shape[1], 1
    )
    return Sums(packed, weights, packed.laid_out(factors) if features else None, is_ratio=True)
