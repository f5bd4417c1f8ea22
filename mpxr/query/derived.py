"""Other views of the intensity: its chance of exceeding a threshold, and its Polya-urn posterior mean."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.evaluate.fields import Field
from mpxr.evaluate.mixture import Evaluator
from mpxr.evaluate.results import Quantity, Query
from mpxr.model.priors import shape_and_rate
from mpxr.posterior.layout import Posterior
from mpxr.query.intensity import intensity, intensity_field
from mpxr.query.marks import read_values


class _Above(Field):
    def __init__(self, field: Field, thresholds: np.ndarray) -> None:
        self._field, self._thresholds = field, thresholds / field.scale
        self.draws, self.rows = field.draws, len(thresholds)

    def evaluator(self, rows: slice) -> Evaluator:
        evaluate, thresholds = self._field.evaluator(slice(0, 1)), self._thresholds[rows, None, None]
        return lambda patch: (evaluate(patch) > thresholds).astype(np.float32)


def exceedance(posterior: Posterior, threshold: Any, options: Mapping[str, Any]) -> xr.Dataset:
    if options.get("interval") is not None:
        raise InputError("An exceedance probability already sums up the posterior, so it takes no interval.")
    query, thresholds = Query(posterior, {**options, "interval": None}), read_values(threshold, "threshold")
    units = posterior.domain.rate_units(query.at)
    if thresholds.min() <= 0:
        raise InputError(f"threshold={threshold!r} is an intensity, in {units}, so it must be above 0.")
    rows = {
        "threshold": xr.Variable(
            ("threshold",) * thresholds.ndim, thresholds, {"long_name": "intensity", "units": units}
        )
    }
    title = "probability that the intensity exceeds the threshold"
    result = query.present(_Above(intensity_field(query), thresholds.ravel()), Quantity("exceedance", title, "1", rows))
    result["exceedance"].attrs["long_name"] = "whether the intensity exceeds the threshold" if query.per_draw else title
    return result


def polya_urn_intensity(posterior: Posterior, options: Mapping[str, Any]) -> xr.Dataset:
    """E[intensity | data] as in the paper's 4.2, where each draw's empty components stand for the base measure."""
    if options.get("interval") is not None or options.get("per_draw"):
        raise InputError("The Polya urn gives the posterior mean alone. For intervals or draws, use intensity().")
    sizes, alpha = posterior.read("component_size"), posterior.read("alpha")[:, None]
    events, is_empty = sizes.sum(axis=1, keepdims=True), (sizes == 0) & (posterior.weight > 0)
    urn = sizes + alpha * is_empty / np.maximum(is_empty.sum(axis=1, keepdims=True), 1)
    shape, rate = shape_and_rate(posterior.model.total_intensity)
    total = (shape + events[:, 0]) / (rate + 1) if events.any() else posterior.total  # a prior has no events
    dims, counts = tuple(posterior.sample_sizes), tuple(posterior.sample_sizes.values())
    fit = posterior.fit.assign(
        weight=((*dims, "component"), (urn / urn.sum(axis=1, keepdims=True)).reshape(*counts, -1)),
        total_intensity=(dims, total.reshape(counts)),
    )
    result = intensity(Posterior(fit, posterior.recorded, options.get("covariates")), {**options, "interval": None})
    result["intensity"].attrs["long_name"] += " by the Polya urn"
    return result
