"""Public downloads that are lists of records, of which not all are events.

In these, a record with no place or no date is normal, and is left out. In any other table it is a slip, and an error.
"""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from mpxr.domain.units import METRES, length_unit
from mpxr.io.reading.names import key_of
from mpxr.io.reading.source import Source

UNCERTAINTY = "coordinateUncertaintyInMeters"


class Flag(NamedTuple):
    """A column that sets some records apart."""

    column: str
    values: tuple[str, ...]
    """As `key_of` spells them."""
    meaning: str
    excludes: bool = True
    """Whether those records are left out, or only counted."""

    def rows(self, column: pd.Series) -> pd.Series:
        flagged = [value for value in column.dropna().unique() if key_of(str(value)) in self.values]
        return column.isin(flagged)


class Download(NamedTuple):
    signatures: Sequence[set[str]]
    """It has all the columns of one of these."""
    flag: Flag | None = None


DARWIN_CORE = Download(
    [{"gbifID"}, {"occurrenceStatus"}, {"decimalLatitude", "occurrenceID"}, {"decimalLatitude", "basisOfRecord"}],
    Flag("occurrenceStatus", ("absent", "notdetected"), "absence(s)"),
)
MOVEBANK = Download(
    [
        {"location-long", "location-lat"},
        {"visible", "individual-local-identifier"},
        {"visible", "tag-local-identifier"},
    ],
    Flag(
        "visible", ("false", "f", "0", "0.0", "no", "falsch", "faux", "falso"), "outlier(s), whose 'visible' is false,"
    ),
)
INATURALIST = Download(
    [{"observed_on", "quality_grade"}, {"latitude", "coordinates_obscured"}],
    Flag(
        "coordinates_obscured",
        ("true", "t", "1", "1.0"),
        "have 'coordinates_obscured': each was published at a random place within 0.2° of the true one",
        excludes=False,
    ),
)
STORM_EVENTS = Download([{"BEGIN_LAT", "EVENT_ID"}])
_DOWNLOADS = (DARWIN_CORE, MOVEBANK, INATURALIST, STORM_EVENTS)


def download_of(source: Source) -> Download | None:
    if source.is_darwin_core:
        return DARWIN_CORE
    keys = set(map(_column_key, source.names))
    for download in _DOWNLOADS:
        if any(set(map(_column_key, signature)) <= keys for signature in download.signatures):
            return download
    return None


def _column_key(name: str) -> str:
    """R turns the hyphens and spaces of a name into full stops."""
    return key_of(name.replace(".", ""))


def uncertainty_widths(uncertainty: pd.Series, units: str | None) -> pd.Series:
    """Darwin Core's uncertainty is a radius in metres; a precision is a full width in the events' units."""
    return 2 * uncertainty.astype(float) / METRES.get(length_unit(units or "km"), float("nan"))
