"""How common each category of a mark is, for pictures and summaries that have room for only some."""

import numpy as np
import xarray as xr

from mpxr.events import categories, category_codes


def category_sizes(events: xr.Dataset, mark: str) -> np.ndarray:
    """The number of events for each code. A missing mark counts for none."""
    codes = category_codes(events, mark)
    return np.bincount(codes[codes >= 0], minlength=len(categories(events, mark)))


def commonest_first(events: xr.Dataset, mark: str) -> np.ndarray:
    """The categories' codes."""
    return np.argsort(-category_sizes(events, mark), kind="stable")
