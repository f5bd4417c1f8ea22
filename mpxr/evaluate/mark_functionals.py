"""What can be asked of a mark's distribution, whether the mixture or a regression models it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mpxr.evaluate.fields import Field
from mpxr.events import mark_kind
from mpxr.model.distributions.marks import MarkDistribution
from mpxr.posterior.layout import Posterior


@dataclass(frozen=True)
class MarkFunctional:
    """density: at `argument`. mass: Pr(low <= mark <= high). moment: E[standardised mark ^ argument; in that range].
    quantile: at level `argument`, among the marks in that range. expect: E[function(mark); in that range]."""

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
        centre, spread = float(np.mean(values)), float(np.std(values) or abs(np.mean(values)) or 1.0)
        # A power of two leaves whole numbers exact; so does a centre of 0, which serves marks that come near 0.
        scale = 2.0 ** round(np.log2(spread))
        return cls(round(centre / scale) * scale if abs(centre) > 4 * spread else 0.0, scale)


def observed_values(posterior: Posterior, mark: str) -> np.ndarray:
    if mark_kind(posterior.events, mark) == "categorical":
        return np.arange(2.0)
    values = posterior.events[mark].values.astype(float)
    return values[np.isfinite(values)]


def answer(response: MarkDistribution, asks: list[MarkFunctional], standard: Standard) -> np.ndarray:
    """A response's answers, along a new last axis, to asks that are all of one kind other than quantiles."""
    what, arguments = asks[0].what, np.array([ask.argument for ask in asks])
    if what == "density":
        return response.density(arguments) * standard.scale
    if what == "mass":
        return np.stack([response.mass(ask.low, ask.high) for ask in asks], axis=-1)
    if what == "expect":
        return np.stack([response.expect(ask.function, ask.low, ask.high) for ask in asks], axis=-1)
    moments = [
        response.moment(int(ask.argument), standard.centre, ask.low, ask.high)
        if ask.argument
        else response.mass(ask.low, ask.high)
        for ask in asks
    ]
    return np.stack(moments, axis=-1) / standard.scale**arguments


class MarkSource:
    """One mark's distribution, given the place and the request's conditions on other marks."""

    draws: int
    standard: Standard
    is_discrete: bool

    def field(self, asks: list[MarkFunctional], few_places: bool = False) -> Field:
        """A row for each ask; all are of one kind. Moments and quantiles are of the standardised mark."""
        raise NotImplementedError


def quantile_grid(observed: np.ndarray, is_discrete: bool, low: float, high: float) -> np.ndarray:
    """Dense among the observed marks, and ever wider beyond them. Counts have every whole number up to 512."""
    least, most = observed.min(), observed.max()
    beyond = (most - least or 1.0) * np.geomspace(0.01, 1000, 60)
    nodes = [np.quantile(observed, np.linspace(0, 1, 128)), np.linspace(least, most, 256), most + beyond]
    if is_discrete:
        grid = np.round(np.concatenate([*nodes, np.arange(min(3 * most + 20, 512) + 1)]))
    else:
        grid = np.concatenate([*nodes, least - beyond[:30], least * np.geomspace(1e-6, 1, 40), [0.0]])
    return np.unique(np.clip(grid, low, high))
