"""The text of options, turned into the arguments of the Python interface."""

import os
import re
from collections.abc import Iterable

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.domain.crs import Floats
from mpxr.domain.grids import MAX_SIDE
from mpxr.events import categories, mark_kind
from mpxr.events.layout import KINDS

_RANGE = ".."
Condition = float | str | list[str] | slice


def items(text: str) -> list[str]:
    """Separated by commas. Brackets and quotes, as Python would have them, are allowed."""
    return [item.strip().strip("'\"") for item in text.strip().strip("()[]").split(",")]


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _is_number(text: str) -> bool:
    return isinstance(number_or_text(text), float)


def numbers(text: str, option: str) -> float | list[float] | Floats:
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


def times(text: str, domain: Domain) -> float | str | list[float] | list[str] | np.ndarray:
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


def area(text: str) -> tuple[float, ...] | str:
    """Numbers are a box. Anything else is WKT or a file."""
    parts = re.split(r"[,\s]+", text.strip().strip("()[]").strip())
    if os.path.exists(text) or not all(map(_is_number, parts)):
        return text
    return tuple(map(float, parts))


def span(text: str, dated: bool | None = None) -> tuple[float | str | None, ...]:
    """START,END. Unless the events are known to be dated, ends that look like numbers are numbers."""
    ends = items(text.replace(_RANGE, ","))
    if len(ends) != 2:
        raise InputError(f"--period {text!r} is not START,END, such as 1850,1960 or 2020-01-01,2021-01-01.")
    are_numbers = not dated and all(_is_number(end) for end in ends if end)
    read = float if are_numbers else str
    return tuple(read(end) if end else None for end in ends)


def marks(texts: Iterable[str]) -> dict[str, str | None]:
    """NAME or NAME:KIND, separated by commas."""
    asked: dict[str, str | None] = {}
    for item in ",".join(texts).split(","):
        name, _, kind = item.strip().rpartition(":")
        if name and kind in KINDS:
            asked[name] = kind
        elif item.strip():
            asked[item.strip()] = None  # a colon may be part of the name
    return asked


def effects(texts: Iterable[str]) -> str | dict[str, str]:
    """SHAPE alone, or NAME=SHAPE for each of several."""
    stated = items(",".join(texts))
    if len(stated) == 1 and "=" not in stated[0]:
        return stated[0]
    if not all("=" in item for item in stated):
        raise InputError(f"--effects {','.join(stated)} is not clear. Give smooth, linear, or NAME=smooth,NAME=linear.")
    return {name.strip(): shape.strip() for name, _, shape in (item.rpartition("=") for item in stated)}


def precision(texts: Iterable[str]) -> float | str | dict[str, float | str]:
    """WIDTH alone, or NAME=WIDTH for each of several. Among several, a width with no name is that of space."""
    widths = {}
    for text in texts:
        name, _, width = text.rpartition("=")
        widths[name.strip()] = number_or_text(width.strip())
    if list(widths) == [""]:
        return widths[""]
    return {name or "space": width for name, width in widths.items()}


def given(texts: Iterable[str], events: xr.Dataset) -> dict[str, Condition]:
    """NAME=VALUE, NAME=A,B for categories, or NAME=LOW..HIGH with either end left open."""
    conditions: dict[str, Condition] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals or name in conditions:
            raise InputError(f"--given {text!r} must be NAME=VALUE, NAME=A,B or NAME=LOW..HIGH, once for each name.")
        conditions[name] = _condition(name, value, events)
    return conditions


def _condition(name: str, value: str, events: xr.Dataset) -> Condition:
    if name == "time":
        dated = Domain.from_dataset(events).need_clock().origin is not None
        return slice(*span(value, dated))
    if mark_kind(events, name) == "categorical":
        return value if value in categories(events, name) else items(value)
    if _RANGE in value:
        low, high = (number_or_text(end) if end else None for end in value.split(_RANGE, 1))
        return slice(low, high)
    if not _is_number(value):
        raise InputError(f"--given '{name}={value}' needs a number, or a range such as 10..30, 30.. or ..30.")
    return float(value)
