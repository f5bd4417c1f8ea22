"""Which columns of a table hold the coordinates, judged by their names and their first values."""

from mpxr.events.columns.choice import Columns, Search, choose_columns, recognise
from mpxr.events.columns.preview import PREVIEW_ROWS, Preview

__all__ = ["PREVIEW_ROWS", "Columns", "Preview", "Search", "choose_columns", "recognise"]
