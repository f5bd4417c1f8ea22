"""A table's column names and first values, which is enough to choose columns before a large file is read."""

import re
from collections.abc import Callable, Container, Hashable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mpxr.domain.crs import Floats

PREVIEW_ROWS = 200
_BLANKS = {"", "na", "n/a", "nan", "null", "none", "-"}
_LEADING_NUMBER = re.compile(r"[NSEW']? ?([-+]?\d+)(?:[.,](\d+))?(?![-/]?\d)")
_THOUSANDS = re.compile(r"(?<=\d)[ '’\xa0](?=\d{3})|(?<=\d)[.,](?=\d{3}[.,])")


@dataclass(frozen=True)
class Preview:
    names: list[Hashable]
    first_values: Callable[[Hashable], Iterable[object]]
    """Of one column, as they are stored: perhaps as text that has not been parsed."""
    has_points: bool = False
    """Whether the table has a geometry, which gives x and y."""

    def without(self, unwanted: Container[Hashable]) -> "Preview":
        return replace(self, names=[name for name in self.names if name not in unwanted])

    def texts(self, name: Hashable) -> list[str]:
        """The first values that are not blank."""
        known = pd.Series(list(self.first_values(name)), dtype=object).dropna()
        texts = [str(value).strip() for value in known]
        return [text for text in texts if text.lower() not in _BLANKS]

    def numbers(self, name: Hashable) -> Floats:
        """Roughly what those values are, however numbers and angles are spelled; NaN for what is neither."""
        return np.array([_rough_number(text) for text in self.texts(name)], float)


def _rough_number(text: str) -> float:
    match = _LEADING_NUMBER.match(_THOUSANDS.sub("", text.replace("−", "-")))
    return float(f"{match[1]}.{match[2] or 0}") if match else np.nan
