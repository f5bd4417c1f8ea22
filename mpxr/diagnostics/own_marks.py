"""A mark's conditional distribution, evaluated for each event at its own place and its own value.

A value y that was recorded to a step w stands for the interval round it. With F the mark's distribution function at
the event's place, and a uniform v,

    uniform = F(y - w/2) + v (F(y + w/2) - F(y - w/2))        for checks
    density = (F(y + w/2) - F(y - w/2)) / w                   for scores; the density itself where w is 0
"""

from collections.abc import Callable

import numpy as np
import xarray as xr

from mpxr.diagnostics.sampling import Points, take, values_at
from mpxr.diagnostics.uniformity import between
from mpxr.evaluate.mark_functionals import MarkFunctional
from mpxr.evaluate.sources import mark_source
from mpxr.events import category_codes, mark_kind, recorded
from mpxr.events.layout import read_precision
from mpxr.model.observed import neighbourly_order
from mpxr.model.terms import Request
from mpxr.posterior.layout import Posterior

_NEIGHBOURS = 16  # evaluated together, each at all their values
_SHARING = 3  # events to a value, from which it is quicker to evaluate value by value
_FINEST_STEP = 1e-5  # of the marks' spread: a difference of distribution functions across less is mostly noise


class OwnMarks:
    """Answers come on (draw, event). A value stands for the interval of `width` around it."""

    def __init__(self, posterior: Posterior, mark: str, axes: tuple[str, ...]) -> None:
        self._source = mark_source(posterior, Request(axes, target=mark))
        self._mark = mark
        self._is_continuous = mark_kind(posterior.events, mark) == "continuous"
        self._step = 1.0
        if self._is_continuous:
            # The step comes from the fitted events, since a few held-out ones could not show it.
            step = recorded(posterior.events, mark).step
            self._step = step if step > _FINEST_STEP * self._source.standard.scale else 0.0
        self._turn = posterior.model.turn(mark)

    def widths(self, events: xr.Dataset) -> np.ndarray:
        """Each event's stated precision, or else the recording step."""
        stated = read_precision(events).get(self._mark, np.nan) if self._is_continuous else np.nan
        return np.broadcast_to(np.where(np.isnan(stated), self._step, stated), events.sizes["event"])

    def _ends(self, values: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (values, values) if self._source.is_discrete else (values - widths / 2, values + widths / 2)

    def uniforms(self, points: Points, values: np.ndarray, widths: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The conditional transform, at a random place within each value's interval."""
        lower, upper = self.cdf_ends(points, values, widths)
        if self._turn is None:
            return between(lower, upper, rng)
        before, after = self._overhangs(points, values, widths)
        return between(lower - before, upper + after, rng) % 1

    def _overhangs(self, points: Points, values: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """On a circle, the probability of each interval's parts before the turn's start and after its end."""
        masses = np.zeros((2, self._source.draws, len(values)))
        if self._turn is None:
            return masses
        start, end = self._turn
        ends = np.column_stack(self._ends(values, widths))
        before, after = ends[:, 0] < start, ends[:, 1] > end
        masses[0][:, before] = self._diagonal(take(points, before), ends[before] + (end - start), _between_ends)
        masses[1][:, after] = self._diagonal(take(points, after), ends[after] - (end - start), _between_ends)
        return masses

    def cdf_ends(self, points: Points, values: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pr(mark < the interval) and Pr(mark <= its upper end)."""
        low, high = self._ends(values, widths)
        upper = self._diagonal(points, high[:, None], _up_to)
        # An exact value has a probability of its own only if it is discrete, or an exact zero.
        jumps = (low < high) | (values == 0) | self._source.is_discrete
        lower = upper.copy()
        below = low - 1 if self._source.is_discrete else np.nextafter(low, -np.inf)
        lower[:, jumps] = self._diagonal(take(points, jumps), below[jumps, None], _up_to)
        return lower, upper

    def density(self, points: Points, values: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """The interval's probability over its width: finite on a bound, and comparable between kernels."""
        exact = (widths == 0) | self._source.is_discrete
        density = np.empty((self._source.draws, len(values)))
        at_value = self._diagonal(
            take(points, exact), values[exact, None], lambda value: MarkFunctional("density", value)
        )
        density[:, exact] = at_value / self._source.standard.scale
        ends = np.column_stack(self._ends(values, widths))[~exact]
        mass = self._diagonal(take(points, ~exact), ends, _between_ends)
        mass += self._overhangs(points, values, widths).sum(axis=0)[:, ~exact]
        density[:, ~exact] = mass / widths[~exact]
        return density

    def _diagonal(self, points: Points, arguments: np.ndarray, functional: Callable[..., MarkFunctional]) -> np.ndarray:
        """For each event, the functional of its own row of arguments at its own place.

        A field gives every functional at every place, so events go in small groups, and the diagonal is kept.
        """
        answers = np.empty((self._source.draws, len(arguments)))
        if not len(arguments):
            return answers
        distinct, which = np.unique(arguments, axis=0, return_inverse=True)
        which = which.ravel()
        if len(distinct) * _SHARING <= len(arguments):
            groups = np.split(np.argsort(which, kind="stable"), np.bincount(which).cumsum()[:-1])
        else:
            groups = np.split(neighbourly_order(points), np.arange(_NEIGHBOURS, len(arguments), _NEIGHBOURS))
        for group in groups:
            asked, row = np.unique(which[group], return_inverse=True)
            field = self._source.field([functional(*each) for each in distinct[asked].tolist()], few_places=True)
            answers[:, group] = values_at(field, take(points, group))[:, row, np.arange(len(group))]
        return answers


def _up_to(end: float) -> MarkFunctional:
    return MarkFunctional("mass", high=end)


def _between_ends(low: float, high: float) -> MarkFunctional:
    return MarkFunctional("mass", 0, low, high)


def mark_values(events: xr.Dataset, mark: str) -> np.ndarray:
    """Numbers, or the codes of categories; NaN where missing."""
    if mark_kind(events, mark) != "categorical":
        return events.variables[mark].values.astype(float)
    codes = category_codes(events, mark)
    return np.where(codes < 0, np.nan, codes)
