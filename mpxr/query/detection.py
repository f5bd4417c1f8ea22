"""A survey's detection function, and its abundance. `mpxr.model.surveys.detection` has the equations."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from mpxr._errors import InputError
from mpxr.evaluate.labels import Quantity
from mpxr.evaluate.mixture import total_share
from mpxr.evaluate.results import Query
from mpxr.model.surveys.detection import Sightings
from mpxr.model.terms import Request
from mpxr.posterior.layout import Posterior
from mpxr.query.arguments import labels_along, read_values

_DISTANCES = 101


def sightings_of(posterior: Posterior) -> Sightings:
    if not (posterior.survey and posterior.survey.sightings):
        raise InputError("This fit has no detection function. Fit with effort= as lines or points, and detection=.")
    return posterior.survey.sightings


def detection_parameters(posterior: Posterior) -> dict[str, np.ndarray]:
    """Their draws, with the scale as a share of the width."""
    sightings = sightings_of(posterior)
    stored = {name: posterior.hyper[0][f"detection_{name}"] for name in sightings.parameter_names}
    return {name: values / sightings.width if name == "scale" else values for name, values in stored.items()}


def detection(posterior: Posterior, distances: ArrayLike | None, interval: float | None, per_draw: bool) -> xr.Dataset:
    sightings = sightings_of(posterior)
    at = (
        np.linspace(0, sightings.width, _DISTANCES)
        if distances is None
        else read_values(distances, "distances").ravel()
    )
    if ((at < 0) | (at > sightings.width)).any():
        raise InputError(f"distances must be from 0 to the width, {sightings.width:g}. Nothing was recorded beyond it.")
    query = Query(posterior, {"interval": interval, "per_draw": per_draw}, pooled=True)
    chances = sightings.chance(at / sightings.width, detection_parameters(posterior)) * np.ones((posterior.count, 1))
    coords = labels_along("distance", at, "distance", sightings.units)
    return query.present_draws(chances, ("distance",), coords, Quantity("detection", "chance of detection", "1"))


def abundance_draws(posterior: Posterior) -> np.ndarray:
    """The expected number of events in the whole window and period, recorded or not."""
    return posterior.total * total_share(Posterior(posterior.fit, recorded=False), Request())
