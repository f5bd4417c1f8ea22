"""Degrees with minutes and seconds, or with a letter for the hemisphere."""

import re

import numpy as np

from mpxr._errors import InputError
from mpxr.domain.crs import Floats
from mpxr.io.reading.values.cells import Cells

_NUMBER = r"\d+(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW])? ?(?P<sign>[-+])?(?P<degrees>{_NUMBER})(?: ?(?:[°º˚:]|DEG|D) ?| |(?=[NSEW]?$))"
    rf"(?:(?P<minutes>{_NUMBER})(?: ?['′’‘´M:] ?| |(?=[NSEW]?$))"
    rf"(?:(?P<seconds>{_NUMBER}) ?(?:[\"″”“]|''|′′|’’)? ?)?)?(?P<after>[NSEW])?"
)
_HEMISPHERES = {"x": "EW", "y": "NS"}


def read_angles(cells: Cells, axis: str) -> Floats | None:
    """Decimal degrees from forms such as 56°54'59.6"N or W 3 35.98; None if no value has such a form."""
    matches = [_ANGLE.fullmatch(text.upper().replace("−", "-")) for text in cells.texts]
    if not any(match and _is_more_than_a_number(match) for match in matches):
        return None
    degrees = np.empty(len(matches))
    for position, match in enumerate(matches):
        if match is None:
            raise InputError(f"{cells.show(position)} is not an angle. Write it as 56.9166 or 56°54'59.6\"N.")
        fault = _fault(match, axis)
        if fault:
            raise InputError(f"{cells.show(position)} {fault}")
        size = sum(part / 60**power for power, part in enumerate(_parts(match)))
        is_negative = match["sign"] == "-" or _hemisphere(match) in ("S", "W")
        degrees[position] = -size if is_negative else size
    return degrees


def _is_more_than_a_number(match: re.Match[str]) -> bool:
    return bool(match["before"] or match["minutes"] or not match.string[-1].isdigit())


def _parts(match: re.Match[str]) -> list[float]:
    return [float(text.replace(",", ".")) for text in match.group("degrees", "minutes", "seconds") if text]


def _hemisphere(match: re.Match[str]) -> str | None:
    return match["before"] or match["after"]


def _fault(match: re.Match[str], axis: str) -> str | None:
    parts, hemisphere = _parts(match), _hemisphere(match)
    if (match["before"] and match["after"]) or (match["sign"] == "-" and hemisphere in ("N", "E")):
        return "points two ways. Keep one sign or one letter."
    if parts[0] > 360 or any(part > 60 for part in parts[1:]) or any(part % 1 for part in parts[:-1]):
        return "is not degrees, minutes and seconds. Correct it."
    if hemisphere and hemisphere not in _HEMISPHERES[axis]:
        return f"is read as {axis}, so the axes are swapped. Give longitude as x and latitude as y."
    return None
