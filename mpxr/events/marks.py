"""Columns turned into marks: deciding their kind, and checking their values."""

from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mpxr._errors import InputError, warn
from mpxr.domain.crs import Floats
from mpxr.domain.times import as_times
from mpxr.events.description import MarksLike
from mpxr.events.layout import KINDS, RESERVED, Mark, label
from mpxr.events.table import Table, as_numbers

MAX_CATEGORIES = 10_000
_ID_FROM = 30
"""Events from which a column of all-different values is taken for an identifier."""
_DAYS_IN_A_YEAR = 365.2425
Converted = tuple[Mark, np.ndarray]
"""A mark's description, and its value for each row."""


def convert_marks(
    table: Table, asked: Mapping[Hashable, str | None], known: Mapping[str, Mark]
) -> dict[str, Converted]:
    """The marks that were asked for. `known` describes those of events that are being converted again."""
    converted: dict[str, Converted] = {}
    for column, kind in asked.items():
        name = stored_name(column, asked)
        if name != str(column):
            warn(f"The name {column!r} is taken by a coordinate of the events, so that mark is called {name!r}.")
        values = table.column(column, "marks")
        before = known.get(name)
        if before and kind is None and (before.kind == "categorical" or _still_fits(values, before)):
            kind = before.kind
        converted[name] = _convert(name, values, kind, before.categories if before else ())
    return converted


def stored_name(column: Hashable, others: Iterable[Hashable]) -> str:
    """The name of a column's mark: its own, unless a coordinate has it."""
    name = str(column)
    while name in RESERVED or (name != str(column) and name in others):
        name += "_mark"
    return name


def asked_marks(marks: MarksLike | None) -> dict[Hashable, str | None]:
    """The `marks` argument as a mapping from each column to its declared kind, if any."""
    if marks is None:
        return {}
    if isinstance(marks, str):
        return {marks: None}
    try:
        asked: dict[Hashable, str | None] = dict(marks.items()) if isinstance(marks, Mapping) else dict.fromkeys(marks)
    except TypeError as error:
        raise InputError(f"marks={marks!r:.80} does not name columns. Give a list such as ['dbh'].") from error
    for name, kind in asked.items():
        if kind is not None and (not isinstance(kind, str) or kind not in KINDS):
            raise InputError(f"{kind!r:.80}, given for {name!r}, is not a kind of mark. Use one of {', '.join(KINDS)}.")
    return asked


def _still_fits(values: pd.Series, mark: Mark) -> bool:
    if values.dtype.kind not in "iuf":
        return False
    return mark.kind == "continuous" or not not_counts(values.to_numpy(float, na_value=np.nan)).any()


def not_counts(values: Floats) -> NDArray[np.bool_]:
    """Which values are negative or fractional. Blanks are neither."""
    return (values < 0) | (values > np.floor(values))


def _convert(name: str, column: pd.Series, kind: str | None, order: tuple[str, ...]) -> Converted:
    if len(column) and column.isna().all() and not order:
        raise InputError(f"The mark {name!r} is blank for every event. Leave it out of marks=.")
    content = pd.api.types.infer_dtype(column, skipna=True)
    from_times = _from_times(name, column, content) if kind in (None, "continuous") else None
    if from_times is not None:
        return Mark("continuous"), from_times
    numeric = content in ("integer", "floating", "mixed-integer-float", "decimal")
    if kind == "categorical" or (kind is None and not numeric):
        return _categorical(name, column, order, declared=kind is not None or content == "categorical")
    return _numeric(name, column, kind, holds_integers=content == "integer")


def _numeric(name: str, column: pd.Series, kind: str | None, holds_integers: bool) -> Converted:
    values = as_numbers(column, f"The mark {name!r}", f"Blank them, or use marks={{{name!r}: 'categorical'}}.")
    if np.isinf(values).any():
        raise InputError(
            f"The mark {name!r} has {np.isinf(values).sum():,} infinite value(s), the first in row "
            f"{np.isinf(values).argmax()}. Use NaN for a value that is missing."
        )
    wrong = not_counts(values)
    if kind == "count" and wrong.any():
        raise InputError(
            f"The mark {name!r} is declared a count, but {wrong.sum():,} value(s) are negative or fractional, such as "
            f"{values[wrong][0]:g} in row {wrong.argmax()}. Use NaN for missing values, or declare it 'continuous'."
        )
    if kind == "count" or (kind is None and holds_integers and not wrong.any()):
        return Mark("count"), as_counts(values)
    return Mark("continuous"), values


def as_counts(values: Floats) -> np.ndarray:
    """Integers, unless there are blanks to hold."""
    return values.astype(np.int64) if (values < 2.0**63).all() else values


def _from_times(name: str, column: pd.Series, content: str) -> Floats | None:
    """Dates as decimal years and durations as days, or None if the column holds neither."""
    if content.startswith("timedelta"):
        warn(f"The mark {name!r} holds durations, which were converted to days.")
        return (pd.to_timedelta(column) / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan)
    if content == "string":
        text = pd.Series(column.dropna().unique()).str.strip()
        if not text.any() or not text[text != ""].str.match(r"\d{4}-\d\d-\d\d($|[ T]\d)").all():
            return None
    elif not content.startswith(("date", "period")):
        return None
    days = (as_times(column, f"The mark {name!r}") - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
    warn(
        f"The mark {name!r} holds dates, which were converted to decimal years. "
        f"If they say when the events happened, give time={name!r} instead."
    )
    return 1970 + days / _DAYS_IN_A_YEAR


def _categorical(name: str, column: pd.Series, order: tuple[str, ...], declared: bool) -> Converted:
    try:
        codes, distinct = pd.factorize(column)
    except TypeError as error:
        raise InputError(f"The mark {name!r} holds lists or the like ({error}). Give one value an event.") from error
    present = int((codes >= 0).sum())
    if not declared:
        _refuse_numbers_as_text(name, pd.Series(distinct[:MAX_CATEGORIES], dtype=object))
    if not order and present >= _ID_FROM and len(distinct) > 0.95 * present:
        raise InputError(
            f"The mark {name!r} has {len(distinct):,} different values among {present:,} events, so it looks like an "
            "ID column, from which nothing can be learned. Leave it out of marks=, or group its values."
        )
    known = tuple(text for text in dict.fromkeys([*order, *ordered_labels(name, column, distinct)]) if text)
    if present and not known:
        raise InputError(f"The mark {name!r} is blank for every event. Leave it out of marks=.")
    return Mark("categorical", known), as_labels([label(value) for value in distinct], codes)


def ordered_labels(name: str, column: pd.Series, distinct: pd.Index) -> list[str]:
    """A pandas categorical keeps its order. Otherwise numbers come first, by size, and then text."""
    has_order = isinstance(column.dtype, pd.CategoricalDtype)
    values = column.cat.categories if has_order else distinct
    if len(values) > MAX_CATEGORIES:
        raise InputError(
            f"The mark {name!r} has {len(values):,} categories, past the limit of {MAX_CATEGORIES:,}. "
            "Group the rare ones, or leave it out of marks= if it is an ID column."
        )
    if has_order:
        return [label(value) for value in values]
    if pd.api.types.infer_dtype(values) == "boolean":
        return ["False", "True"]
    numbers = sorted(value for value in values if isinstance(value, int | float | np.number))
    texts = sorted(label(value) for value in values if not isinstance(value, int | float | np.number))
    return [*map(label, numbers), *texts]


def as_labels(texts: Iterable[str], codes: np.ndarray) -> NDArray[np.str_]:
    """The text of each code, with "" for -1."""
    return np.array([*texts, ""], str)[codes]


def _refuse_numbers_as_text(name: str, distinct: pd.Series) -> None:
    """One "n/a" makes a column of measurements text, which would pass for hundreds of categories."""
    numeric = pd.to_numeric(distinct.map(label).str.replace(",", "."), errors="coerce").notna()
    if numeric.sum() >= 20 and numeric.mean() > 0.8:
        odd = f", apart from {list(distinct[~numeric][:3])}" if not numeric.all() else ""
        raise InputError(
            f"The mark {name!r} is text that looks like numbers{odd}. Say which it is with "
            f"marks={{{name!r}: 'continuous'}} (after blanking what is not a number) or 'categorical'."
        )
