"""Events from working coordinates, for simulated patterns."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from mpxr.domain import Domain
from mpxr.events.layout import Mark, assemble, read_mark
from mpxr.events.marks import as_counts, as_labels


def build_events(
    domain: Domain, locations: Mapping[str, ArrayLike], marks: Mapping[str, ArrayLike], like: xr.Dataset
) -> xr.Dataset:
    """Events in the user's coordinates, whose marks have the kinds and categories that they have in `like`.

    A categorical mark comes as integer codes (-1 for missing) or as text. The values are taken as exact, so the
    precision of `like` is not carried over.
    """
    own: dict[str, np.ndarray] = {}
    if domain.space:
        own["x"], own["y"] = domain.from_plane(locations["x"], locations["y"])
    if domain.clock:
        own["time"] = domain.from_clock(locations["time"])
    stored = {}
    for name, values in marks.items():
        mark = read_mark(like, name)
        stored[name] = (mark, _stored(mark, np.asarray(values)))
    events = assemble(domain, own, stored, precision={})
    for name in marks:
        events.variables[name].attrs.update(like.variables[name].attrs)
    return events


def _stored(mark: Mark, values: np.ndarray) -> np.ndarray:
    if mark.kind == "categorical":
        are_codes = values.dtype.kind in "iuf"
        return as_labels(mark.categories, values.astype(int)) if are_codes else values.astype(str)
    if mark.kind == "count":
        return as_counts(np.rint(values.astype(float)))
    return values.astype(float)
