"""The range of a mark that a question about that same mark is limited to, by the user or by a heavy tail."""

import functools

import numpy as np

from mpxr._errors import InputError
from mpxr.evaluate.fields import Field, Formula
from mpxr.evaluate.mark_functionals import MarkFunctional, MarkSource, Spans, observed_values
from mpxr.evaluate.patches import Evaluator
from mpxr.evaluate.results import Query
from mpxr.model.terms import Exactly
from mpxr.posterior.layout import Posterior

_CEILING = 10.0  # times the largest mark that was observed


def own_range(query: Query, mark: str) -> Spans | None:
    """What is given for the mark that is asked about, which may be a range but not a value."""
    condition = query.given.get(mark)
    if isinstance(condition, Exactly):
        raise InputError(f"{mark!r} is both asked about and given. Give it as a slice, or leave it out of given.")
    return condition.spans if condition else None


def below_ceiling(query: Query, mark: str, spans: Spans) -> tuple[Spans, str | None]:
    """The spans, cut at a ceiling if the mark needs one and the user has set none, with a note that says so.

    Under a conjugate prior a log-scale mark has no posterior mean. The marks below a stated ceiling have one.
    """
    ceiling, low = tail_ceiling(query.posterior, mark), spans[0][0]
    if ceiling is None or query.has_upper_limit(mark):
        return spans, None
    if low >= ceiling:
        raise InputError(
            f"given asks for {mark!r} from {low:g} up, far above any observed, where this kernel's tail has no finite "
            f"posterior mean. Give the slice an upper end."
        )
    note = (
        f"Among marks up to {ceiling:g}, far above any observed, because this kernel's tail has no finite "
        f"posterior mean. given={{{mark!r}: slice(None, limit)}} sets another limit."
    )
    return tuple((start, min(stop, ceiling)) for start, stop in spans if start < ceiling), note


def tail_ceiling(posterior: Posterior, mark: str) -> float | None:
    """Measured from where the mark's support starts. None if the kernel's tail needs no limit."""
    start = posterior.model.heavy_tail_start(mark)
    if start is None:
        return None
    return start + _CEILING * max(observed_values(posterior, mark).max() - start, 1e-300)


def within(source: MarkSource, field: Field, spans: Spans | None) -> Field:
    """Divide by the chance of the spans, if there are any."""
    if spans is None:
        return field
    return Formula(_divided, field, *(source.field([MarkFunctional("mass", 0, *span)]) for span in spans))


def _divided(values: np.ndarray, *masses: np.ndarray) -> np.ndarray:
    return np.divide(values, functools.reduce(np.add, masses), out=values)


def density_within(source: MarkSource, values: np.ndarray, spans: Spans | None) -> Field:
    """At these values, among the marks in the spans."""
    field = within(source, source.field([MarkFunctional("density", value) for value in values]), spans)
    if spans is not None:
        field = _Masked(field, np.any([(low <= values) & (values <= high) for low, high in spans], axis=0))
    field.scale = 1 / source.standard.scale
    return field


class _Masked(Field):
    """0 in the rows that are not allowed."""

    def __init__(self, field: Field, is_allowed: np.ndarray) -> None:
        self._field = field
        self._is_allowed = is_allowed
        self.draws, self.rows = field.draws, field.rows
        self.reaches_outside = field.reaches_outside

    def evaluator(self, rows: slice) -> Evaluator:
        evaluate = self._field.evaluator(rows)
        is_allowed = self._is_allowed[rows, None, None]
        return lambda patch: evaluate(patch) * is_allowed
