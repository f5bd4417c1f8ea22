"""Find the codes for no data that a raster uses without declaring them."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from mpxr._errors import warn
from mpxr.domain.rasters.packing import Packing

_ENORMOUS = 1e30  # beyond any measurement; the ends of float32 and NetCDF's own fill are past it
_USUAL_CODES = (-999, -9999, -99999, -999999, -999.9, -9999.9, -32767, -32768, -2147483647, -2147483648, -1e20)
_USUAL_HIGH_CODES = (9999, 99999, 32767, 65535, 2147483647, 4294967295, 1e15, 1e20)
_MOST_INVALID_CODES = 16


@dataclass
class _Tally:
    """What a pass over the stored numbers found, apart from those that are declared to be no data."""

    suspects: Counter[float] = field(default_factory=Counter)
    invalid: Counter[float] = field(default_factory=Counter)
    """Those outside the valid range, until there are too many kinds to be codes."""
    least: float = np.inf
    greatest: float = -np.inf
    are_whole: bool = True


def checked(packing: Packing, blocks: Iterable[np.ndarray], role: str, *, is_as_read: bool, are_codes: bool) -> Packing:
    """The packing with the undeclared codes added, and without any attribute that the numbers have outlived.

    Arithmetic keeps an array's attributes and drops its encoding. Without that, `is_as_read` is false.
    """
    tally = _tally(packing, blocks)
    if packing.is_scaled and not packing.is_unpacked and not tally.are_whole:
        doubt = (
            f"{role} has the attributes scale_factor={packing.scale:g} and add_offset={packing.offset:g}, but its "
            "values are not whole"
        )
        if not is_as_read:
            warn(f"{doubt}, so they are taken as already unpacked. Drop the attributes, or apply them.")
            return replace(packing, scale=1.0, offset=0.0, valid=(-np.inf, np.inf))
        if packing.stored_type.kind != "f":  # resampled, or else unpacked in place
            warn(f"{doubt}, as they were in its file. The attributes were applied: drop them if that was done already.")
    if not is_as_read and tally.invalid:
        if len(tally.invalid) > _MOST_INVALID_CODES or tally.least > tally.greatest:
            packing = replace(packing, valid=(-np.inf, np.inf))
        else:
            warn(f"{role} has {_listed(tally.invalid)}, outside the valid range in its attributes. They count as gaps.")
    codes = Counter({code: count for code, count in tally.suspects.items() if _stands_apart(code, tally, are_codes)})
    if codes:
        warn(
            f"{role} has {_listed(codes)}, which looks like a code for no data though none is declared. They count as "
            "gaps. If they are real values, give the raster a valid_range attribute that holds them."
        )
    return replace(packing, no_data=(*packing.no_data, *codes))


def _tally(packing: Packing, blocks: Iterable[np.ndarray]) -> _Tally:
    tally = _Tally()
    for block in blocks:
        stored = packing.stored(block)
        stored = stored[~packing.is_no_data(stored)]
        is_invalid = packing.is_invalid(stored)
        if len(tally.invalid) <= _MOST_INVALID_CODES:
            tally.invalid.update(_counts(stored[is_invalid], most=_MOST_INVALID_CODES + 1))
        is_suspect = _is_suspect(stored, packing)
        tally.suspects.update(_counts(stored[is_suspect]))
        ordinary = stored[~(is_suspect | is_invalid)]
        if ordinary.size:
            tally.least = min(tally.least, float(ordinary.min()))
            tally.greatest = max(tally.greatest, float(ordinary.max()))
        if packing.is_scaled and stored.dtype.kind == "f":
            tally.are_whole &= bool((stored[~is_suspect] == np.round(stored[~is_suspect])).all())
    return tally


def _is_suspect(stored: np.ndarray, packing: Packing) -> np.ndarray:
    """Numbers that are often codes. On a side where the raster states its valid range, that decides."""
    codes = np.array([*_USUAL_CODES, *_USUAL_HIGH_CODES], float)
    if packing.stored_type.itemsize == 1:
        codes = np.array([-128.0, 255.0])
    is_suspect = np.isin(stored, [codes, codes.astype(np.float32)]) | (np.abs(stored.astype(float)) >= _ENORMOUS)
    return is_suspect & np.where(stored < 0, np.isinf(packing.valid[0]), np.isinf(packing.valid[1]))


def _stands_apart(code: float, tally: _Tally, are_codes: bool) -> bool:
    """Whether a suspect is further from the ordinary numbers than they are from each other."""
    if abs(code) >= _ENORMOUS:
        return True
    spread = tally.greatest - tally.least
    if code < 0:
        return tally.least >= 0 or tally.least - code > spread
    # 255 may well be a category, or the "yes" of a raster that has two values.
    return not are_codes and 0 < spread < code - tally.greatest


def _counts(values: np.ndarray, most: int | None = None) -> dict[float, int]:
    distinct, counts = np.unique(values, return_counts=True)
    return dict(zip(distinct[:most].tolist(), counts[:most].tolist(), strict=True))


def _listed(counts: Counter[float]) -> str:
    return " and ".join(f"{count:,} cell{'s' * (count != 1)} of {code:.7g}" for code, count in counts.most_common(3))
