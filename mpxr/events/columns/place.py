"""Choosing the pair of columns that holds the events' places, or naming those that might."""

import re
from collections.abc import Hashable

import numpy as np

from mpxr._errors import InputError
from mpxr.events.columns.names import spelling, words_of
from mpxr.events.columns.pairs import Family, Pair, Qualifier, degree_axis, named_pairs, unlike_pair
from mpxr.events.columns.preview import Preview

_TWO_NUMBERS = re.compile(r"\d\.\d{3,}\D{1,8}\d+\.\d{3}")
_ANGLE_OR_GRID_SQUARE = re.compile(r"\d ?°.*[NSEW]$|^[HNOST][A-Z] ?\d{3,5} ?\d{3,5}$")
_MAP_METRES = (1e4, 4e7)


def usable_pairs(preview: Preview, in_degrees: bool | None) -> list[Pair]:
    """The pairs whose names and values suit coordinates, best first.

    `in_degrees` is what the user's CRS or window says of the coordinates, if anything. Failing that, plain x and y
    come first, then longitude and latitude, then eastings and northings. Raises InputError if two are equally good.
    """
    pairs = named_pairs(preview.names)
    if not any(pair.family is Family.DEGREES for pair in pairs):
        pairs += unlike_pair(preview.names)
    pairs = [pair for pair in pairs if _is_usable(pair, preview)]
    ranks = {pair: _rank(pair, pairs, preview, in_degrees) for pair in pairs}
    pairs.sort(key=ranks.__getitem__)
    tied = [pair for pair in pairs if ranks[pair] == ranks[pairs[0]] and pair.qualifier >= Qualifier.START]
    if len(tied) > 1:
        raise InputError(
            f"Several pairs of columns could be the events' places: {'; '.join(map(str, tied))}. "
            "Name one with x= and y=."
        )
    if pairs:
        _refuse_split_angles(pairs[0], preview)
    return pairs


def _is_usable(pair: Pair, preview: Preview) -> bool:
    if pair.qualifier is Qualifier.NONE:
        return True  # the reader names whatever is wrong with their values
    if pair.qualifier is Qualifier.DOUBTFUL:
        return False
    if pair.family is Family.DEGREES:
        return _holds_degrees(pair, preview) is not False
    return _holds_numbers(pair.x, preview) is not False


def _holds_numbers(name: Hashable, preview: Preview) -> bool | None:
    """None if the first rows are blank."""
    numbers = preview.numbers(name)
    return bool(np.isfinite(numbers).mean() >= 0.5) if len(numbers) else None


def _holds_degrees(pair: Pair, preview: Preview) -> bool | None:
    """None if the first rows are blank."""
    numbers = np.concatenate([preview.numbers(pair.x), preview.numbers(pair.y)])
    return bool((np.abs(numbers) <= 360).mean() >= 0.5) if len(numbers) else None


def _rank(pair: Pair, pairs: list[Pair], preview: Preview, in_degrees: bool | None) -> tuple[bool, bool, int, int]:
    """Lower is better."""
    if len(pairs) == 1:
        return False, False, 0, 0
    holds_degrees = _holds_degrees(pair, preview)
    if pair.family is Family.DEGREES:
        is_lonlat = holds_degrees is not False
        against_crs = in_degrees is not None and in_degrees != is_lonlat
        poor = not is_lonlat or _is_coarser_than_a_projected_pair(pair, pairs, preview)
        return against_crs, poor, 1, pair.qualifier
    against_crs = bool(in_degrees) and holds_degrees is False
    comes_first = pair.family is Family.LETTERS and pair.qualifier is Qualifier.NONE
    return against_crs, False, 0 if comes_first and not _yields_to_lonlat(pair, pairs, preview) else 2, pair.qualifier


def _is_coarser_than_a_projected_pair(pair: Pair, pairs: list[Pair], preview: Preview) -> bool:
    """As the longitude of a site is, beside the easting of each event; or as a blank column is."""
    distinct = len(set(preview.texts(pair.x)))
    if pair.qualifier is Qualifier.NONE and distinct:
        return False
    projected = [other for other in pairs if other.family is not Family.DEGREES]
    return any(len(set(preview.texts(other.x))) > 2 * distinct for other in projected)


def _yields_to_lonlat(pair: Pair, pairs: list[Pair], preview: Preview) -> bool:
    """Whether x and y are in UTM zones, or only repeat a longitude and latitude, whose names would give the CRS."""
    if any({"utm", "zone"} <= set(words_of(name)) or spelling(name) == "utmzone" for name in preview.names):
        return True
    x = preview.numbers(pair.x)
    longitudes = [preview.numbers(other.x) for other in pairs if other.family is Family.DEGREES]
    return any(len(x) == len(each) > 0 and np.allclose(x, each, rtol=0, atol=1e-3) for each in longitudes)


def _refuse_split_angles(pair: Pair, preview: Preview) -> None:
    """Whole degrees would pass for coordinates, though their minutes stand in other columns."""
    parts = [name for name in preview.names if degree_axis(name) and {"min", "minutes"} & set(words_of(name))]
    if pair.family is Family.DEGREES and parts and not (preview.numbers(pair.y) % 1).any():
        raise InputError(
            f"{pair.y!r} holds whole degrees, and {parts[0]!r} seems to hold minutes. Join each angle in one column, "
            "as 56.9166 or 56°54'59.6\"N, or name the columns with x= and y= if whole degrees are meant."
        )


def likely_coordinates(preview: Preview) -> list[Hashable]:
    """Columns that were not chosen, but whose names or values suggest places."""
    pairs = [pair for pair in named_pairs(preview.names) if _holds_numbers(pair.x, preview) is not False]
    by_name = {name for pair in pairs for name in (pair.x, pair.y)}
    by_name |= {name for name in preview.names if degree_axis(name) and _holds_numbers(name, preview)}
    as_text = {name for name in preview.names if _holds_places_as_text(preview.texts(name))}
    as_numbers = {name for name in preview.names if _could_be_an_axis(name, preview)}
    likely = by_name | as_text | (as_numbers if len(as_numbers) > 1 else set())
    return [name for name in preview.names if name in likely]


def _holds_places_as_text(texts: list[str]) -> bool:
    matches = [_TWO_NUMBERS.search(text) or _ANGLE_OR_GRID_SQUARE.search(text) for text in texts]
    return sum(map(bool, matches)) > len(texts) / 2


def _could_be_an_axis(name: Hashable, preview: Preview) -> bool:
    """Degrees to three decimals or more, or metres on a map. IDs and times are told by running in order."""
    numbers = preview.numbers(name)
    if len(numbers) < 3 or np.isfinite(numbers).mean() < 0.9:
        return False
    numbers = numbers[np.isfinite(numbers)]
    if (np.diff(numbers) >= 0).all():
        return False
    sizes = np.abs(numbers)
    if sizes.max() <= 360:
        return bool((np.round(numbers, 2) != numbers).mean() > 0.5)
    lower, median, upper = np.percentile(sizes, [25, 50, 75])
    return bool(_MAP_METRES[0] < median < _MAP_METRES[1] and upper - lower < median)
