"""Queries about one mark, given the place and any other marks."""

import functools
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from mpxr._errors import InputError
from mpxr.evaluate.fields import Field, Formula
from mpxr.evaluate.labels import OVER_EVENTS, Quantity
from mpxr.evaluate.mark_fields import MixtureMarks
from mpxr.evaluate.mark_functionals import EVERY_VALUE, MarkFunctional, MarkSource, Spans
from mpxr.evaluate.options import Options
from mpxr.evaluate.recipes import Recipe
from mpxr.evaluate.results import Query
from mpxr.evaluate.sources import mark_source
from mpxr.events import categories, mark_kind
from mpxr.model.terms import Request
from mpxr.posterior.layout import Posterior
from mpxr.query.arguments import labels_along, mark_labels, mark_values, read_values
from mpxr.query.mark_ranges import below_ceiling, density_within, own_range, within

# On divided cells a quantile takes hundreds of values of the distribution function, so it gets fewer pieces.
_PIECES_FOR_QUANTILES = 64
_FENCED = (
    "This kernel's tail gives rare, enormous draws. The mean and standard deviation count each draw as at most the top "
    "of the central 90% of draws plus that range's width. The interval is of the draws as they are."
)


def mark_cdf(posterior: Posterior, mark: str, values: ArrayLike | None, pooled: bool, options: Options) -> xr.Dataset:
    query, asked = _ask_about(posterior, mark, options, pooled, is_categorical=False)
    values = mark_values(posterior, mark, values)
    title = f"probability that {mark} is at most this value"
    quantity = Quantity("cdf", title, "1", mark_labels(posterior, mark, values), in_cells=OVER_EVENTS)
    return query.present(Recipe(functools.partial(asked.cdf, values.ravel())), quantity)


def mark_probability(posterior: Posterior, mark: str, pooled: bool, options: Options) -> xr.Dataset:
    query, asked = _ask_about(posterior, mark, options, pooled, is_categorical=True)
    names = np.array(categories(posterior.events, mark))
    rows = mark_labels(posterior, mark, names)
    quantity = Quantity("probability", f"probability of {mark}", "1", rows, in_cells=OVER_EVENTS)
    return query.present(Recipe(functools.partial(asked.density, np.arange(len(names)))), quantity)


def mark_mean(posterior: Posterior, mark: str, pooled: bool, options: Options) -> xr.Dataset:
    query, asked = _ask_about(posterior, mark, options, pooled, is_categorical=False)
    asked, note = _with_finite_moments(query, asked)
    quantity = Quantity("mark_mean", f"mean {mark}", _units(posterior, mark), {}, np.float64, note, OVER_EVENTS)
    return query.present(Recipe(asked.mean), quantity)


def mark_variance(posterior: Posterior, mark: str, pooled: bool, options: Options) -> xr.Dataset:
    query, asked = _ask_about(posterior, mark, options, pooled, is_categorical=False)
    asked, note = _with_finite_moments(query, asked)
    units = _units(posterior, mark)
    quantity = Quantity(
        "mark_variance", f"variance of {mark}", units and f"({units})2", {}, np.float64, note, OVER_EVENTS
    )
    return query.present(Recipe(asked.variance), quantity)


def mark_quantile(posterior: Posterior, mark: str, q: ArrayLike, pooled: bool, options: Options) -> xr.Dataset:
    query, asked = _ask_about(posterior, mark, options, pooled, is_categorical=False)
    levels = read_values(q, "q")
    if not ((levels > 0) & (levels < 1)).all():
        raise InputError(f"q={q!r} must lie strictly between 0 and 1.")
    is_wild = posterior.model.heavy_tail_start(mark) is not None and not query.per_draw
    recipe = Recipe(functools.partial(asked.quantiles, levels.ravel(), is_wild), most_pieces=_PIECES_FOR_QUANTILES)
    rows, note = labels_along("quantile", levels, "quantile level", "1"), _FENCED if is_wild else None
    quantity = Quantity(
        "mark_quantile", f"quantile of {mark}", _units(posterior, mark), rows, np.float64, note, OVER_EVENTS
    )
    return query.present(recipe, quantity)


def _units(posterior: Posterior, mark: str) -> str | None:
    return posterior.events[mark].attrs.get("units")


def _ask_about(
    posterior: Posterior, mark: str, options: Options, pooled: bool, is_categorical: bool
) -> tuple[Query, "_AskedMark"]:
    if (mark_kind(posterior.events, mark) == "categorical") != is_categorical:
        mend = "numeric, so ask mark_density or mark_cdf" if is_categorical else "categorical, so ask mark_probability"
        raise InputError(f"The mark {mark!r} is {mend}.")
    query = Query(posterior, options, pooled)
    spans = own_range(query, mark)
    if spans and len(spans) > 1 and not is_categorical:
        raise InputError(f"{mark!r} is asked about, so give it as a slice and not as a list, or leave it out.")
    return query, _AskedMark(mark, spans)


def _with_finite_moments(query: Query, asked: "_AskedMark") -> tuple["_AskedMark", str | None]:
    spans, note = below_ceiling(query, asked.mark, asked.spans or EVERY_VALUE)
    return (_AskedMark(asked.mark, spans, has_ceiling=True) if note else asked), note


@dataclass(frozen=True)
class _AskedMark:
    """A mark, with its distribution cut to `spans` if there are any. Its public methods build fields."""

    mark: str
    spans: Spans | None
    has_ceiling: bool = False

    def density(self, values: np.ndarray, posterior: Posterior, request: Request) -> Field:
        return density_within(self._source(posterior, request), values, self.spans)

    def cdf(self, values: np.ndarray, posterior: Posterior, request: Request) -> Field:
        source, (low, high) = self._source(posterior, request), self._range
        masses = source.field([MarkFunctional("mass", 0, low, min(value, high)) for value in values])
        return Formula(_at_most_one, within(source, masses, self.spans))

    def mean(self, posterior: Posterior, request: Request) -> Field:
        source = self._source(posterior, request)
        return _in_mark_units(self._moment(source, 1), source)

    def variance(self, posterior: Posterior, request: Request) -> Field:
        source = self._source(posterior, request)
        return Formula(_variance, self._moment(source, 1), self._moment(source, 2), scale=source.standard.scale**2)

    def quantiles(self, levels: np.ndarray, is_wild: bool, posterior: Posterior, request: Request) -> Field:
        source = self._source(posterior, request)
        field = source.field([MarkFunctional("quantile", level, *self._range) for level in levels])
        field.is_wild = is_wild
        return _in_mark_units(field, source)

    @property
    def _range(self) -> tuple[float, float]:
        return (self.spans or EVERY_VALUE)[0]

    def _source(self, posterior: Posterior, request: Request) -> MarkSource:
        others = {name: condition for name, condition in request.given.items() if name != self.mark}
        return mark_source(posterior, replace(request, given=others, target=self.mark))

    def _moment(self, source: MarkSource, power: int) -> Field:
        """Of the standardised mark."""
        low, high = self._range
        # A ceiling leaves nearly all the mass. A user's range may lie far in a tail, which needs a deeper sum.
        if self.has_ceiling and low == -np.inf and isinstance(source, MixtureMarks):
            field = source.moment_within(power, low, high)
        else:
            field = within(source, source.field([MarkFunctional("moment", power, low, high)]), self.spans)
        if not self.has_ceiling:
            return field
        at_ceiling = float(source.standard.standardise(np.array(high))) ** power
        return Formula(functools.partial(_or_at_ceiling, at_ceiling), field)


def _in_mark_units(field: Field, source: MarkSource) -> Field:
    field.scale, field.offset = source.standard.scale, source.standard.centre
    return field


def _or_at_ceiling(limit: float, moments: np.ndarray) -> np.ndarray:
    """Where a draw extrapolates so far that no mass is left below the ceiling, the limit is the ceiling's own."""
    if not np.isfinite(moments.sum()):
        moments[~np.isfinite(moments)] = limit
    return moments


def _at_most_one(values: np.ndarray) -> np.ndarray:
    return np.minimum(values, 1, out=values)


def _variance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.maximum(second - first * first, 0)
