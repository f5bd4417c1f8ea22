"""Finding the header among titles and notes."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from mpxr.events.columns import recognise
from mpxr.io.reading.names import key_of, tidy

SEARCHED_ROWS = 200
EMPTY = "It is empty. Give a table with a header and a row for each event."
Rows = Sequence[Sequence[object]]
_ROWS_COMPARED = 30
_NUMERIC = re.compile(r"[-+−]?[.,]?\d[-\d.,:/ eE+]*")


class Score(NamedTuple):
    """How like a header a row is. Scores compare field by field."""

    convincing: bool
    roles: int
    """Its cells that name a coordinate, or a column that the user asked for."""
    words: int
    """Its cells that are not numbers."""
    fit: float
    """The share of the rows below that are about as wide."""


class Header(NamedTuple):
    score: Score
    position: int
    names: list[str]


def find_header(rows: Rows, named: Sequence[str]) -> Header | None:
    """The row that names most coordinates, and is as wide as the rows below it."""
    texts = [["" if cell is None else tidy(str(cell)) for cell in row] for row in rows]
    wanted = {key_of(name) for name in named}
    best = None
    for position, names in enumerate(texts):
        if not any(names):
            continue
        if names[0].startswith("#"):  # as NumPy writes it
            names = [names[0].lstrip("# ") or "#", *names[1:]]
        below = [row for row in texts[position + 1 : position + 1 + _ROWS_COMPARED] if any(row)]
        header = Header(_score(names, below, wanted), position, names)
        if best is None or header.score > best.score:
            best = header
        if _data_follow(header, below):
            break
    return best


def _score(names: list[str], below: list[list[str]], wanted: set[str]) -> Score:
    width = _width(names)
    fitting = [_width(row) <= len(names) and 2 * len(row) > width for row in below]
    fit = sum(fitting) / len(fitting) if fitting else 1.0
    roles = len({*recognise(names).values(), *(name for name in names if key_of(name) in wanted)})
    return Score(roles > 0 and fit >= 0.5, roles, _count_words(names), fit)


def _data_follow(header: Header, below: list[list[str]]) -> bool:
    """Whether this is so plainly the header that no later row can be."""
    score, width = header.score, _width(header.names)
    if not score.convincing or score.roles < 2 or len(below) < 2 or score.words < width:
        return False
    return all(_width(row) <= width for row in below) and _count_words(below[0]) < score.words


def _count_words(row: Sequence[str]) -> int:
    return sum(bool(cell) and not _NUMERIC.fullmatch(cell) for cell in row)


def _width(row: Sequence[str]) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def note_skipped(rows: Rows, notes: list[str]) -> None:
    """Say what stood above the header."""
    lines = [" ".join(str(cell).strip() for cell in row if cell is not None).strip() for row in rows]
    filled = [line for line in lines if line]
    if filled:
        notes.append(f"Skipped {len(filled)} line(s) above the header, starting with {filled[0][:60]!r}.")


def column_of(rows: Rows, position: int) -> list[object]:
    """The cells of one column, from those rows that reach it."""
    return [row[position] for row in rows if position < len(row)]
