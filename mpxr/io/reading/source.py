"""What every format offers the reader, the options that settle ambiguity, and the limits."""

import itertools
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import pandas as pd

from mpxr._errors import InputError
from mpxr.events.columns import PREVIEW_ROWS, Preview

MAX_ROWS = 10_000_000
MAX_CELLS = 40_000_000
"""In the columns that are used. Each is a Python string until its column is typed."""
MAX_UNPACKED_BYTES = 2 * 2**30
"""For what is held whole: workbooks, GeoJSON, XML and the used columns of Parquet."""
STORAGE_ERRORS = (OSError, EOFError, zipfile.BadZipFile, zlib.error)
"""What reading the bytes of a damaged file or archive raises."""


@dataclass(frozen=True)
class Options:
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    date_format: str | None = None
    missing: tuple[str, ...] | None = None
    sheet: str | int | None = None
    layer: str | None = None
    named: tuple[str, ...] = ()
    """The columns that the user named, which help to find the header."""

    def __post_init__(self) -> None:
        for name, choices in (("decimal", (".", ",")), ("date_order", ("dmy", "mdy", "ymd"))):
            if getattr(self, name) not in (None, *choices):
                raise InputError(f"{name}={getattr(self, name)!r} is not a choice. Use one of {choices}.")
        if self.separator is not None and (len(str(self.separator)) != 1 or self.separator in '"\r\n'):
            raise InputError(
                f"separator={self.separator!r} is not a choice. Give one character, such as ';', or 'tab'."
            )


@dataclass
class Source:
    """A table whose column names are known, and whose values are not yet read."""

    names: list[str]
    load: Callable[[list[int]], pd.DataFrame]
    """The columns at these positions, labelled by position. The index holds the numbers that the user sees."""
    peek: Callable[[int], Iterable[object]]
    """The first values of the column at this position, at little cost."""
    options: Options
    """The user's, with what the file says of itself, such as a workbook's date system."""
    place: str = "row"
    """What the numbers in the index count."""
    geometry: Callable[[], pd.Series] | None = None
    typed: bool = False
    """Whether the format has types, so that text in a mark was meant as text."""
    separator: str | None = None
    is_darwin_core: bool = False
    notes: list[str] = field(default_factory=list)
    """What was inferred or skipped, for the user to check."""

    @property
    def preview(self) -> Preview:
        return Preview(
            list(dict.fromkeys(name for name in self.names if name)),
            lambda name: itertools.islice(self.peek(self.names.index(str(name))), PREVIEW_ROWS),
            has_points=self.geometry is not None,
        )


@contextmanager
def library_errors() -> Iterator[None]:
    """Round a library's reading of a file, where these errors mean damage. Anywhere else they are a fault of ours."""
    try:
        yield
    except (InputError, PermissionError):
        raise
    except (*STORAGE_ERRORS, ValueError, KeyError, SyntaxError, RuntimeError) as error:
        raise damaged(error) from error


def damaged(error: Exception) -> InputError:
    return InputError(f"It is truncated, damaged or in another format ({error}). Download or export it again.")


def check_size(rows: int, columns: int = 1) -> None:
    if rows > MAX_ROWS:
        raise InputError(
            f"It has more than {MAX_ROWS:,} rows, the limit for a file. Take a sample, or read it with pandas and "
            "pass the table to as_events."
        )
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{rows:,} rows of {columns} columns are past the limit of {MAX_CELLS:,} cells. Name fewer marks."
        )


def check_unpacked(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"It unpacks to {size / 2**30:,.1f} GB, past the limit of {MAX_UNPACKED_BYTES / 2**30:g} GB for its "
            "format. Save only the rows and columns that you need, or use CSV."
        )


def choose_one(names: Sequence[str], asked: str | int | None, option: str) -> str:
    """The sheet, layer or archived file to read, by its name or its position."""
    if asked is None and len(names) == 1:
        return names[0]
    if asked in names:
        return str(asked)
    if str(asked).isdecimal() and int(str(asked)) < len(names):
        return names[int(str(asked))]
    cause = "It holds several tables" if asked is None else f"It has no {option} {asked!r}"
    raise InputError(f"{cause}. Choose from {list(names)!r:.400} with {option}=.")
