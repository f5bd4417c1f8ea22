"""Queries about one mark, given the place and any other marks."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.evaluate.fields import Field, Formula
from mpxr.evaluate.mark_fields import MixtureMarks, mark_source
from mpxr.evaluate.mark_functionals import MarkFunctional, MarkSource, observed_values
from mpxr.evaluate.results import Quantity, Query
from mpxr.events import categories, mark_kind
from mpxr.model.terms import Condition, Exactly, Within
from mpxr.posterior.layout import Posterior

Spans = tuple[tuple[float, float], ...]

_CEILING = 10.0
_FENCED = (
    "This kernel's tail gives rare, enormous draws. The mean and standard deviation count each draw as at most the top "
    "of the central 90% of draws plus that range's width. The interval is of the draws as they are."
)


class MarkQuery(Query):
    """A condition on the mark itself cuts its distribution to `spans`."""

    def __init__(
        self, posterior: Posterior, mark: str, categorical: bool, options: Mapping[str, Any], pooled: bool
    ) -> None:
        if (mark_kind(posterior.events, mark) == "categorical") != categorical:
            mend = "numeric, so ask mark_density or mark_cdf" if categorical else "categorical, so ask mark_probability"
            raise InputError(f"The mark {mark!r} is {mend}.")
        super().__init__(posterior, options, pooled)
        own = refuse_own_value(mark, self.given)
        if own and len(own.spans) > 1 and not categorical:
            raise InputError(f"{mark!r} is asked about, so give it as a slice and not as a list, or leave it out.")
        self.mark, self.is_cut, self.spans = mark, own is not None, own.spans if own else ((-np.inf, np.inf),)
        self.units = posterior.events[mark].attrs.get("units")
        self._asked, self._has_ceiling = options.get("given"), False
        others = {name: condition for name, condition in self.given.items() if name != mark}
        self.source = mark_source(posterior, replace(self.request, given=others, target=mark))

    def within_cut(self, field: Field) -> Field:
        return _within(self.source, field, self.spans) if self.is_cut else field

    def moment(self, power: int) -> Field:
        (low, high), standard = self.spans[0], self.source.standard
        # A ceiling leaves nearly all the mass. A user's range may lie far in a tail, which needs a deeper sum.
        if self._has_ceiling and low == -np.inf and isinstance(self.source, MixtureMarks):
            field = self.source.moment_within(power, low, high)
        else:
            field = self.within_cut(self.source.field([MarkFunctional("moment", power, low, high)]))
        at_ceiling = functools.partial(_or_at_ceiling, ((high - standard.centre) / standard.scale) ** power)
        return Formula(at_ceiling, field) if self._has_ceiling else field

    def limit_heavy_tail(self) -> str | None:
        """Under a conjugate prior a log-scale mark has no posterior mean. Marks below a stated ceiling have one."""
        spans, comment = limited_spans(self.posterior, self.mark, self.spans, self._asked)
        if comment:
            self.is_cut, self._has_ceiling, self.spans = True, True, spans
        return comment


def _or_at_ceiling(limit: float, moments: np.ndarray) -> np.ndarray:
    """Where a draw extrapolates so far that no mass is left below the ceiling, the limit is the ceiling's own."""
    if not np.isfinite(moments.sum()):
        moments[~np.isfinite(moments)] = limit
    return moments


def refuse_own_value(mark: str, given: Mapping[str, Condition]) -> Within | None:
    """The condition on the mark that is asked about, which may be a range but not a value."""
    if isinstance(own := given.get(mark), Exactly):
        raise InputError(f"{mark!r} is both asked about and given. Give it as a slice, or leave it out of given.")
    return own


def _within(source: MarkSource, field: Field, spans: Spans) -> Field:
    """Divide by the chance of the spans."""
    return Formula(_divided, field, *(source.field([MarkFunctional("mass", 0, *span)]) for span in spans))


def cut_density(source: MarkSource, values: np.ndarray, spans: Spans | None) -> Field:
    """At these values, among the marks in the spans."""
    field = source.field([MarkFunctional("density", value) for value in values])
    if spans is not None:
        allowed = np.any([(low <= values) & (values <= high) for low, high in spans], axis=0)
        field = _Masked(_within(source, field, spans), allowed)
    field.scale = 1 / source.standard.scale
    return field


def limited_spans(
    posterior: Posterior, mark: str, spans: Spans, given: Mapping[str, Any] | None
) -> tuple[Spans, str | None]:
    """The spans, cut at a ceiling if the mark needs one and the user has set none, with a note that says so."""
    ceiling, low = tail_ceiling(posterior, mark), spans[0][0]
    if ceiling is None or getattr((given or {}).get(mark), "stop", None) is not None:
        return spans, None
    if low >= ceiling:
        raise InputError(
            f"given asks for {mark!r} from {low:g} up, far above any observed, where this kernel's tail has no finite "
            f"posterior mean. Give the slice an upper end."
        )
    return ((low, ceiling),), (
        f"Among marks up to {ceiling:g}, far above any observed, because this kernel's tail has no finite "
        f"posterior mean. given={{{mark!r}: slice(None, limit)}} sets another limit."
    )


def tail_ceiling(posterior: Posterior, mark: str) -> float | None:
    """Ten times the largest observed mark, from where its support starts; None if the kernel's tail needs no limit."""
    start = posterior.model.heavy_tail_start(mark)
    return None if start is None else start + _CEILING * max(observed_values(posterior, mark).max() - start, 1e-300)


def _divided(values: np.ndarray, *masses: np.ndarray) -> np.ndarray:
    return np.divide(values, functools.reduce(np.add, masses), out=values)


class _Masked(Field):
    def __init__(self, field: Field, allowed: np.ndarray) -> None:
        self._field, self._allowed, self.draws, self.rows = field, allowed, field.draws, field.rows
        self.reaches_outside = field.reaches_outside

    def evaluator(self, rows: slice) -> Any:
        evaluate, allowed = self._field.evaluator(rows), self._allowed[rows, None, None]
        return lambda patch: evaluate(patch) * allowed


def read_values(values: Any, name: str) -> np.ndarray:
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.ndim > 1 or array.size == 0 or not np.isfinite(array).all():
        raise InputError(f"{name} must be a finite number or a list of them, not {values!r:.80}.")
    return array


def values_for(posterior: Posterior, mark: str, values: Any) -> np.ndarray:
    if values is not None:
        return read_values(values, f"The values of {mark!r}")
    observed = observed_values(posterior, mark)
    grid = np.linspace(observed.min(), observed.max(), 128)
    return np.unique(np.round(grid) if posterior.model.is_discrete(mark) else grid)


def dimension_of(posterior: Posterior, mark: str, values: np.ndarray) -> dict[str, xr.Variable]:
    units = posterior.events[mark].attrs.get("units")
    return {mark: xr.Variable((mark,) * values.ndim, values, {"long_name": mark} | ({"units": units} if units else {}))}


def mark_cdf(posterior: Posterior, mark: str, values: Any, pooled: bool, options: Mapping[str, Any]) -> xr.Dataset:
    query = MarkQuery(posterior, mark, False, options, pooled)
    values, (low, high) = values_for(posterior, mark, values), query.spans[0]
    field = query.within_cut(
        query.source.field([MarkFunctional("mass", 0, low, min(value, high)) for value in values.ravel()])
    )
    quantity = Quantity(
        "cdf", f"probability that {mark} is at most this value", "1", dimension_of(posterior, mark, values)
    )
    return query.present(Formula(_at_most_one, field), quantity)


def _at_most_one(values: np.ndarray) -> np.ndarray:
    return np.minimum(values, 1, out=values)


def mark_probability(posterior: Posterior, mark: str, pooled: bool, options: Mapping[str, Any]) -> xr.Dataset:
    query = MarkQuery(posterior, mark, True, options, pooled)
    names = np.array(categories(posterior.events, mark))
    quantity = Quantity("probability", f"probability of {mark}", "1", dimension_of(posterior, mark, names))
    return query.present(
        cut_density(query.source, np.arange(len(names)), query.spans if query.is_cut else None), quantity
    )


def _in_mark_units(query: MarkQuery, field: Field) -> Field:
    field.scale, field.offset = query.source.standard.scale, query.source.standard.centre
    return field


def mark_mean(posterior: Posterior, mark: str, pooled: bool, options: Mapping[str, Any]) -> xr.Dataset:
    query = MarkQuery(posterior, mark, False, options, pooled)
    quantity = Quantity("mark_mean", f"mean {mark}", query.units, dtype=np.float64, comment=query.limit_heavy_tail())
    return query.present(_in_mark_units(query, query.moment(1)), quantity)


def mark_variance(posterior: Posterior, mark: str, pooled: bool, options: Mapping[str, Any]) -> xr.Dataset:
    query = MarkQuery(posterior, mark, False, options, pooled)
    units, comment = query.units and f"({query.units})2", query.limit_heavy_tail()
    field = Formula(_variance, query.moment(1), query.moment(2), scale=query.source.standard.scale**2)
    return query.present(
        field, Quantity("mark_variance", f"variance of {mark}", units, dtype=np.float64, comment=comment)
    )


def _variance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.maximum(second - first * first, 0)


def mark_quantile(posterior: Posterior, mark: str, q: Any, pooled: bool, options: Mapping[str, Any]) -> xr.Dataset:
    query, levels = MarkQuery(posterior, mark, False, options, pooled), read_values(q, "q")
    if not ((levels > 0) & (levels < 1)).all():
        raise InputError(f"q={q!r} must lie strictly between 0 and 1.")
    field = query.source.field([MarkFunctional("quantile", level, *query.spans[0]) for level in levels.ravel()])
    rows = {"quantile": xr.Variable(("quantile",) * levels.ndim, levels, {"long_name": "quantile level", "units": "1"})}
    field.is_wild = posterior.model.heavy_tail_start(mark) is not None and not query.per_draw
    quantity = Quantity(
        "mark_quantile", f"quantile of {mark}", query.units, rows, np.float64, _FENCED if field.is_wild else None
    )
    return query.present(_in_mark_units(query, field), quantity)
