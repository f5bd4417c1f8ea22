"""CSV, TSV and their relatives: finding the separator and the header."""

import re
from typing import NamedTuple

from mpxr._errors import InputError
from mpxr.io.reading.formats.encoding import Opener, Text, open_text
from mpxr.io.reading.formats.header import EMPTY, SEARCHED_ROWS, Header, column_of, find_header, note_skipped
from mpxr.io.reading.formats.rows import Layout, load_rows, split
from mpxr.io.reading.names import tidy
from mpxr.io.reading.source import Options, Source

_SEPARATORS = ",;\t| "
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.I)
_TALLEST_HEADER = 4


class _Candidate(NamedTuple):
    """The first lines under one separator."""

    separator: str
    header: Header
    rows: list[list[str]]


def open_delimited(opener: Opener, options: Options) -> Source:
    notes: list[str] = []
    text = open_text(opener, options.encoding, notes)
    return delimited_source(text, _detect_layout(text.head(SEARCHED_ROWS), options, notes), options, notes)


def delimited_source(text: Text, layout: Layout, options: Options, notes: list[str]) -> Source:
    """The table in a text whose layout is known."""
    first_rows = split_each(text.head(layout.start + SEARCHED_ROWS)[layout.start :], layout.separator, layout.quote)
    return Source(
        layout.names,
        load=lambda columns: load_rows(text, layout, columns, notes),
        peek=lambda column: column_of(first_rows, column),
        options=options,
        place="line",
        separator=layout.separator,
        notes=notes,
    )


def split_each(lines: list[str], separator: str, quote: str = '"') -> list[list[str]]:
    """A line at a time, so that a stray quote in a title cannot hide the header."""
    rows = [next(split([line.rstrip("\n")], separator, quote), []) for line in lines]
    if separator == " ":
        rows = [row[1:] if row[:1] == ["#"] else row for row in rows]
    return [[cell.rstrip("\n") for cell in row] for row in rows]


def _detect_layout(head: list[str], options: Options, notes: list[str]) -> Layout:
    given = options.separator
    hint = _EXCEL_HINT.fullmatch(head[0])
    if hint:
        head = ["\n", *head[1:]]
        given = given or hint[1]
    separator, header, rows = _best_candidate(head, given, options.named)
    line = head[header.position]
    if not header.score.words:
        raise InputError(f"It starts with numbers, {line[:60]!r}. Add a line that names the columns.")
    note_skipped(rows[: header.position], notes)

    names, height = header.names, 1
    if line.count('"') % 2:  # a spreadsheet's header cell may hold a line break
        reader = split(head[header.position :], separator)
        joined = [tidy(name) for name in next(reader)]
        if reader.line_num <= _TALLEST_HEADER and len(joined) >= len(names):
            names, height = joined, reader.line_num
    start = header.position + height
    never_quotes = separator == "\t" and "gbifID" in names and '"gbifID"' not in "".join(head[:start])
    return Layout(separator, names, start, "" if never_quotes else '"', quoted_header='"' in head[start - 1])


def _best_candidate(head: list[str], given: str | None, named: tuple[str, ...]) -> _Candidate:
    candidates: list[_Candidate] = []
    for separator in given or _SEPARATORS:
        last_resort = separator == " " and not given  # spaces split titles and names too
        if last_resort and any(each.header.score.convincing for each in candidates):
            break
        rows = split_each(head, separator)
        header = find_header(rows, named)
        if header and (header.score.convincing or not last_resort):
            candidates.append(_Candidate(separator, header, rows))
    if not candidates:
        raise InputError(EMPTY)
    return max(candidates, key=lambda candidate: candidate.header.score)
