"""Names and sizes of the units of length and time, spelled as UDUNITS spells them."""

from mpxr._errors import InputError

METRES = {
    "mm": 1e-3,
    "cm": 1e-2,
    "m": 1.0,
    "hm": 100.0,
    "km": 1e3,
    "ft": 0.3048,
    "US_survey_foot": 1200 / 3937,
    "yd": 0.9144,
    "mi": 1609.344,
    "nautical_mile": 1852.0,
}
SECONDS = {
    "second": 1.0,
    "minute": 60.0,
    "hour": 3600.0,
    "day": 86400.0,
    "week": 7 * 86400.0,
    "month": 365.25 * 86400 / 12,
    "year": 365.25 * 86400,
}
_LENGTH_SPELLINGS = {
    **{
        f"{prefix}{stem}": f"{symbol}m"
        for prefix, symbol in [("milli", "m"), ("centi", "c"), ("", ""), ("hecto", "h"), ("kilo", "k")]
        for stem in ("metre", "meter")
    },
    **{name.lower(): name for name in METRES},
    **{"foot": "ft", "feet": "ft", "us-ft": "US_survey_foot", "yard": "yd", "mile": "mi", "nmi": "nautical_mile"},
}
_TIME_SPELLINGS = {
    **{name: name for name in SECONDS},
    **{"s": "second", "sec": "second", "min": "minute", "h": "hour", "hr": "hour", "d": "day", "yr": "year"},
}


def length_unit(name: object) -> str:
    """The usual spelling of a unit of length. An unknown name is kept, as a label."""
    return _spell(name, _LENGTH_SPELLINGS, "units", "m")


def time_unit(name: object) -> str:
    """The usual spelling of a unit of time. An unknown name is kept, as a label."""
    return _spell(name, _TIME_SPELLINGS, "time_units", "day")


def _spell(name: object, spellings: dict[str, str], argument: str, example: str) -> str:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"{argument}={name!r} is not the name of a unit. Give a name such as {example!r}.")
    key = "_".join(name.lower().split())
    singular = key.removesuffix("s") if len(key) > 2 else key  # "ms" is not the plural of "m"
    return spellings.get(key) or spellings.get(singular) or "_".join(name.split())


def metres_in(unit: str) -> float:
    """The size of a unit of length."""
    if unit not in METRES:
        raise InputError(
            f"units={unit!r} is not a length that mpxr can convert to. With a CRS, units is the length that areas "
            f"are reported in, not the unit of the coordinates. Leave it out for km, or use one of {', '.join(METRES)}."
        )
    return METRES[unit]


def seconds_in(unit: str) -> float:
    """The size of a unit of time."""
    if unit not in SECONDS:
        raise InputError(f"time_units={unit!r} is not a unit that dates convert to. Use one of {', '.join(SECONDS)}.")
    return SECONDS[unit]
