"""Numbers that are probably no measurement but a code for having none, such as -9 or 999."""

import re

import numpy as np
import xarray as xr

from mpxr._errors import warn
from mpxr.domain.crs import Floats
from mpxr.events.layout import covariate_columns

_NINES = re.compile(r"9{2,}(?:\.9+)?")
# Surveys tell reasons apart by -7, -8 and -9. The last are the least numbers that 16 and 32 bits hold.
_NEGATIVE_CODE = re.compile(r"-(?:([789])\1*(?:\.\1+)?|9+[78]|1|3276[78]|214748364[78])")
_ABSURD = 1e30
_MOST_CODES = 3


def note_codes(values: Floats, name: str, notes: list[str]) -> None:
    """Name the codes among the known values of a file's column, with their counts."""
    codes = _codes_among(values)
    if codes:
        notes.append(f"{_described(codes, name)} If it stands for no value, give missing=[{', '.join(codes)}].")


def warn_of_codes(events: xr.Dataset) -> None:
    """The same for the marks and covariates of a table in memory, which its owner can mend."""
    for name in [*events.data_vars, *covariate_columns(events)]:
        warn_of_codes_in(events.variables[name].values, str(name))


def warn_of_codes_in(values: np.ndarray, name: str) -> None:
    codes = _codes_among(values[np.isfinite(values)]) if values.dtype.kind in "if" else {}
    if codes:
        warn(f"{_described(codes, name)} If it stands for no value, replace it with NaN.")


def _described(codes: dict[str, int], name: str) -> str:
    found = " and ".join(f"{code} in {count:,} row(s)" for code, count in codes.items())
    return f"Column {name!r} holds {found}, unlike its other values, and this was read as a number."


def _codes_among(values: Floats) -> dict[str, int]:
    """Each as it is written, with its count."""
    if not len(values):
        return {}
    distinct, counts = np.unique(values, return_counts=True)
    is_code = _negative_codes(distinct, counts)
    is_code[0] |= _last_stands_apart(-distinct[::-1])
    is_code[-1] |= _last_stands_apart(distinct)
    codes = [repr(code).removesuffix(".0") for code in distinct[is_code].tolist()]
    return dict(zip(codes, counts[is_code].tolist(), strict=True))


def _negative_codes(distinct: Floats, counts: np.ndarray) -> np.ndarray:
    """The negative values of a column that otherwise has none, if each is written as codes are, or stands apart."""
    negative = distinct < 0
    values = distinct[negative]
    if len(values) == 1 and counts[0] > 1 and len(distinct) > 2 and -values[0] > distinct[-1]:
        return negative
    only_codes = len(values) <= _MOST_CODES and all(_NEGATIVE_CODE.fullmatch(f"{value:.10g}") for value in values)
    # A lone -1, or one beside nothing but 0 and 1, is as likely to be real.
    doubtful = only_codes and values.tolist() == [-1] and (counts[0] == 1 or np.isin(distinct, (-1, 0, 1)).all())
    return negative & only_codes & (not doubtful)


def _last_stands_apart(ascending: Floats) -> bool:
    """Whether it is all nines and over twice the value before, or is absurd."""
    last = ascending[-1]
    far_above = len(ascending) > 1 and ascending[-2] < last / 2
    return bool(last > _ABSURD or (far_above and _NINES.fullmatch(f"{last:.10g}")))
