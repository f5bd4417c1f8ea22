"""The rows of delimited text.

Python's csv module does the splitting, since it gives the line of every fault; pandas skips or shifts silently.
"""

import csv
import itertools
import operator
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from mpxr._errors import InputError
from mpxr.io.reading.formats.encoding import Text
from mpxr.io.reading.names import tidy
from mpxr.io.reading.source import check_size

if TYPE_CHECKING:
    from _csv import Reader

_MAX_FIELD = 2**22  # room for a polygon as WKT
_LINES_IN_A_BLOCK = 2000


class Layout(NamedTuple):
    separator: str
    names: list[str]
    start: int
    """The number of lines above the data."""
    quote: str = '"'
    """Blank if the file's maker never quotes, as GBIF does not."""
    quoted_header: bool = False


class _StrayQuote(Exception):
    """A quote that would swallow the rest of its row, or other rows. The argument is its line."""


def split(lines: Iterable[str], separator: str, quote: str = '"') -> "Reader":
    if separator == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    if not quote:
        return csv.reader(lines, delimiter=separator, quoting=csv.QUOTE_NONE, skipinitialspace=True)
    return csv.reader(lines, delimiter=separator, quotechar=quote, skipinitialspace=True)


def load_rows(text: Text, layout: Layout, columns: list[int], notes: list[str]) -> pd.DataFrame:
    """The cells of these columns, indexed by line. Quotes count, or do not, whichever makes sense of the file."""
    check_size(text.line_count - layout.start, len(columns))

    def attempt(quote: str) -> pd.DataFrame:
        with text.lines() as lines, _long_fields():
            return _gather(itertools.islice(lines, layout.start, None), layout._replace(quote=quote), columns, notes)

    if not layout.quote:
        with suppress(InputError):  # a program that saved the file again may have added quotes
            return attempt("")
    try:
        return attempt(layout.quote or '"')
    except _StrayQuote as stray:
        fault = f"Line {stray} has a quote that is not closed within its cell"
    if not layout.quoted_header:
        with suppress(InputError):
            frame = attempt("")
            notes.append(f"{fault}, so all quotes were read as ordinary characters.")
            return frame
    raise InputError(f"{fault}, and would swallow other cells. Remove it, or close it.")


@contextmanager
def _long_fields() -> Iterator[None]:
    limit = csv.field_size_limit(_MAX_FIELD)
    try:
        yield
    finally:
        csv.field_size_limit(limit)


def _gather(lines: Iterator[str], layout: Layout, columns: list[int], notes: list[str]) -> pd.DataFrame:
    """Blocks of plain lines are split at once. From the first that is not plain, the rest go a row at a time."""
    tables = []
    plain_rows = 0
    while True:
        block = list(itertools.islice(lines, _LINES_IN_A_BLOCK))
        table = _split_plain(block, layout, columns)
        if table is None:
            break
        tables.append(table)
        plain_rows += len(block)
    rest = layout._replace(start=layout.start + plain_rows)
    table, numbers = _split_by_row(itertools.chain(block, lines), rest, columns, notes)
    index = np.concatenate([layout.start + 1 + np.arange(plain_rows), numbers])
    return pd.DataFrame(np.concatenate([*tables, table]), index=index, columns=columns, dtype=object, copy=False)


def _split_plain(block: list[str], layout: Layout, columns: list[int]) -> np.ndarray | None:
    """The (line, column) cells. None unless each line is a row of the header's width that needs no closer look."""
    cells = _cells_and_line_ends(block, layout)
    stride = len(layout.names) + 1
    if not block or len(cells) != stride * len(block) or cells[stride - 1 :: stride].count("\n") != len(block):
        return None
    first_cells = "\n".join(["", *cells[::stride], ""])
    blank_comment_or_header = ("\n\n", "\n ", "\n#", f"\n{layout.names[0]}\n")
    quote_left_open = cells[-2].endswith("\n")
    if quote_left_open or any(start in first_cells for start in blank_comment_or_header):
        return None
    return np.array([cells[column::stride] for column in columns], object).T


def _cells_and_line_ends(block: list[str], layout: Layout) -> list[str]:
    """All cells in one list, with a line break as a cell of its own after each row."""
    separator = layout.separator
    text = "".join(block)
    if separator != " " and not any(special in text for special in (f"{separator} ", *layout.quote)):
        return text.replace("\n", f"{separator}\n{separator}").split(separator)[:-1]
    cells: list[str] = []
    with suppress(csv.Error):  # the cells then fall short, and the line is named when it is read again
        for row in split(block, separator, layout.quote):
            cells += row
            cells.append("\n")
    return cells


def _split_by_row(
    lines: Iterable[str], layout: Layout, columns: list[int], notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The (row, column) cells, and the line on which each row starts."""
    reader = split(lines, layout.separator, layout.quote)
    odd_rows = _OddRows(layout)
    # With one index, itemgetter would give a cell and not a sequence.
    pick = operator.itemgetter(*columns) if len(columns) > 1 else operator.itemgetter(slice(columns[0], columns[0] + 1))
    cells: list[str] = []
    numbers: list[int] = []
    width = len(layout.names)
    first_name = layout.names[0]
    start = last_line = layout.start
    try:
        for row in reader:
            line = last_line + 1
            last_line = start + reader.line_num
            # This loop may run for millions of rows, so the test is written out here.
            if (
                len(row) != width
                or last_line > line
                or row[0][:1] in " #"  # blank, or a comment
                or row[0] == first_name
                or row[-1][-1:] == "\n"  # a quote that runs to the end of the file
            ):
                row = odd_rows.mended(row, line, last_line)
                if not row:
                    continue
            cells.extend(pick(row))
            numbers.append(line)
    except csv.Error:
        raise _StrayQuote(last_line + 1) from None
    notes += odd_rows.notes()
    return np.array(cells, object).reshape(-1, len(columns)), np.array(numbers, int)


class _OddRows:
    """Judges the rows that may not be plain data, and keeps a tally for the user."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._named_width = max(index + 1 for index, name in enumerate(layout.names) if name)
        self._header = [name for name in layout.names if name]
        self._skipped: list[int] = []
        self._short: list[int] = []
        self._tall: list[tuple[int, int]] = []

    def mended(self, row: list[str], line: int, last_line: int) -> list[str]:
        """The row at the header's width; or empty, if it is to be skipped."""
        width, separator = len(self._layout.names), self._layout.separator
        if any("\n" in cell for cell in row) and _swallows(row, width, separator, breaks=last_line - line):
            raise _StrayQuote(line)
        if last_line - line > 2:
            self._tall.append((line, last_line))
        filled = [cell for cell in map(tidy, row) if cell]
        if not filled:
            return []
        is_comment = filled[0].startswith(("#", "```")) and (len(filled) == 1 or len(row) != width) and width > 1
        if is_comment or filled == self._header:
            self._skipped.append(line)
            return []
        is_short = len(row) < self._named_width
        may_end_early = self._layout.quote and separator != " "
        if any(cell.strip() for cell in row[width:]) or (is_short and not may_end_early):
            raise InputError(
                f"Line {line} has {len(row)} cells, but the header has {width}: {separator.join(row)[:80]!r}. "
                f"Put quotes round cells that hold {separator!r}, or give separator= if that is not it."
            )
        if is_short:
            self._short.append(line)
        return row + [""] * (width - len(row))

    def notes(self) -> Iterator[str]:
        if self._skipped:
            yield (
                f"Skipped {len(self._skipped):,} comment(s) or repeated header(s), "
                f"the first on line {self._skipped[0]}."
            )
        if self._tall:
            first, last = self._tall[0]
            yield f"Lines {first} to {last} are one row, held together by quotes. Check that they should be."
        if self._short:
            yield (
                f"{len(self._short):,} line(s) end early, the first being line {self._short[0]}. Their last cells "
                "were read as blank: check that the file is whole."
            )


def _swallows(row: list[str], width: int, separator: str, breaks: int) -> bool:
    """Whether a quoted cell with line breaks is really several rows, or runs to the end of the file."""
    if len(row) != width or sum(cell.count("\n") for cell in row) > breaks:
        return True
    for index, cell in enumerate(row):
        counts = [part.count(separator) for part in cell.split("\n")]
        ends_one_row_and_starts_another = (counts[0], counts[-1]) == (width - 1 - index, index)
        holds_whole_rows = width > 2 and set(counts[1:-1]) == {width - 1}
        if len(counts) > 1 and width > 1 and (ends_one_row_and_starts_another or holds_whole_rows):
            return True
    return False
