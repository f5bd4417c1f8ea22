"""A few events far from all others, as a lost minus sign or a code in one coordinate puts them."""

import numpy as np

from mpxr._errors import warn
from mpxr.domain.crs import Floats, is_lonlat
from mpxr.domain.mask import Bools
from mpxr.domain.spherical import unit_vectors
from mpxr.events.checks import share

_FEWEST_EVENTS = 20
_MOST_STRAYS = 0.1  # of the events
_FAR = 10  # times as far from the middle as any other event
_SAMPLE = 10_000


def warn_of_strays(x: Floats, y: Floats, crs: str | None) -> None:
    """For events whose bounding box is to be their window."""
    if len(x) < _FEWEST_EVENTS:
        return
    strays = _strays(unit_vectors(x, y) if is_lonlat(crs) else np.column_stack([x, y]))
    if strays.any():
        first = strays.argmax()
        warn(
            f"{share(strays)} lie far from all others, such as ({x[first]:.10g}, {y[first]:.10g}), and stretch the "
            "window. If they are slips or codes for no place, correct them, or give window= and outside='drop'."
        )


def _strays(places: Floats) -> Bools:
    """Those beyond a wide gap in the distances from the middle."""
    middle = np.median(places[:: 1 + len(places) // _SAMPLE], axis=0)
    distances = np.linalg.norm(places - middle, axis=1)
    nearest_outer = int((1 - _MOST_STRAYS) * len(places)) - 1
    outer = np.sort(np.partition(distances, nearest_outer)[nearest_outer:])
    before_gap = outer[:-1][(outer[1:] > _FAR * outer[:-1]) & (outer[:-1] > 0)]
    return distances > before_gap.min(initial=np.inf)
