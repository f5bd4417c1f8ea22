"""CSV, TSV and their relatives.

Python's csv module does the splitting, since it gives the line of every fault; pandas skips or shifts silently.
"""

import csv
import io
import itertools
import operator
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd

from mpxr._errors import InputError
from mpxr.io.reading.encoding import Opener, survey
from mpxr.io.reading.header import SEARCHED_ROWS, Header, find_header, note_skipped, tidy
from mpxr.io.reading.source import Options, Source, check_size

_MAX_FIELD = 2**22  # room for a polygon as WKT


class _StrayQuote(Exception):
    """A quote that would swallow the rest of its row, or other rows. The argument is its line."""


def open_delimited(opener: Opener, options: Options) -> Source:
    notes: list[str] = []
    encoding, line_count = survey(opener, options.encoding, notes)

    @contextmanager
    def lines() -> Iterator[Iterator[str]]:
        limit = csv.field_size_limit(_MAX_FIELD)
        try:
            with io.TextIOWrapper(opener(), encoding) as file:
                text = itertools.chain([file.readline().lstrip("\ufeff")], file)
                yield (line.replace("\0", "") for line in text)  # fixed-width exports pad with these
        finally:
            csv.field_size_limit(limit)

    with lines() as text:
        head = [line[:20_000] for line in itertools.islice(text, SEARCHED_ROWS)]
    separator, header, start = _layout(head, options, notes)

    def load(columns: list[int]) -> pd.DataFrame:
        check_size(line_count - start, len(columns))

        def attempt(literal: bool) -> pd.DataFrame:
            with lines() as text:
                rows = _split(itertools.islice(text, start, None), separator, literal)
                return _gather(rows, header.names, columns, start, notes, literal)

        if separator == "\t" and "gbifID" in header.names and '"gbifID"' not in "".join(head[:start]):
            with suppress(InputError):  # GBIF never quotes, but a program that saved the file again may have
                return attempt(literal=True)
        try:
            return attempt(literal=False)
        except _StrayQuote as stray:
            fault = f"Line {stray} has a quote that is not closed within its cell"
            try:
                if '"' not in head[start - 1]:
                    frame = attempt(literal=True)
                    notes.append(f"{fault}, so all quotes were read as ordinary characters.")
                    return frame
            except InputError:
                pass
            raise InputError(f"{fault}, and would swallow other cells. Remove it, or close it.") from None

    return Source(header.names, load, "line", separator=separator, notes=notes)


def _split(lines: Iterable[str], separator: str, literal: bool = False) -> Any:
    if separator == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    quoting: Any = csv.QUOTE_NONE if literal else csv.QUOTE_MINIMAL
    return csv.reader(lines, delimiter=separator, quoting=quoting, skipinitialspace=True)


def _layout(head: list[str], options: Options, notes: list[str]) -> tuple[str, Header, int]:
    """The separator, the header, and the number of lines up to the data."""
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*\n', head[0], re.I)  # Excel's own hint
    if declared:
        head = ["\n", *head[1:]]
    given = options.separator or (declared and declared[1])
    found: list[tuple[str, Header, list[list[str]]]] = []
    for separator in given or ",;\t| ":
        # Spaces split titles and names too, so they are the last resort.
        if separator == " " and any(header.convincing for _, header, _ in found):
            break
        # A line at a time, so that a stray quote in a title cannot hide the header.
        rows: list[list[str]] = [next(_split([line.rstrip("\n")], separator), []) for line in head]
        rows = [[cell.rstrip("\n") for cell in row[separator == " " and row[:1] == ["#"] :]] for row in rows]
        if (header := find_header(rows, options.named)) and (separator != " " or given or header.convincing):
            found.append((separator, header, rows))
    if not found:
        raise InputError("It is empty. Give a table with a header and a row for each event.")
    separator, header, rows = max(found, key=lambda candidate: candidate[1].score)
    if not header.score[2]:
        raise InputError(f"It starts with numbers, {head[header.position][:60]!r}. Add a line that names the columns.")
    note_skipped(rows[: header.position], notes)
    start = header.position + 1
    if head[header.position].count('"') % 2:  # a spreadsheet's header cell may hold a line break
        reader = _split(head[header.position :], separator)
        names = [tidy(name) for name in next(reader)]
        if reader.line_num <= 4 and len(names) >= len(header.names):
            header, start = header._replace(names=names), header.position + reader.line_num
    return separator, header, start


def _gather(
    reader: Any, names: list[str], columns: list[int], start: int, notes: list[str], literal: bool
) -> pd.DataFrame:
    width, separator = len(names), reader.dialect.delimiter
    needed = max(index + 1 for index, name in enumerate(names) if name)
    pick = operator.itemgetter(*columns) if len(columns) > 1 else operator.itemgetter(slice(columns[0], columns[0] + 1))
    cells: list[str] = []
    numbers: list[int] = []
    skipped: list[int] = []
    short: list[int] = []
    tall: list[tuple[int, int]] = []
    end, first, last = start, names[0], width - 1
    try:
        for row in reader:
            line, end = end + 1, start + reader.line_num
            # Nearly every row takes the short way past this block.
            if len(row) != width or end > line or row[0][:1] in " #" or row[0] == first or row[last][-1:] == "\n":
                if any("\n" in cell for cell in row) and _swallows(row, width, separator, end - line):
                    raise _StrayQuote(line)
                if end - line > 2:
                    tall.append((line, end))
                filled = [cell for cell in map(tidy, row) if cell]
                if not filled:
                    continue
                comment = filled[0].startswith("#") and (len(filled) == 1 or len(row) != width) and width > 1
                if comment or filled == [name for name in names if name]:
                    skipped.append(line)
                    continue
                if any(cell.strip() for cell in row[width:]) or (len(row) < needed and (literal or separator == " ")):
                    raise InputError(
                        f"Line {line} has {len(row)} cells, but the header has {width}: {separator.join(row)[:80]!r}. "
                        f"Put quotes round cells that hold {separator!r}, or give separator= if that is not it."
                    )
                if len(row) < needed:
                    short.append(line)
                row = row + [""] * (width - len(row))
            cells.extend(pick(row))
            numbers.append(line)
    except csv.Error:
        raise _StrayQuote(end + 1) from None
    if skipped:
        notes.append(f"Skipped {len(skipped):,} comment(s) or repeated header(s), the first on line {skipped[0]}.")
    if tall:
        notes.append(
            f"Lines {tall[0][0]} to {tall[0][1]} are one row, held together by quotes. Check that they should be."
        )
    if short:
        notes.append(
            f"{len(short):,} line(s) end early, the first being line {short[0]}. Their last cells were read as blank: "
            "check that the file is whole."
        )
    table = np.array(cells, object).reshape(-1, len(columns))
    return pd.DataFrame(table, index=np.array(numbers, int), columns=columns, dtype=object, copy=False)


def _swallows(row: list[str], width: int, separator: str, breaks: int) -> bool:
    """Whether a quoted cell with line breaks is really several rows, or runs to the end of the file."""
    if len(row) != width or sum(cell.count("\n") for cell in row) > breaks:
        return True
    for index, cell in enumerate(row):
        counts = [part.count(separator) for part in cell.split("\n")]
        if len(counts) > 1 and width > 1 and (counts[0], counts[-1]) == (width - 1 - index, index):
            return True
    return False
