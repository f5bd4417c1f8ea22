"""Excel workbooks."""

import datetime
import itertools
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from mpxr._errors import InputError, import_extra
from mpxr.io.reading.header import SEARCHED_ROWS, find_header, note_skipped, tidy
from mpxr.io.reading.source import Options, Source, check_size, choose_one


def open_excel(path: Path, options: Options) -> Source:
    notes: list[str] = []
    with _workbook(path) as book:
        titles = [sheet.title for sheet in book.worksheets]
        if options.sheet is not None:
            titles = [choose_one(titles, options.sheet, "sheet")]
        heads = {title: list(itertools.islice(_rows(book[title]), SEARCHED_ROWS)) for title in titles}
    headers = {title: header for title, head in heads.items() if (header := find_header(head, options.named))}
    if not headers:
        raise InputError("It is empty. Give a table with a header and a row for each event.")
    title = choose_one([title for title, found in headers.items() if found.convincing] or list(headers), None, "sheet")
    header = headers[title]
    if len(headers) > 1:
        notes.append(f"Read the sheet {title!r}, the only one with coordinates. Choose another with sheet=.")
    note_skipped(heads[title][: header.position], notes)

    def load(columns: list[int]) -> pd.DataFrame:
        rows = {}
        with _workbook(path) as book:
            for number, row in itertools.islice(enumerate(_rows(book[title]), 1), header.position + 1, None):
                check_size(number, len(columns))
                if any(cell is not None and tidy(str(cell)) for cell in row):
                    rows[number] = [_plain(row[index]) if index < len(row) else None for index in columns]
        return pd.DataFrame(list(rows.values()), index=list(rows), columns=columns, dtype=object)

    return Source(header.names, load, notes=notes)


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    openpyxl = import_extra("openpyxl", "tables", "Reading Excel")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and the like
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
            yield book


def _rows(sheet: Any) -> Iterator[tuple]:
    sheet.reset_dimensions()  # some programs state too few rows, and the rest would be left out
    return sheet.iter_rows(values_only=True)


def _plain(cell: Any) -> Any:
    """Numbers stay numbers, whatever the locale. The rest becomes text that cannot be misread."""
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat().removesuffix("T00:00:00")
    return str(cell) if isinstance(cell, bool | datetime.timedelta) else cell
