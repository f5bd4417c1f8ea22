"""Numbers that are probably no measurement but a code for having none, such as -9 or 999."""

import re

import numpy as np

from mpxr.domain.crs import Floats

_NINES = re.compile(r"9{2,}(?:\.9+)?")
# Surveys tell reasons apart by -7, -8 and -9. The last are the least numbers that 16 and 32 bits hold.
_NEGATIVE_CODE = re.compile(r"-(?:([789])\1*(?:\.\1+)?|9+[78]|1|3276[78]|214748364[78])")
_ABSURD = 1e30
_MOST_CODES = 3


def note_codes(values: Floats, name: str, notes: list[str]) -> None:
    """Name the codes among a mark's known values, with their counts."""
    distinct, counts = np.unique(values, return_counts=True)
    is_code = _negative_codes(distinct, counts)
    is_code[0] |= _stands_apart(-distinct[::-1])
    is_code[-1] |= _stands_apart(distinct)
    if is_code.any():
        found = " and ".join(
            f"{code:.10g} in {count:,} row(s)" for code, count in zip(distinct[is_code], counts[is_code], strict=True)
        )
        codes = ", ".join(f"{code:.17g}" if abs(code) > _ABSURD else f"{code:.10g}" for code in distinct[is_code])
        notes.append(
            f"Column {name!r} holds {found}, unlike its other values, and this was read as a number. "
            f"If it stands for no value, give missing=[{codes}]."
        )


def _negative_codes(distinct: Floats, counts: np.ndarray) -> np.ndarray:
    """The negative values of a column that otherwise has none, if each is written as codes are."""
    negative = distinct < 0
    only_codes = negative.sum() <= _MOST_CODES and all(
        _NEGATIVE_CODE.fullmatch(f"{value:.10g}") for value in distinct[negative]
    )
    # A lone -1, or one beside nothing but 0 and 1, is as likely to be real.
    doubtful = distinct[negative].tolist() == [-1] and (counts[0] == 1 or set(distinct) <= {-1, 0, 1})
    return negative & only_codes & (not doubtful)


def _stands_apart(ascending: Floats) -> bool:
    """Whether the last value is all nines and over twice the one before, or is absurd."""
    last = ascending[-1]
    return bool(last > _ABSURD or (_NINES.fullmatch(f"{last:.10g}") and (ascending[:-1] < last / 2).all()))
