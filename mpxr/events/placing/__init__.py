"""Putting a table's x and y on the map: their CRS, and the columns and codes that change what they mean."""

from mpxr.events.placing.mixups import check_against_crs
from mpxr.events.placing.placed import Placed, companion_columns, place_rows

__all__ = ["Placed", "check_against_crs", "companion_columns", "place_rows"]
