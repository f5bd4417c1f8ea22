"""Pairs of columns that are named as an x and a y.

Two names make a pair if they differ only in the word for the axis, as `BEGIN_LON` and `BEGIN_LAT` do. What they share,
here "begin", is their qualifier, and tells how likely they are to be the place of the event.
"""

import re
from collections.abc import Hashable, Iterable, Iterator
from enum import Enum, IntEnum, auto
from functools import lru_cache
from typing import NamedTuple

from mpxr.events.columns.names import main_words, words_of


class Family(Enum):
    """An x is only ever paired with a y of its own family."""

    DEGREES = auto()
    COMPASS = auto()
    LETTERS = auto()


class Qualifier(IntEnum):
    """From the likeliest to hold the events' places to the least."""

    NONE = 0
    PLACE = 1
    START = 2
    OTHER = 3
    SECONDARY = 4
    DOUBTFUL = 5
    """Worth naming to the user, but never chosen."""


class Pair(NamedTuple):
    x: Hashable
    y: Hashable
    family: Family
    qualifier: Qualifier

    def __str__(self) -> str:
        return f"x={self.x!r}, y={self.y!r}"


class _Reading(NamedTuple):
    """One way to take a name apart."""

    family: Family
    axis: str
    rest: str
    preference: int


# Each list is in order of preference.
_LONGITUDES = ["longitude", "lon", "long", "lng", "longitud", "longitudine", "langengrad", "laengengrad", "lengtegraad"]
_LATITUDES = ["latitude", "lat", "latitud", "latitudine", "breitengrad", "breedtegraad"]
_RARER_LONGITUDES = ["xlong", "xlon", "longtitude", "longitute", "logitude", "долгота", "经度", "經度", "経度"]
_RARER_LATITUDES = ["ylat", "lattitude", "latitute", "широта", "纬度", "緯度"]
_AXIS_WORDS = {
    (Family.DEGREES, "x"): [*_LONGITUDES, *_RARER_LONGITUDES],
    (Family.DEGREES, "y"): [*_LATITUDES, *_RARER_LATITUDES],
    (Family.COMPASS, "x"): ["easting", "eastings", "east", "rechtswert", "ostwert", "ost", "este", "e"],
    (Family.COMPASS, "y"): ["northing", "northings", "north", "hochwert", "nordwert", "nord", "norte", "n"],
    (Family.LETTERS, "x"): ["x"],
    (Family.LETTERS, "y"): ["y"],
}
# The longest word at each letter of a name. Matches may overlap, as "este" and "easting" do in "nesteasting".
_ANYWHERE_IN_A_NAME = {
    key: re.compile(f"(?=({'|'.join(sorted(words, key=len, reverse=True))}))") for key, words in _AXIS_WORDS.items()
}
_LONGEST_NAME = 60

# Qualifiers are matched with their words run together, since many names have no breaks.
_NOTATION = r"decimal|dec|dd|dms|d|degrees?|deg|num|gcs|wgs(?:19)?(?:84)?|nad\d\d|etrs89|gda\d+|(?:epsg)?\d{4,5}"
_PLACE = (
    r"utm(?:\d\d?[a-z]?)?|coord(?:inates?|enadas?|onnees?)?|koord(?:inaten?)?|point|pos(?:ition)?|loc(?:ation)?|gps"
    r"|(?:the)?geo(?:m|metry|graphic)?|wkt|grid|map|proj(?:ected)?|osgr|osgb|bng|mga|itm|nztm|rd|gk|lv95|l93|stateplane"
    r"|event|incident|obs(?:ervation)?|meters|metres"
)
_ONLY_NOTATION = re.compile(rf"(?:{_NOTATION})*")
_ONLY_PLACE = re.compile(rf"(?:{_NOTATION}|{_PLACE})+")
_START = re.compile(r"^s$|start|begin|bgn|origin(?!al)|initial")
_SECONDARY = re.compile(r"^e$|^end|end$|stop|final|dest|verbatim|original|private|raw")
_NO_PLACE = re.compile(r"err|uncert|accura|precis|sigma|delta|diff|offset|^(?:sd|se|std|var|min|minutes?|max|sec\w*)$")


def named_pairs(names: Iterable[Hashable]) -> list[Pair]:
    """Every pair, with the better of two names for one axis. Those with a more usual spelling come first."""
    best: dict[tuple[Family, str, str], tuple[tuple[int, bool], str]] = {}
    for name in names:
        if isinstance(name, str):
            for reading in _readings(name):
                key = (reading.family, reading.rest, reading.axis)
                candidate = ((reading.preference, not (name.islower() and name.isalpha())), name)
                if key not in best or candidate[0] < best[key][0]:
                    best[key] = candidate
    pairs: dict[tuple[str, str], Pair] = {}
    for family, rest, axis in sorted(best, key=lambda key: ("utm" not in key[1], best[key][0][0])):
        if axis == "x" and (family, rest, "y") in best and not _NO_PLACE.search(rest):
            x, y = (best[family, rest, each][1] for each in "xy")
            pair = Pair(x, y, family, _qualifier(family, rest, x))
            is_new_or_better = (x, y) not in pairs or pair.qualifier < pairs[x, y].qualifier
            if x != y and is_new_or_better and not _is_coincidence(pair, rest):
                pairs[x, y] = pair
    return list(pairs.values())


def _is_coincidence(pair: Pair, rest: str) -> bool:
    """As of "Max" and "May", which are words of their own; "gx" and "acc_x" are not."""
    return pair.qualifier is Qualifier.DOUBTFUL and len(rest) > 1 and len(words_of(pair.x)) == 1


def unlike_pair(names: Iterable[Hashable]) -> list[Pair]:
    """The only longitude with the only latitude, though they are named unlike each other, as `Long_W` and `Lat_N`."""
    plausible = [name for name in names if not any(map(_NO_PLACE.search, main_words(name)))]
    longitudes = [name for name in plausible if degree_axis(name) == "x"]
    latitudes = [name for name in plausible if degree_axis(name) == "y"]
    if len(longitudes) != 1 or len(latitudes) != 1:
        return []
    return [Pair(longitudes[0], latitudes[0], Family.DEGREES, Qualifier.OTHER)]


def degree_axis(name: Hashable) -> str | None:
    """The axis, "x" or "y", of a name that has a whole word for longitude or for latitude."""
    words = {word.rstrip("0123456789") for word in words_of(name)}
    axes = [axis for axis in "xy" if words.intersection(_AXIS_WORDS[Family.DEGREES, axis])]
    return axes[0] if len(axes) == 1 else None


def as_degrees(x: Hashable, y: Hashable) -> Pair | None:
    """The pair, if these names say that x is a longitude and y a latitude."""
    pairs = [*named_pairs([x, y]), *unlike_pair([x, y])]
    return next((pair for pair in pairs if pair.family is Family.DEGREES and pair.x == x), None)


def names_wgs84(x: Hashable, y: Hashable) -> bool:
    """Whether both names say WGS 84 and no projection, as `X_WGS84` and `Y_WGS84` do."""
    spellings = ["".join(words_of(name)) for name in (x, y)]
    return all(re.search("wgs(19)?84|4326", spelling) and "utm" not in spelling for spelling in spellings)


@lru_cache(maxsize=4096)
def _readings(name: str) -> tuple[_Reading, ...]:
    if len(name) > _LONGEST_NAME or not re.search(r"[^\W\d_]", name):
        return ()
    spellings = dict.fromkeys("".join(words) for words in (main_words(name), words_of(name)))
    return tuple(reading for spelling in spellings for reading in _split_at_axis(spelling))


def _split_at_axis(spelling: str) -> Iterator[_Reading]:
    for (family, axis), pattern in _ANYWHERE_IN_A_NAME.items():
        for match in pattern.finditer(spelling):
            rest = spelling[: match.start(1)] + spelling[match.end(1) :]
            # Darwin Core's decimalLongitude comes before any other.
            preference = -1 if rest == "decimal" else _AXIS_WORDS[family, axis].index(match[1]) + len(rest)
            if family is Family.DEGREES and _ONLY_NOTATION.fullmatch(rest):
                rest = ""
            yield _Reading(family, axis, rest, preference)


def _qualifier(family: Family, rest: str, x: str) -> Qualifier:
    if not rest:
        return Qualifier.DOUBTFUL if main_words(x) == ["e"] else Qualifier.NONE
    if _ONLY_PLACE.fullmatch(rest) and rest != "d":  # dx and dy are differences
        return Qualifier.PLACE
    if family is not Family.DEGREES and not re.search("easting|wert", x.casefold()):
        return Qualifier.DOUBTFUL  # a short word may mean anything: acc_x, count_x, wind_east
    if _SECONDARY.search(rest):
        return Qualifier.SECONDARY
    return Qualifier.START if _START.search(rest) else Qualifier.OTHER
