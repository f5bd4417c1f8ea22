"""A column of points as well-known text, such as `POINT (-3.1 54.4)`, as databases and data portals export them."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from mpxr._errors import InputError
from mpxr.events.columns import recognise
from mpxr.io.reading.source import Source

_NUMBER = r"([-+]?[\d.]+(?:e[-+]?\d+)?)"
_POINT = re.compile(rf"^\s*(?:SRID=\d+;)?POINT\s*Z?M?\s*\(\s*{_NUMBER}\s+{_NUMBER}[^,()]*\)\s*$", re.I)
_NO_POINT = re.compile(r"\s*(?:na|nan|null|none|point\s*empty)?\s*", re.I)


def with_point_columns(source: Source) -> Source:
    """A table with no other place gains an x and a y from its first column of points."""
    if source.geometry or "x" in recognise(source.names):
        return source
    preview = source.preview
    for position, name in enumerate(source.names):
        points = [_POINT.match(text) for text in preview.texts(name)] if name else []
        if sum(map(bool, points)) > len(points) / 2:
            return _split(source, position, _are_degrees([point.groups() for point in points if point]))
    return source


def _are_degrees(points: list[tuple[str, ...]]) -> bool:
    """In their range, and with more decimals than a plot's coordinates have."""
    x, y = np.abs(pd.DataFrame(points).apply(pd.to_numeric, errors="coerce").to_numpy(float)).T
    return bool(x.max() <= 360 and y.max() <= 90 and (np.round(x, 3) != x).mean() >= 0.5)


def _split(source: Source, position: int, in_degrees: bool) -> Source:
    name, count = source.names[position], len(source.names)

    def load(columns: list[int]) -> pd.DataFrame:
        own = [column for column in columns if column < count]
        if len(own) == len(columns):
            return source.load(columns)
        frame = source.load(sorted({*own, position}))
        texts = frame[position].fillna("").astype(str)
        points = texts.str.extract(_POINT).astype(object)
        others = texts[points[0].isna()]
        wrong = others[~others.str.fullmatch(_NO_POINT)]
        if len(wrong):
            raise InputError(
                f"{wrong.iloc[0]!r:.60} in column {name!r}, {source.place} {wrong.index[0]}, is no point. Correct it."
            )
        return frame.join(points.set_axis([count, count + 1], axis=1))

    def peek(column: int) -> list[object]:
        if column < count:
            return list(source.peek(column))
        points = [_POINT.match(str(value)) for value in source.peek(position)]
        return [point[column - count + 1] for point in points if point]

    # A remark in brackets does not count in a name, so these are plain coordinates.
    axes = [f"{axis} ({name})" for axis in (("longitude", "latitude") if in_degrees else ("x", "y"))]
    return replace(source, names=[*source.names, *axes], load=load, peek=peek)
