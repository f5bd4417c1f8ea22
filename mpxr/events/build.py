"""Events from working coordinates, for simulated patterns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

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
    own: dict[str, NDArray[Any]] = {}
    if domain.space:
        own["x"], own["y"] = domain.from_plane(locations["x"], locations["y"])
    if domain.clock:
        own["time"] = domain.from_clock(locations["time"])
    described = {name: read_mark(like, name) for name in marks}
    events = assemble(
        domain, own, {name: (m, _stored(m, np.asarray(marks[name]))) for name, m in described.items()}, {}
    )
    for name in marks:
        events.variables[name].attrs.update(like.variables[name].attrs)
    return events


def _stored(mark: Mark, values: NDArray[Any]) -> NDArray[Any]:
    if mark.kind == "categorical":
        return as_labels(mark.categories, values.astype(int)) if values.dtype.kind in "iuf" else values.astype(str)
    return as_counts(np.rint(values.astype(float))) if mark.kind == "count" else values.astype(float)
