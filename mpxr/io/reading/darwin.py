"""Darwin Core, the columns of GBIF's downloads: not every record is an event."""

from collections.abc import Mapping, Sequence

import pandas as pd

from mpxr.domain.units import METRES, length_unit
from mpxr.io.reading.header import key_of

STATUS = "occurrenceStatus"
UNCERTAINTY = "coordinateUncertaintyInMeters"


def applies(names: Sequence[str]) -> bool:
    return not {"gbifid", STATUS.lower()}.isdisjoint(map(key_of, names))


def absences(status: pd.Series) -> pd.Series:
    """Records of having looked and found nothing."""
    return status.astype(object).fillna("").astype(str).str.strip().str.lower().isin(["absent", "notdetected"])


def note_left_out(rows: int, counts: Mapping[str, int], notes: list[str]) -> None:
    if parts := [f"{count:,} {what}" for what, count in counts.items() if count]:
        notes.append(f"Of {rows:,} records, {' and '.join(parts)} were left out.")


def widths(uncertainty: pd.Series, units: str | None) -> pd.Series:
    """The uncertainty is a radius in metres; a precision is a full width in the events' units."""
    return 2 * uncertainty.astype(float) / METRES.get(length_unit(units or "km"), float("nan"))
