"""A fit in the groups that ArviZ reads."""

import numpy as np
import xarray as xr

from mpxr._version import __version__
from mpxr.diagnostics.convergence import monitored
from mpxr.posterior.layout import SAMPLE, Posterior, settings_of

_PROBE = "intensity at event "


def to_datatree(posterior: Posterior) -> xr.DataTree:
    """Components are left out: their labels switch, so no trace or R-hat of theirs means anything."""
    fit = posterior.fit
    for dim in SAMPLE:
        if dim not in fit.dims:
            fit = fit.assign_coords({dim: np.atleast_1d(fit[dim].values if dim in fit.coords else 0)})
    shape, quantities = tuple(fit.sizes[dim] for dim in SAMPLE), monitored(posterior)
    variables = {}
    for name, variable in fit.data_vars.variables.items():
        own = [dim for dim in variable.dims if dim not in SAMPLE]
        if {"component", "event", "sampler_byte"} & set(own) or not set(posterior.sample_sizes) <= set(variable.dims):
            continue
        values = posterior.read(str(name))
        if name in quantities or (values != values[0]).any():  # the rest are hyperparameters that were fixed
            variables[name] = ((*SAMPLE, *own), values.reshape(*shape, *values.shape[1:]), variable.attrs)
    probes = {int(name.removeprefix(_PROBE)): values for name, values in quantities.items() if name.startswith(_PROBE)}
    units = posterior.domain.rate_units(posterior.domain.axes)
    variables["entropy"] = (SAMPLE, quantities["entropy"], {"long_name": "entropy of the components' sizes"})
    variables["intensity"] = (
        (*SAMPLE, "probe"),
        np.stack(list(probes.values()), axis=-1),
        {"long_name": "intensity at the event whose number is the probe", "units": units},
    )
    draws = xr.Dataset(variables, {"probe": list(probes)})
    draws = draws.assign_coords({dim: fit.variables[dim] for dim in draws.dims if dim in fit.coords})
    observed = posterior.events.reset_coords(list(posterior.domain.axes)).reset_coords(drop=True)
    library = {"inference_library": "mpxr", "inference_library_version": __version__}
    group = "prior" if settings_of(fit).get("prior") else "posterior"
    return xr.DataTree.from_dict({group: draws.assign_attrs(library), "observed_data": observed.assign_attrs(library)})
