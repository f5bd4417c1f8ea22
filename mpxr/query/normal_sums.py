"""Answers about a normal mark whose mean varies with the place, as sums of terms.

A density adds a square to each term, and a range adds a gate. On a log scale, exp(z) tilts the normal too.
"""

import itertools
import math

import numpy as np

from mpxr._compiled.surface import marks
from mpxr.model.terms import Affine, Term
from mpxr.query.grid_sums import Sums
from mpxr.query.mixture import MOST_COEFFICIENTS, PackedTerms

_OPEN_GATE = Affine(-marks.FAR), Affine(marks.FAR)


def normal_ratios(terms: list[Term], shape: tuple[int, ...], asks: np.ndarray, over_last: bool) -> Sums | None:
    """For rows of the compiled evaluator's asks, over the terms' sum or the last ask. None if they are no such sums."""
    summands = [] if over_last else [(len(asks), term, Affine(1.0)) for term in terms]
    for (row, ask), term in itertools.product(enumerate(asks), terms):
        if np.any(term.response.zero_share) or (parts := _parts(term.response.mean, term.response.sd, ask)) is None:
            return None
        summands += [(row, term * part, factor) for part, factor in parts]
    rows, products, factors = zip(*summands, strict=True)
    if len(products) * math.prod(shape) > MOST_COEFFICIENTS / 100:
        return None
    squares, gates = (max(len(getattr(each, name)) for each in products) for name in ("squares", "gates"))
    fillers = [
        Term(squares=(Affine(),) * (squares - len(each.squares)), gates=(_OPEN_GATE,) * (gates - len(each.gates)))
        for each in products
    ]
    features = [feature for factor in factors for feature in factor.slopes]
    packed = PackedTerms(list(map(Term.__mul__, products, fillers)), shape, features=features)
    weights = np.zeros((shape[0], len(asks) + 1 - over_last, packed.columns.shape[2]), np.float32)
    for k, (row, factor) in enumerate(zip(rows, factors, strict=True)):
        weights[:, row, k * shape[1] : (k + 1) * shape[1]] = 1.0 if features else factor.constant
    return Sums(packed, weights, packed.laid_out(factors) if features else None, is_ratio=True)


def _parts(mean: Affine, sd: np.ndarray, ask: np.ndarray) -> list[tuple[Term, Affine]] | None:
    what, argument, low, high, centre, scale = ask[: marks.ZERO]
    is_whole = low <= -marks.FAR and high >= marks.FAR

    def tilted(power: int) -> Term:
        """E[exp(power z); low <= z <= high]."""
        ends = ((low - mean) * (1 / sd) - power * sd, (high - mean) * (1 / sd) - power * sd)
        return Term(mean * power + 0.5 * (power * sd) ** 2 - power * math.log(scale), gates=() if is_whole else (ends,))

    if what == marks.DENSITY:
        return [(Term(Affine(-np.log(np.sqrt(2 * np.pi) * sd)), ((argument - mean) * (1 / sd),)), Affine(scale))]
    if what == marks.MASS:
        return [(tilted(0), Affine(1.0))]
    if what == marks.LOG_MOMENT:
        power = int(argument)
        weights = {k: math.comb(power, k) * (-centre / scale) ** (power - k) for k in range(power + 1)}
        return [(tilted(k), Affine(weight)) for k, weight in weights.items() if weight]
    return [(Term(), (mean - centre) * (1 / scale))] if argument == 1 and is_whole else None
