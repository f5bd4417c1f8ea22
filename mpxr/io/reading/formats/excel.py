"""Excel workbooks."""

import datetime
import itertools
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from mpxr._errors import InputError, import_extra
from mpxr.io.reading.formats.header import EMPTY, SEARCHED_ROWS, column_of, find_header, note_skipped
from mpxr.io.reading.names import tidy
from mpxr.io.reading.source import Options, Source, check_size, choose_one, library_errors

if TYPE_CHECKING:
    from openpyxl import Workbook


def open_excel(path: Path, options: Options) -> Source:
    with _workbook(path) as book:
        titles = [sheet.title for sheet in book.worksheets]
        if options.sheet is not None:
            titles = [choose_one(titles, options.sheet, "sheet")]
        heads = {title: list(itertools.islice(_rows(book, title), SEARCHED_ROWS)) for title in titles}
        if options.date_format == "excel" and book.epoch.year == 1904:  # as Excel for the Mac once counted
            options = replace(options, date_format="excel_1904")

    found = {title: find_header(head, options.named) for title, head in heads.items()}
    headers = {title: header for title, header in found.items() if header}
    if not headers:
        raise InputError(EMPTY)
    convincing = [title for title, header in headers.items() if header.score.convincing]
    title = choose_one(convincing or list(headers), None, "sheet")
    head, header = heads[title], headers[title]
    notes: list[str] = []
    if len(headers) > 1:
        notes.append(f"Read the sheet {title!r}, the only one with coordinates. Choose another with sheet=.")
    note_skipped(head[: header.position], notes)
    start = header.position + 1
    return Source(
        header.names,
        load=lambda columns: _load(path, title, start, columns),
        peek=lambda column: column_of(head[start:], column),
        options=options,
        notes=notes,
    )


def _load(path: Path, title: str, start: int, columns: list[int]) -> pd.DataFrame:
    rows = {}
    with _workbook(path) as book:
        for number, row in itertools.islice(enumerate(_rows(book, title), 1), start, None):
            check_size(number, len(columns))
            if any(cell is not None and tidy(str(cell)) for cell in row):
                rows[number] = [_plain(row[index]) if index < len(row) else None for index in columns]
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=columns, dtype=object)


@contextmanager
def _workbook(path: Path) -> Iterator["Workbook"]:
    openpyxl = import_extra("openpyxl", "tables", "Reading Excel")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and the like
        with library_errors():
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield book


def _rows(book: "Workbook", title: str) -> Iterator[tuple[object, ...]]:
    with library_errors():
        sheet = book[title]
        sheet.reset_dimensions()  # some programs state too few rows, and the rest would be left out
        yield from sheet.iter_rows(values_only=True)


def _plain(cell: object) -> object:
    """Numbers stay numbers, whatever the locale. The rest becomes text that cannot be misread."""
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat().removesuffix("T00:00:00")
    return str(cell) if isinstance(cell, bool | datetime.timedelta) else cell
