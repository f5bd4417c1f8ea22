"""What is kept of a quantity's draws: all of them, or their mean, standard deviation and credible interval."""

from dataclasses import dataclass

import numpy as np

from mpxr._compiled.lanes import WIDTH, aligned
from mpxr._compiled.surface import summary as compiled
from mpxr._compiled.surface.summary import LOWER, MEAN, SD, STATISTICS, UPPER
from mpxr.evaluate.patches import TILE_SIDE

_FENCED_INTERVAL = 0.9


@dataclass(frozen=True)
class Summary:
    """A result's *layers* are its draws, or else the first few of the mean, sd, lower bound and upper bound."""

    interval: float | None = None
    per_draw: bool = False
    dtype: type = np.float64
    with_sd: bool = False  # even if there is no interval

    def layers(self, draws: int) -> int:
        if self.per_draw:
            return draws
        if self.interval is not None:
            return STATISTICS
        return SD + 1 if self.with_sd else MEAN + 1


EVERY_DRAW = Summary(per_draw=True)


def summarise_draws(values: np.ndarray, interval: float | None) -> np.ndarray:
    """The layers of a summary, from draws along the first axis, for results small enough to hold whole."""
    if interval is None:
        return values.mean(axis=0, keepdims=True)
    bounds = np.quantile(values, [0.5 - interval / 2, 0.5 + interval / 2], axis=0)
    return np.stack([values.mean(axis=0), values.std(axis=0), *bounds])


class Summariser:
    """From values on (tile, row, draw, place) to statistics on (tile, row, statistic, place)."""

    def __init__(self, draws: int, interval: float | None) -> None:
        self._bounds = None if interval is None else _Bounds(draws, interval)

    def __call__(self, values: np.ndarray, for_moments: np.ndarray) -> np.ndarray:
        """The bounds are those of `values`, and the mean and sd those of `for_moments`. Mostly these are the same."""
        statistics = _moments_of(for_moments)
        if self._bounds:
            self._bounds.fill(statistics, values)
        return statistics


class FencedSummariser(Summariser):
    """The mean and sd count no draw as more than the top of the central 90% plus its width. The bounds are untouched.

    For a normal posterior that fence is 4.9 sd above the mean, so it changes nothing unless some draws are wild.
    """

    def __init__(self, draws: int, interval: float | None) -> None:
        super().__init__(draws, interval)
        self._central = None if interval == _FENCED_INTERVAL else Summariser(draws, _FENCED_INTERVAL)

    def __call__(self, values: np.ndarray, for_moments: np.ndarray) -> np.ndarray:
        statistics = super().__call__(values, for_moments)
        central = self._central(values, for_moments) if self._central else statistics
        fence = (2 * central[:, :, [UPPER]] - central[:, :, [LOWER]]).astype(np.float32)
        fenced = _moments_of(np.minimum(values, fence, out=values))
        statistics[:, :, [MEAN, SD]] = fenced[:, :, [MEAN, SD]]
        return statistics


def _moments_of(values: np.ndarray) -> np.ndarray:
    tiles, rows, _, places = values.shape
    statistics = np.empty((tiles, rows, STATISTICS, places))
    compiled.find_moments(_with_contiguous_tiles(values), statistics)
    return statistics


class _Bounds:
    """The ends of an interval, with the scratch space that finding them takes."""

    def __init__(self, draws: int, interval: float) -> None:
        self._rank = (1 - interval) / 2 * (draws - 1)
        self._lowest = aligned((min(int(self._rank) + 2, draws), WIDTH))
        self._limits = aligned((2, TILE_SIDE**2))
        self._lists = np.tile(np.arange(draws + 1, dtype=np.int32), (2, compiled.LISTS, 1))

    def fill(self, statistics: np.ndarray, values: np.ndarray) -> None:
        values = _with_contiguous_tiles(values)
        compiled.find_bounds(values, self._rank, statistics, self._lowest, self._limits, self._lists)


def _with_contiguous_tiles(values: np.ndarray) -> np.ndarray:
    return values if values[0, 0].flags.c_contiguous else np.ascontiguousarray(values)
