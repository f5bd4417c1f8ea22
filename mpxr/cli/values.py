"""The text of options, turned into the arguments of the Python interface."""

import os
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.domain.grids import MAX_SIDE
from mpxr.events import categories, mark_kind
from mpxr.events.layout import KINDS

_RANGE = ".."


def items(text: str) -> list[str]:
    """Separated by commas. Brackets and quotes, as Python would have them, are allowed."""
    return [item.strip().strip("'\"") for item in text.strip().strip("()[]").split(",")]


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def numbers(text: str, option: str) -> Any:
    """A number, a list of them, or FIRST..LAST..COUNT evenly spaced."""
    try:
        if _RANGE in text:
            first, last, count = text.split(_RANGE)
            if not 0 < int(count) <= MAX_SIDE:
                raise ValueError(count)
            return np.linspace(float(first), float(last), int(count))
        values = [float(item) for item in items(text)]
    except ValueError:
        raise InputError(
            f"{option} {text!r} is not a number, a list such as 10,20,50, or FIRST..LAST..COUNT such as 0..100..21."
        ) from None
    return values[0] if len(values) == 1 else values


def times(text: str, domain: Domain) -> Any:
    """As `numbers`; or, where the events are dated, dates or a pandas frequency."""
    if domain.need_clock().origin is None:
        return numbers(text, "--time")
    if _RANGE not in text:
        return items(text) if "," in text else text
    *ends, count = text.split(_RANGE)
    if len(ends) != 2 or not count.isdecimal() or not 0 < int(count) <= MAX_SIDE:
        raise InputError(f"--time {text!r} is not FIRST..LAST..COUNT, such as 2020-01-01..2021-01-01..13.")
    first, last = domain.to_clock(ends)
    return domain.from_clock(np.linspace(first, last, int(count)))


def area(text: str) -> Any:
    """Numbers are a box. Anything else is WKT or a file."""
    box = [number_or_text(item) for item in re.split(r"[,\s]+", text.strip().strip("()[]").strip())]
    return tuple(box) if all(isinstance(side, float) for side in box) and not os.path.exists(text) else text


def span(text: str, dated: bool | None = None) -> tuple[Any, ...]:
    """START,END. Unless the events are known to be dated, ends that look like numbers are numbers."""
    ends = items(text.replace(_RANGE, ","))
    if len(ends) != 2:
        raise InputError(f"--period {text!r} is not START,END, such as 1850,1960 or 2020-01-01,2021-01-01.")
    numeric = not dated and all(isinstance(number_or_text(end), float) for end in ends if end)
    return tuple((float(end) if numeric else end) if end else None for end in ends)


def marks(texts: Iterable[str]) -> dict[str, str | None]:
    """NAME or NAME:KIND, separated by commas."""
    asked: dict[str, str | None] = {}
    for item in (item.strip() for text in texts for item in text.split(",") if item.strip()):
        name, _, kind = item.rpartition(":")
        asked |= {name: kind} if name and kind in KINDS else {item: None}
    return asked


def precision(texts: Iterable[str]) -> Any:
    """WIDTH alone, or NAME=WIDTH for each of several."""
    pairs = [text.rpartition("=") for text in texts]
    widths = {name.strip() or "space": number_or_text(width.strip()) for name, _, width in pairs}
    return widths["space"] if len(pairs) == 1 and not pairs[0][0] else widths


def given(texts: Iterable[str], events: xr.Dataset) -> dict[str, Any]:
    """NAME=VALUE, NAME=A,B for categories, or NAME=LOW..HIGH with either end left open."""
    conditions: dict[str, Any] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals or name in conditions:
            raise InputError(f"--given {text!r} must be NAME=VALUE, NAME=A,B or NAME=LOW..HIGH, once for each name.")
        if name == "time":
            conditions[name] = slice(*span(value, Domain.from_dataset(events).need_clock().origin is not None))
        elif mark_kind(events, name) == "categorical":
            conditions[name] = value if value in categories(events, name) else items(value)
        elif _RANGE in value:
            conditions[name] = slice(*(number_or_text(end) if end else None for end in value.split(_RANGE, 1)))
        elif isinstance(number := number_or_text(value), float):
            conditions[name] = number
        else:
            raise InputError(f"--given {text!r} needs a number, or a range such as 10..30, 30.. or ..30.")
    return conditions
