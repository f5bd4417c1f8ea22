"""The posterior mean intensity with the weights and the total integrated out (the paper's section 4.2):

    E[intensity | data] = E[total] * (sum over occupied atoms of size * kernel + alpha * base) / (n + alpha)

for n events. Each draw's unoccupied atoms stand for the base measure, in equal shares.
"""

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.evaluate.options import Options
from mpxr.model.priors import shape_and_rate
from mpxr.posterior.layout import Posterior
from mpxr.posterior.substituting import with_components
from mpxr.query.intensity import intensity


def polya_urn_intensity(posterior: Posterior, options: Options) -> xr.Dataset:
    if options.get("interval") is not None or options.get("per_draw"):
        raise InputError("The Polya urn gives the posterior mean alone. For intervals or draws, use intensity().")
    result = intensity(_by_the_urn(posterior), None, {**options, "interval": None})
    result["intensity"].attrs["long_name"] += " by the Polya urn"
    return result


def _by_the_urn(posterior: Posterior) -> Posterior:
    sizes = posterior.urn_sizes
    is_unoccupied = (sizes == 0) & (posterior.weight > 0)
    share_of_base = is_unoccupied / np.maximum(is_unoccupied.sum(axis=1, keepdims=True), 1)
    urn = sizes + posterior.read("alpha")[:, None] * share_of_base
    by_urn = with_components(posterior, urn / urn.sum(axis=1, keepdims=True), posterior.atoms)
    events = posterior.read("component_size").sum(axis=1)
    if events.any():  # a prior has none
        shape, rate = shape_and_rate(posterior.model.total_intensity)
        by_urn.total = (shape + events) / (rate + 1)
    return by_urn
