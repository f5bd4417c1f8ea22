"""The argument `smoothing`: the least standard deviation of every component, in every direction.

It cuts the windowed kernel's prior. At a level whose precision P is Wishart(freedom, I / psi), a smoothing s keeps
the P whose largest eigenvalue is at most 1 / s^2. `mpxr._compiled.families.window.floor` samples under that prior.
"""

import datetime
import re
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.domain.units import METRES, SECONDS, length_unit, time_unit
from mpxr.model.validation import positive

Size = float | str | datetime.timedelta | np.timedelta64
Smoothing = Size | Sequence[Size] | Mapping[str, Size]

_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z_ -]*?)\s*", re.IGNORECASE)
_EXAMPLES = {"space": "200 m", "time": "30 days"}


def read_smoothing(smoothing: Smoothing | None, domain: Domain) -> dict[str, float]:
    """The least standard deviation in "space" and in "time", where one is given, in working units."""
    if smoothing is None:
        return {}
    if not isinstance(smoothing, Mapping):
        smoothing = _by_part(smoothing, domain)
    present = [part for part, there in (("space", domain.space), ("time", domain.clock)) if there]
    for part, size in smoothing.items():
        if part not in present:
            raise InputError(
                f"smoothing={size!r} is for {part!r}, but these events have only {' and '.join(map(repr, present))}. "
                f"Give a size such as {_EXAMPLES[present[0]]!r}."
            )
    return {part: _in_working_units(size, part, domain) for part, size in smoothing.items()}


def _by_part(smoothing: Size | Sequence[Size], domain: Domain) -> dict[str, Size]:
    """A size's unit tells whether it is for space or time. A plain number is for space, if there is any."""
    sizes = [smoothing] if isinstance(smoothing, str) or not isinstance(smoothing, Sequence) else smoothing
    by_part: dict[str, Size] = {}
    for size in sizes:
        _, unit = _number_and_unit(size)
        is_duration = (time_unit(unit) in SECONDS or time_unit(unit) == domain.time_units) if unit else not domain.space
        part = "time" if is_duration else "space"
        if part in by_part:
            raise InputError(
                f"smoothing={smoothing!r} has two sizes for {part}. Give one for each, as in ['200 m', '30 days']."
            )
        by_part[part] = size
    return by_part


def _number_and_unit(size: Size) -> tuple[float, str]:
    """The unit is empty for a plain number."""
    if isinstance(size, datetime.timedelta | np.timedelta64):
        try:
            seconds = size / np.timedelta64(1, "s") if isinstance(size, np.timedelta64) else size.total_seconds()
        except TypeError:  # months and years, which NumPy gives no length
            raise InputError(f"smoothing={size!r} has no fixed length. Give text such as '3 months'.") from None
        return positive(float(seconds), "smoothing"), "second"
    match = _NUMBER_AND_UNIT.fullmatch(size) if isinstance(size, str) else None
    if match:
        number, unit = match.groups()
        return positive(float(number), "smoothing"), unit
    if isinstance(size, str | bool) or np.ndim(size) > 0:
        raise InputError(f"smoothing={size!r} is not a size. Give one such as '200 m' or '30 days', or a plain number.")
    return positive(size, "smoothing"), ""


def _in_working_units(size: Size, part: str, domain: Domain) -> float:
    number, unit = _number_and_unit(size)
    if not unit:
        return number
    if part == "space":
        unit, sizes = length_unit(unit), METRES
        argument, own_unit = "units", domain.units
    else:
        unit, sizes = time_unit(unit), SECONDS
        argument, own_unit = "time_units", domain.time_units
    if unit == own_unit:
        return number
    if unit not in sizes:
        raise InputError(f"smoothing={size!r} is in no unit of {part} that mpxr knows. Use one of {', '.join(sizes)}.")
    if own_unit not in sizes:
        raise InputError(
            f"smoothing={size!r} does not convert to the events' own unit ({own_unit or 'not stated'}). Give a plain "
            f"number, or state {argument}= when reading the events."
        )
    return number * sizes[unit] / sizes[own_unit]


def share_above_floor(freedom: float, d: int, limit: np.ndarray) -> np.ndarray:
    """Pr(the largest eigenvalue of a d x d Wishart(freedom, I) is at most `limit`), for d of 1 or 2.

    For d = 2 it is the integral of the eigenvalues' density, which is proportional to
    (l1 l2)^((freedom - 3) / 2) exp(-(l1 + l2) / 2) (l1 - l2).
    """
    if d == 1:
        return special.gammainc(freedom / 2, limit / 2)
    shape = (freedom - 1) / 2
    log_factor = np.log(np.pi) / 2 - special.gammaln(freedom / 2) + shape * np.log(limit / 2) - limit / 2
    return special.gammainc(2 * shape, limit) - np.exp(log_factor) * special.gammainc(shape, limit / 2)


def is_above_floor(root: np.ndarray, least_sd: float) -> np.ndarray:
    """Whether each covariance, given by its Cholesky factor, has at least this sd in every direction."""
    if root.shape[-1] == 1:
        return root[:, 0, 0] >= least_sd
    trace = (root**2).sum(axis=(1, 2))
    determinant = (root[:, 0, 0] * root[:, 1, 1]) ** 2
    largest = trace / 2 + np.sqrt(np.maximum(trace**2 / 4 - determinant, 0))
    return determinant / largest >= least_sd**2
