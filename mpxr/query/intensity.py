"""The intensity: expected events, or the expected sum of a mark, per unit of area, time or both."""

import functools
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.evaluate.fields import Field, Formula
from mpxr.evaluate.labels import Quantity
from mpxr.evaluate.mark_functionals import EVERY_VALUE, MarkFunctional, Spans
from mpxr.evaluate.options import Options
from mpxr.evaluate.patches import Evaluator
from mpxr.evaluate.recipes import Recipe
from mpxr.evaluate.results import Query
from mpxr.evaluate.sources import intensity_of, mark_source
from mpxr.events import mark_kind
from mpxr.model.terms import Exactly, Request
from mpxr.posterior.layout import Posterior
from mpxr.query.extrapolation import unsurveyed_share, with_extrapolation_flag
from mpxr.query.mark_ranges import below_ceiling, own_range

_RELATIVE_NOTE = "Against the background: its mean over those points is 1. It is not a density of events."


@dataclass(frozen=True)
class Rate:
    """What an intensity is of: events, or the sum of their `weight`."""

    recipe: Recipe
    name: str
    units: str | None
    note: str | None = None


def rate_of(query: Query, weight: str | None) -> Rate:
    posterior = query.posterior
    per_place = rate_units(query)
    name, note = ("relative intensity", _RELATIVE_NOTE) if posterior.is_relative else ("intensity", None)
    if weight is None:
        return Rate(Recipe(intensity_of, is_intensity=True, needs_marks=False), name, per_place, note)
    if not isinstance(weight, str):
        raise InputError(f"weight= takes the name of a numeric mark, such as weight='Count', not {weight!r:.80}.")
    if mark_kind(posterior.events, weight) == "categorical":
        raise InputError(
            f"The mark {weight!r} is categorical, so it has no sum. Map one category with given={{{weight!r}: ...}}, "
            f"or read the mark as a number with marks={{{weight!r}: 'count'}}."
        )
    spans, note = below_ceiling(query, weight, own_range(query, weight) or EVERY_VALUE)
    recipe = Recipe(functools.partial(_weighted_intensity, weight, spans), is_intensity=True)
    mark_units = posterior.events[weight].attrs.get("units")
    units = " ".join(unit for unit in (mark_units, per_place) if unit not in (None, "1")) or "1"
    return Rate(recipe, f"{name} of {weight}", units, note)


def rate_units(query: Query) -> str:
    """Of the intensity at the query's places. Raises InputError if a background leaves it unknown there."""
    effects = query.posterior.effects
    if effects is None or effects.background is None:
        return query.posterior.domain.rate_units(query.at)
    if query.posterior.recorded:
        raise InputError(
            "With a background, records fall only on its points, so they have no intensity. Leave out recorded=True, "
            "or use count(recorded=True)."
        )
    effects.require_values(effects.terms, query.places.carried)
    return "relative"


def _weighted_intensity(mark: str, spans: Spans, posterior: Posterior, request: Request) -> Field:
    """Campbell's theorem: the intensity of events, times the mean of the mark over its spans."""
    others = replace(request, given={name: each for name, each in request.given.items() if name != mark})
    events, source = intensity_of(posterior, others), mark_source(posterior, replace(others, target=mark))
    powers = (1, 0) if source.standard.centre else (1,)
    moments = source.field([MarkFunctional("moment", power, *span) for span in spans for power in powers])
    # A mark is scale * (its standardised value + centre / scale).
    shift = source.standard.centre / source.standard.scale
    mean = _RowSum(moments, np.tile([1.0, shift][: len(powers)], len(spans)))
    return Formula(times_intensity, events, mean, scale=events.scale * source.standard.scale)


def times_intensity(intensity: np.ndarray, per_event: np.ndarray) -> np.ndarray:
    """Where there are no events, nothing can be said of their marks, and nothing need be."""
    return np.where(intensity == 0, 0, intensity * per_event)


class _RowSum(Field):
    def __init__(self, field: Field, coefficients: np.ndarray) -> None:
        self._field = field
        self._coefficients = coefficients.astype(np.float32)[:, None, None]
        self.draws = field.draws
        self.reaches_outside = field.reaches_outside

    def evaluator(self, rows: slice) -> Evaluator:
        evaluate = self._field.evaluator(slice(0, self._field.rows))
        if self._field.rows == 1:
            return evaluate
        return lambda patch: (evaluate(patch) * self._coefficients).sum(axis=1, keepdims=True)


def intensity(posterior: Posterior, weight: str | None, options: Options) -> xr.Dataset:
    query = Query(posterior, options)
    rate = rate_of(query, weight)
    unsurveyed = unsurveyed_share(posterior)
    notes = [rate.note, _note_on_exact_marks(query)]
    if unsurveyed:
        notes.append(f"Effort is 0 over {min(100 * unsurveyed, 99):.2g}% of the window, where this is extrapolation.")
    comment = " ".join(filter(None, notes))
    result = query.present(
        rate.recipe, Quantity("intensity", rate.name + _of_which(posterior), rate.units, comment=comment)
    )
    return with_extrapolation_flag(result, query, options)


def _of_which(posterior: Posterior) -> str:
    if posterior.effects is None or posterior.effects.effort is None:
        return ""
    return " of records" if posterior.recorded else " at unit effort"


def _note_on_exact_marks(query: Query) -> str | None:
    model = query.posterior.model
    per = [name for name, each in query.given.items() if isinstance(each, Exactly) and not model.is_discrete(name)]
    return f"A joint intensity: also per unit of {' and '.join(per)}." if per else None
