"""Find the piece of a survey that each event was recorded in, and its distance from the line or point."""

import numpy as np
import shapely
import xarray as xr

from mpxr._errors import InputError, warn
from mpxr.domain import Domain
from mpxr.domain.features import in_rows
from mpxr.events import working_places
from mpxr.events.layout import as_unmodelled
from mpxr.model.surveys.detection import Sightings, Strip
from mpxr.model.surveys.pieces import Pieces
from mpxr.model.surveys.samples import Samples

_HAIR = 1e-5  # of the window's size: more than a change of CRS moves an edge
_ROUNDING = 1e-6  # of the width, or of a step of time
_ON_THE_LINE = 0.01  # of the width
_OVERLAP = 0.1  # of the strips' area


def pieces_of_events(
    events: xr.Dataset, samples: Samples, pieces: Pieces, has_times: bool, sightings: Sightings | None
) -> np.ndarray:
    domain = Domain.from_dataset(events)
    places = working_places(events, domain.axes)
    # Strips have square ends, which leave a notch outside each bend. A distance is to the line itself.
    slack = sightings.reach if sightings else _HAIR * np.sqrt(domain.area)
    event, piece = _pieces_at(pieces, places, has_times, slack)
    if sightings:
        points = shapely.points(places["x"][event], places["y"][event])
        rank = shapely.distance(samples.shapes[pieces.sample[piece]], points)
        is_near = rank <= sightings.reach * (1 + _ROUNDING)
        event, piece, rank = event[is_near], piece[is_near], rank[is_near]
    else:  # where plots overlap, any of them may have been the one, in proportion to its effort
        rank = np.random.default_rng(0).standard_exponential(len(piece)) / samples.weights[pieces.sample[piece]]
    in_order = np.argsort(rank, kind="stable")
    placed, first = np.unique(event[in_order], return_index=True)
    if len(placed) < events.sizes["event"]:
        raise InputError(_outside(~np.isin(np.arange(events.sizes["event"]), placed), samples, sightings))
    return piece[in_order][first]


def _pieces_at(
    pieces: Pieces, places: dict[str, np.ndarray], has_times: bool, slack: float
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a place and a piece that holds it: the nearest one of each sample."""
    x, y = places["x"], places["y"]
    place, piece = shapely.STRtree(pieces.ground).query(shapely.points(x, y), "dwithin", slack)
    if has_times:
        # A time on the boundary of two visits belongs to the later one, if there is a later one.
        times = places["time"][place]
        hair = _ROUNDING * (pieces.stop - pieces.start)[piece]
        has_begun = times >= pieces.start[piece] - hair
        is_within = has_begun & (times < pieces.stop[piece] - hair)
        is_at_end = has_begun & (times <= pieces.stop[piece] + hair) & ~np.isin(place, place[is_within])
        place, piece = place[is_within | is_at_end], piece[is_within | is_at_end]
    nearest_first = np.argsort(
        shapely.distance(pieces.ground[piece], shapely.points(x[place], y[place])), kind="stable"
    )
    place, piece = place[nearest_first], piece[nearest_first]
    _, first = np.unique(place * (pieces.sample.max() + 1) + pieces.sample[piece], return_index=True)
    return place[first], piece[first]


def pieces_of_counts(events: xr.Dataset, pieces: Pieces) -> np.ndarray:
    """Among the pieces of each event's own polygon, the one whose centre is nearest to its stand-in."""
    from scipy.spatial import KDTree

    places = working_places(events, ("x", "y"))
    apart = 2 * (np.ptp(np.r_[pieces.x, places["x"]]) + np.ptp(np.r_[pieces.y, places["y"]])) + 1
    tree = KDTree(np.column_stack([pieces.x, pieces.y, apart * pieces.sample]))  # each polygon on its own level
    return tree.query(np.column_stack([places["x"], places["y"], apart * events["polygon"].values]))[1]


def _outside(is_outside: np.ndarray, samples: Samples, sightings: Sightings | None) -> str:
    where = "outside every plot"
    if sightings:
        where = f"beyond the width, {_with_units(sightings.width, sightings)}, of all the {samples.kind}"
    when = "" if samples.spans is None else " at their own times"
    return (
        f"The events {in_rows(is_outside)} are {where} with effort{when}, so they could not have been recorded. Check "
        "the CRS of effort=, or leave those events out."
    )


def _with_units(length: float, sightings: Sightings) -> str:
    return f"{length:g} {sightings.units or ''}".strip()


def recorded_distances(events: xr.Dataset, sightings: Sightings) -> tuple[xr.Dataset, np.ndarray]:
    """The events, whose distances are no longer a mark for the mixture, and each distance over the width."""
    name, width = str(sightings.function.distance), _with_units(sightings.width, sightings)
    if name not in events.variables or events[name].dims != ("event",) or events[name].dtype.kind not in "iuf":
        raise InputError(f"The events have no numbers called {name!r}. Read them with marks=[{name!r}].")
    shares = events[name].values / sightings.width
    is_bad = ~(shares >= 0)
    if is_bad.any():
        raise InputError(
            f"{name!r} is missing or negative {in_rows(is_bad)}. Give each distance without the sign of its side."
        )
    is_beyond = shares > 1 + _ROUNDING
    if is_beyond.any():
        raise InputError(
            f"{name!r} is beyond the width, {width}, {in_rows(is_beyond)}. Leave those events out, or give a greater "
            "width. The distances must be in the width's unit, as in width='50 m'."
        )
    if shares.max() < _ON_THE_LINE:
        raise InputError(
            f"{name!r} is at most {events[name].values.max():g}, though the width is {width}. Give both in one unit."
        )
    return as_unmodelled(events, name), np.minimum(shares, 1)


def measured_distances(events: xr.Dataset, samples: Samples, sample: np.ndarray, sightings: Sightings) -> np.ndarray:
    """From each event to its own sample, over the width. A strip needs none."""
    if isinstance(sightings.function, Strip):
        return np.zeros(0)
    places = working_places(events, ("x", "y"))
    shares = shapely.distance(samples.shapes[sample], shapely.points(places["x"], places["y"])) / sightings.reach
    if np.median(shares) < _ON_THE_LINE:
        raise InputError(
            f"Most of the events lie on the {samples.kind} themselves, beside a width of "
            f"{_with_units(sightings.width, sightings)}, so their places give no distances. Name the column of "
            f"distances, as in {type(sightings.function).__name__}('distance', width=...), or check the width's unit."
        )
    _warn_of_overlaps(samples, sightings.reach)
    return np.minimum(shares, 1)


def _warn_of_overlaps(samples: Samples, reach: float) -> None:
    """Visits at other times do not confuse, nor do those to the very same line or point."""
    if samples.spans is not None:
        return
    distinct = shapely.from_wkb(np.unique(shapely.to_wkb(shapely.normalize(samples.shapes))))
    strips = shapely.buffer(distinct, reach, cap_style="round" if samples.kind == "points" else "flat")
    overlap = 1 - shapely.union_all(strips).area / shapely.area(strips).sum()
    if overlap > _OVERLAP:
        warn(
            f"{overlap:.0%} of the ground beside the {samples.kind} is within the width of another. Distances to the "
            "nearest may be shorter than those seen, which would raise the abundance. Give a column of distances."
        )
