"""Numbers as people write them: decimal commas, grouped thousands, and degrees with minutes."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpxr._errors import InputError
from mpxr.io.reading.cells import Cells

_PLAIN = {".": re.compile(r"[-+0-9.eE]*"), ",": re.compile(r"[-+0-9,eE]*")}
_GROUPING = {".": ", '’", ",": ". '’"}
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?P<g>[{groups}])(?:\d{{2,3}}(?P=g))*\d{{3}})(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?"
    )
    for mark, groups in _GROUPING.items()
}
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－", "0123456789.,-")
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW])? ?([-+])?{_PART}(?: ?(?:[°º˚:]|DEG|D) ?| |(?=[NSEW]?$))"
    rf"(?:{_PART}(?: ?['′’‘´M:] ?| |(?=[NSEW]?$))(?:{_PART} ?(?:[\"″”“]|''|′′|’’)? ?)?)?([NSEW])?"
)


@dataclass
class Readings:
    """A column's distinct values under each decimal mark, with NaN for those that make no sense under it."""

    cells: Cells
    under: dict[str, np.ndarray]

    @classmethod
    def of(cls, cells: Cells) -> "Readings":
        if (plain := _plain(cells.values)) is not None:
            return cls(cells, plain)
        return cls(cells, {mark: np.array([_number(v, mark) for v in cells.values], float) for mark in ".,"})

    @property
    def possible(self) -> list[str]:
        return [mark for mark, values in self.under.items() if not np.isnan(values).any()]

    @property
    def share(self) -> float:
        """The fraction of filled rows that hold a number."""
        codes = self.cells.codes[self.cells.codes >= 0]
        return float(np.mean(~np.isnan(np.fmax(*self.under.values()))[codes])) if len(codes) else 0.0

    def resolve(self, decimal: str | None, shown: set[str], separator: str | None) -> tuple[np.ndarray, bool]:
        """The numbers, and whether all are written as whole ones. `shown` has the marks that other columns prove."""
        point, comma = self.under["."], self.under[","]
        if (neither := np.isnan(point) & np.isnan(comma)).any():
            raise InputError(
                f"{self.cells.show(neither.argmax())} is not a number. Correct it, or list it in missing= if it "
                "stands for no value."
            )
        if decimal is not None and decimal not in self.possible:
            raise InputError(
                f"{self.cells.show(np.isnan(self.under[decimal]).argmax())} is not a number with "
                f"decimal={decimal!r}. Correct it, or leave out decimal=."
            )
        differ = np.isfinite(point) & np.isfinite(comma) & (point != comma)
        if decimal is None and not self.possible:
            if differ.any():
                raise InputError(
                    f"Column {self.cells.name!r} mixes decimal points and commas, so "
                    f"{self.cells.show(differ.argmax())} could be either. Write them all one way."
                )
            return np.where(np.isnan(point), comma, point), False
        if decimal is None and len(self.possible) == 2 and differ.any():
            # Only ever settled in favour of a decimal: a pasted 56.123 among decimal commas is not 56123.
            written = "." if abs(point[differ][0]) < abs(comma[differ][0]) else ","
            alike = ((np.abs(point) < np.abs(comma))[differ] == (written == ".")).all()
            if not alike or not (shown == {written} or (written == "." and not shown and separator != ";")):
                first = differ.argmax()
                raise InputError(
                    f"{self.cells.show(first)} could be {point[first]:.12g} or {comma[first]:.12g}. "
                    "Give decimal='.' or decimal=',' to say which mark starts the decimals."
                )
            decimal = written
        decimal = decimal or self.possible[0]
        values = self.under[decimal]
        whole = bool((values == np.rint(values)).all() and (np.abs(values) < 2**53).all())
        return values, whole and not any(decimal in str(value) for value in self.cells.values)


def _plain(values: list[Any]) -> dict[str, np.ndarray] | None:
    """The quick way, for a column of bare numbers of which an early one can be read in only one way."""
    try:
        text = "".join(values)
        for mark, other in (".,", ",."):
            if _PLAIN[mark].fullmatch(text):
                numbers = np.array(values if mark == "." else [value.replace(",", ".") for value in values], float)
                if mark not in text:
                    return {mark: numbers, other: numbers}
                if any(np.isnan(_number(value, other)) for value in values):
                    return {mark: numbers, other: np.full(len(numbers), np.nan)}
    except (TypeError, ValueError):
        pass
    return None


def _number(value: Any, mark: str) -> float:
    if not isinstance(value, str):
        return float(value) if isinstance(value, int | float | np.number) else np.nan
    text = value.translate(_FULL_WIDTH).replace("−", "-").replace("–", "-").removeprefix("'")
    if not (match := _NUMBER[mark].fullmatch(text)):
        return np.nan
    return float((text.replace(match["g"], "") if match["g"] else text).replace(mark, "."))


def read_angles(cells: Cells, axis: str) -> np.ndarray | None:
    """Decimal degrees from forms such as 56°54'59.6"N or W 3 35.98; None if no value has such a form."""
    matches = [_ANGLE.fullmatch(str(value).upper().replace("−", "-")) for value in cells.values]
    if not any(m and (m[1] or m[4] or m[6] or not m.string[-1].isdigit()) for m in matches):
        return None
    degrees = np.empty(len(matches))
    for position, match in enumerate(matches):
        if not match:
            raise InputError(f"{cells.show(position)} is not an angle. Write it as 56.9166 or 56°54'59.6\"N.")
        before, sign, *texts, after = match.groups()
        parts = [float(text.replace(",", ".")) for text in texts if text]
        side = before or after
        if (before and after) or (sign == "-" and side in ("N", "E")):
            raise InputError(f"{cells.show(position)} points two ways. Keep one sign or one letter.")
        if parts[0] > 360 or any(part > 60 for part in parts[1:]) or any(part % 1 for part in parts[:-1]):
            raise InputError(f"{cells.show(position)} is not degrees, minutes and seconds. Correct it.")
        if side and side not in ("EW" if axis == "x" else "NS"):
            raise InputError(
                f"{cells.show(position)} is read as {axis}, so the axes are swapped. "
                "Give longitude as x and latitude as y."
            )
        size = sum(part / 60**power for power, part in enumerate(parts))
        degrees[position] = -size if sign == "-" or side in ("S", "W") else size
    return degrees
