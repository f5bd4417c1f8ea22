"""What can be asked of a mark's distribution, whether the mixture or a regression models it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mpxr.evaluate.fields import Field
from mpxr.events import mark_kind
from mpxr.model.distributions.marks import MarkDistribution
from mpxr.posterior.layout import Posterior

Spans = tuple[tuple[float, float], ...]
EVERY_VALUE: Spans = ((-np.inf, np.inf),)

_FAR_FROM_ZERO = 4  # standard deviations, from which marks are centred
_MOST_LISTED_COUNTS = 512


@dataclass(frozen=True)
class MarkFunctional:
    """One number that describes a distribution, over the marks from `low` to `high`.

    density    at `argument`
    mass       Pr(low <= mark <= high)
    moment     E[standardised mark ^ argument; in that range]
    quantile   at the level `argument`, among the marks in that range
    expect     E[function(mark); in that range]
    """

    what: Literal["density", "mass", "moment", "quantile", "expect"]
    argument: float = 0.0
    low: float = -np.inf
    high: float = np.inf
    function: Callable[[np.ndarray], np.ndarray] = np.positive


@dataclass(frozen=True)
class Standard:
    """Marks travel in single precision as (mark - centre) / scale, and densities as density * scale."""

    centre: float = 0.0
    scale: float = 1.0

    @classmethod
    def of(cls, values: np.ndarray) -> "Standard":
        mean = float(np.mean(values))
        spread = float(np.std(values) or abs(mean) or 1.0)
        # A power of two leaves whole numbers exact; so does a centre of 0, which serves marks that come near 0.
        scale = 2.0 ** round(np.log2(spread))
        centre = round(mean / scale) * scale if abs(mean) > _FAR_FROM_ZERO * spread else 0.0
        return cls(centre, scale)

    def standardise(self, values: np.ndarray) -> np.ndarray:
        return (values - self.centre) / self.scale


class MarkSource:
    """One mark's distribution, given the place and the request's conditions on other marks."""

    def __init__(self, posterior: Posterior, mark: str) -> None:
        self.mark = mark
        self.draws = posterior.count
        self.observed = observed_values(posterior, mark)
        self.standard = Standard.of(self.observed)
        self.is_discrete = posterior.model.is_discrete(mark)

    def field(self, functionals: list[MarkFunctional], few_places: bool = False) -> Field:
        """A row for each functional; all are of one kind. Moments and quantiles are of the standardised mark.

        `few_places` prefers to evaluate an atom's answer only where it matters, rather than tabulate them all.
        """
        raise NotImplementedError


def observed_values(posterior: Posterior, mark: str) -> np.ndarray:
    """Those that are not missing. For a categorical mark, two that leave its codes unscaled."""
    if mark_kind(posterior.events, mark) == "categorical":
        return np.arange(2.0)
    values = posterior.events[mark].values.astype(float)
    return values[np.isfinite(values)]


def answer(distribution: MarkDistribution, functionals: list[MarkFunctional], standard: Standard) -> np.ndarray:
    """Along a new last axis, for functionals that are all of one kind other than quantiles."""
    what = functionals[0].what
    arguments = np.array([functional.argument for functional in functionals])
    if what == "density":
        return distribution.density(arguments) * standard.scale

    def over_range(functional: MarkFunctional) -> np.ndarray:
        low, high = functional.low, functional.high
        if what == "expect":
            return distribution.expect(functional.function, low, high)
        if what == "mass" or not functional.argument:
            return distribution.mass(low, high)
        return distribution.moment(int(functional.argument), standard.centre, low, high)

    answers = np.stack([over_range(functional) for functional in functionals], axis=-1)
    return answers / standard.scale**arguments if what == "moment" else answers


def quantile_grid(observed: np.ndarray, is_discrete: bool, low: float, high: float) -> np.ndarray:
    """Dense among the observed marks, and ever wider beyond them. Small counts have every whole number."""
    least, most = observed.min(), observed.max()
    beyond = (most - least or 1.0) * np.geomspace(0.01, 1000, 60)
    nodes = [np.quantile(observed, np.linspace(0, 1, 128)), np.linspace(least, most, 256), most + beyond]
    if is_discrete:
        small_counts = np.arange(min(3 * most + 20, _MOST_LISTED_COUNTS) + 1)
        grid = np.round(np.concatenate([*nodes, small_counts]))
    else:
        towards_zero = least * np.geomspace(1e-6, 1, 40)
        grid = np.concatenate([*nodes, least - beyond[:30], towards_zero, [0.0]])
    return np.unique(np.clip(grid, low, high))


def invert_cdf(runs: Iterable[np.ndarray], grid: np.ndarray, goals: np.ndarray, is_discrete: bool) -> np.ndarray:
    """The values at which a distribution function reaches goals on (..., level). NaN where a goal is 0.

    The function comes on (..., node), for one run of the grid's nodes after another, so that it is never held whole.
    """
    nodes_short = np.zeros(goals.shape, int)
    below = np.full(goals.shape, -np.inf)
    above = np.full(goals.shape, np.inf)
    for run in runs:
        cdf = run[..., None, :]
        falls_short = cdf < goals[..., None]
        nodes_short += falls_short.sum(axis=-1)
        below = np.maximum(below, np.where(falls_short, cdf, -np.inf).max(axis=-1))
        above = np.minimum(above, np.where(falls_short, np.inf, cdf).min(axis=-1))
    after = np.minimum(nodes_short, len(grid) - 1)
    values = grid[after]
    if not is_discrete:
        with np.errstate(invalid="ignore", divide="ignore"):
            overshoot = np.nan_to_num((above - goals) / (above - below), posinf=0)
        values = values - overshoot * (values - grid[np.maximum(after - 1, 0)])
    return np.where(goals > 0, values, np.nan)
