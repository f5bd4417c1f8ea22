"""Numbers as people write them, with decimal points or commas, and with grouped thousands."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpxr._errors import InputError
from mpxr.domain.crs import Floats
from mpxr.io.reading.values.cells import Cells

_PLAIN = {".": re.compile(r"[-+0-9.eE]*"), ",": re.compile(r"[-+0-9,eE]*")}
_GROUPING = {".": ", '’", ",": ". '’"}
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?P<group>[{groups}])(?:\d{{2,3}}(?P=group))*\d{{3}})(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, groups in _GROUPING.items()
}
_TO_ASCII = str.maketrans("０１２３４５６７８９．，－−–", "0123456789.,---")


@dataclass
class Readings:
    """A column's distinct values under each decimal mark, with NaN for those that make no sense under it."""

    cells: Cells
    under: dict[str, Floats]

    @classmethod
    def of(cls, cells: Cells) -> "Readings":
        under = _read_plain(cells.values)
        if under is None:
            under = {mark: np.array([as_number(value, mark) for value in cells.values], float) for mark in ".,"}
        return cls(cells, under)

    @property
    def possible(self) -> list[str]:
        """The marks under which every value is a number."""
        return [mark for mark, values in self.under.items() if not np.isnan(values).any()]

    @property
    def unread(self) -> np.ndarray:
        """Which values are no number under either mark."""
        return np.isnan(self.under["."]) & np.isnan(self.under[","])

    @cached_property
    def share(self) -> float:
        """The fraction of filled rows that hold a number."""
        codes = self.cells.codes[self.cells.codes >= 0]
        return float(np.mean(~self.unread[codes])) if len(codes) else 0.0

    def resolve(self, decimal: str | None, proven: set[str], separator: str | None) -> tuple[Floats, bool]:
        """The numbers, and whether all are written as whole ones. `proven` has the marks that other columns show."""
        self._refuse_unread(decimal)
        point, comma = self.under["."], self.under[","]
        differ = np.isfinite(point) & np.isfinite(comma) & (point != comma)
        if decimal is None and not self.possible:
            if differ.any():
                raise InputError(
                    f"Column {self.cells.name!r} mixes decimal points and commas, so "
                    f"{self.cells.show(differ.argmax())} could be either. Write them all one way."
                )
            return np.where(np.isnan(point), comma, point), False
        if decimal is None and len(self.possible) == 2 and differ.any():
            decimal = self._settle(differ, proven, separator)
        decimal = decimal or self.possible[0]
        values = self.under[decimal]
        whole = bool((values == np.rint(values)).all() and (np.abs(values) < 2**53).all())
        return values, whole and not any(decimal in text for text in self.cells.texts)

    def _refuse_unread(self, decimal: str | None) -> None:
        if self.unread.any():
            raise InputError(
                f"{self.cells.show(self.unread.argmax())} is not a number. Correct it, or list it in missing= if it "
                "stands for no value."
            )
        if decimal is not None and decimal not in self.possible:
            raise InputError(
                f"{self.cells.show(np.isnan(self.under[decimal]).argmax())} is not a number with "
                f"decimal={decimal!r}. Correct it, or leave out decimal=."
            )

    def _settle(self, differ: np.ndarray, proven: set[str], separator: str | None) -> str:
        """The mark of a column that is all like 1.234.

        It is only ever settled in favour of a decimal: a pasted 56.123 among decimal commas is not 56123.
        """
        point, comma = self.under["."], self.under[","]
        has_point = (np.abs(point) < np.abs(comma))[differ]
        written = "." if has_point[0] else ","
        all_alike = has_point.all() or not has_point.any()
        nothing_against = written == "." and not proven and separator != ";"
        if all_alike and (proven == {written} or nothing_against):
            return written
        first = differ.argmax()
        raise InputError(
            f"{self.cells.show(first)} could be {point[first]:.12g} or {comma[first]:.12g}. "
            "Give decimal='.' or decimal=',' to say which mark starts the decimals."
        )


def _read_plain(values: list) -> dict[str, Floats] | None:
    """The quick way, for a column of bare numbers of which an early one can be read in only one way."""
    try:
        text = "".join(values)
        for mark, other in (".,", ",."):
            if _PLAIN[mark].fullmatch(text):
                numbers = np.array(values if mark == "." else [value.replace(",", ".") for value in values], float)
                if mark not in text:
                    return {mark: numbers, other: numbers}
                if any(np.isnan(as_number(value, other)) for value in values):
                    return {mark: numbers, other: np.full(len(numbers), np.nan)}
    except (TypeError, ValueError):  # not all text, or not all numbers
        pass
    return None


def as_number(value: object, mark: str) -> float:
    """Under one decimal mark; NaN if it is no number."""
    if not isinstance(value, str):
        return float(value) if isinstance(value, int | float | np.number) else np.nan
    text = value.translate(_TO_ASCII).removeprefix("'")  # a spreadsheet's sign for text
    match = _NUMBER[mark].fullmatch(text)
    if not match:
        return np.nan
    if match["group"]:
        text = text.replace(match["group"], "")
    return float(text.replace(mark, "."))


def small_numbers(cells: Cells) -> Floats:
    """Values with no thousands, such as the parts of a time, in which either mark starts the decimals."""
    numbers = [as_number(value.replace(",", ".") if isinstance(value, str) else value, ".") for value in cells.values]
    return np.array(numbers, float)
