"""Events against the effort and covariates that they are fitted with."""

import numpy as np
import xarray as xr

from mpxr._errors import InputError, warn
from mpxr.events import working_places
from mpxr.model.effects.surfaces import Effects


def surveyed_events(events: xr.Dataset, effects: Effects) -> xr.Dataset:
    """The events, less any in gaps that the user chose to exclude. All the rest could have been recorded."""
    places = working_places(events, effects.domain.axes)
    in_gap = np.zeros(events.sizes["event"], bool)
    for layer in effects.layers:
        values = effects.lookup(layer)(places)
        missing = np.isnan(values)
        if missing.any() and effects.gaps != "exclude":
            raise InputError(
                f"{effects.role(layer)} has no value at {missing.sum()} events, such as {_first(events, missing)}. "
                'Pass gaps="nearest" to take the nearest value, or gaps="exclude" to leave them out.'
            )
        if layer is effects.effort and (values == 0).any():
            raise InputError(
                f"effort is 0 at {(values == 0).sum()} events, such as {_first(events, values == 0)}, so they could "
                "not have been recorded. Mend the effort there, or leave those events out."
            )
        in_gap |= missing
    if in_gap.any():
        warn(f"{in_gap.sum()} events lie in gaps of the rasters, and are left out of the fit.")
    return events.isel(event=~in_gap)


def _first(events: xr.Dataset, chosen: np.ndarray) -> str:
    index = int(chosen.argmax())
    where = ", ".join(f"{axis}={events[axis].values[index]}" for axis in ("x", "y", "time") if axis in events.coords)
    return f"event {index} ({where})"
