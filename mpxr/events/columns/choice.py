"""The column for each axis: those that the user named, and those that are recognised."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from mpxr._errors import InputError, warn
from mpxr.events.columns.pairs import Family, Qualifier, named_pairs
from mpxr.events.columns.place import likely_coordinates, usable_pairs
from mpxr.events.columns.preview import Preview
from mpxr.events.columns.time import clock_beside, likely_times, usual_time

Columns = dict[str, Hashable]
"""From "x", "y" and "time" to a column. A file's time may be a tuple of the columns that hold its parts."""


@dataclass(frozen=True)
class Search:
    """What to look for, among the columns that the user did not name."""

    place: Literal["usual", "needed", "for a map"] = "usual"
    """Usually x and y are not looked for if time is named. A map is not made of times while a place is in doubt."""
    time: Literal["usual", "needed", "if alone"] = "usual"
    """Usually time must have a usual name, and is not looked for if x and y are named."""
    in_degrees: bool | None = None
    """What the CRS or the window says of the coordinates, if anything."""


def choose_columns(preview: Preview, named: Columns, marks: Iterable[Hashable], search: Search) -> Columns:
    """The column for each axis. Space is left to the geometry, where the table has one and x is not named."""
    if ("x" in named) != ("y" in named):
        raise InputError(
            f"x={named.get('x')!r:.40} and y={named.get('y')!r:.40}: one is missing. "
            "Name both, or only time= for events on a line."
        )
    free = preview.without([mark for mark in marks if mark not in ("x", "y")])
    found: Columns = {}
    remarks: list[str] = []
    has_place = "x" in named or preview.has_points
    if not has_place and ("time" not in named or search.place != "usual"):
        found |= _find_place(free, search, remarks)
        has_place = bool(found)
    if "time" not in named and ("x" not in named or search.time == "needed"):
        found |= _find_time(free, search, has_place, remarks)
    if not has_place and not named:
        _check_times_alone(free, found.get("time"), search)
    if any(axis != name for axis, name in found.items()):
        choice = ", ".join(f"{axis}={name!r}" for axis, name in found.items())
        warn(
            " ".join([f"Columns were recognised by name: {choice}. Name them yourself to choose otherwise.", *remarks])
        )
    return found | named


def _find_place(preview: Preview, search: Search, remarks: list[str]) -> Columns:
    pairs = usable_pairs(preview, search.in_degrees)
    if len(pairs) > 1:
        remarks.append(f"There is also {'; '.join(map(str, pairs[1:4]))}.")
    return {"x": pairs[0].x, "y": pairs[0].y} if pairs else {}


def _find_time(preview: Preview, search: Search, has_place: bool, remarks: list[str]) -> Columns:
    usual = usual_time(preview.names)
    if usual and not (has_place and search.time == "if alone"):
        return {"time": usual}
    candidates = [(usual,)] if usual else likely_times(preview)
    if not candidates:
        return {}
    if search.time != "needed":
        parts = candidates[0]
        clock = clock_beside(parts[0], preview.names) if len(parts) == 1 else None
        remarks.append(f"No time was read: give {_as_argument([*parts, clock] if clock else parts)} to model it.")
        return {}
    if len(candidates) > 1:
        choices = " or ".join(map(_as_argument, candidates[:6]))
        raise InputError(f"Several columns could be the events' times. Give {choices}.")
    (parts,) = candidates
    return {"time": parts if len(parts) > 1 else parts[0]}


def _as_argument(parts: Sequence[Hashable]) -> str:
    return f"time={list(parts) if len(parts) > 1 else parts[0]!r}"


def _check_times_alone(preview: Preview, time: Hashable | None, search: Search) -> None:
    """No place was found. That must not pass for a table that has none."""
    likely = likely_coordinates(preview.without([time]))
    doubt = f"The column(s) {likely!r:.300} may hold the events' places, but their names do not settle it. "
    if time is None:
        raise InputError(
            f"None of the columns {preview.names!r:.400} has a usual name for a coordinate. {doubt if likely else ''}"
            "Name them with x= and y=, time=, or all three."
        )
    mend = f"Name two columns of numbers with x= and y=, or give time={time!r} for the times alone."
    if likely and search.place == "for a map":
        raise InputError(doubt + mend)
    if likely:
        warn(f"{doubt}Only the times were read. {mend}")
    elif search.place == "for a map" and len(preview.names) > 1:
        warn(
            "No columns of coordinates were found, so the result is a curve in time. If there are any, give x= and y=."
        )


def recognise(names: Iterable[Hashable]) -> Columns:
    """The columns that would be "x", "y" and "time" by their names alone, as when a header is looked for.

    >>> recognise(["ID", "decimalLatitude", "decimalLongitude", "Event date"])
    {'x': 'decimalLongitude', 'y': 'decimalLatitude', 'time': 'Event date'}
    """
    names = list(names)
    pairs = [pair for pair in named_pairs(names) if pair.qualifier is not Qualifier.DOUBTFUL]
    best = min(pairs, key=lambda pair: (pair.qualifier, pair.family is not Family.LETTERS), default=None)
    time = usual_time(names)
    return ({"x": best.x, "y": best.y} if best else {}) | ({"time": time} if time else {})
