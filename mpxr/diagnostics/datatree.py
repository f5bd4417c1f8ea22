"""A fit in the groups that ArviZ reads."""

import numpy as np
import xarray as xr

from mpxr._version import __version__
from mpxr.diagnostics.convergence import entropy, probe_intensities
from mpxr.posterior.layout import Posterior, settings_of
from mpxr.posterior.names import SAMPLE

_ALWAYS_KEPT = ("total_intensity", "alpha", "n_components")  # even if the model fixes them
_NOT_DRAWS = {"component", "event", "sampler_byte", "windowed_node"}


def to_datatree(posterior: Posterior) -> xr.DataTree:
    """Components are left out: their labels switch, so no trace or R-hat of theirs means anything."""
    fit = _with_sample_dims(posterior.fit)
    shape = tuple(fit.sizes[dim] for dim in SAMPLE)
    probes, intensities = probe_intensities(posterior)
    units = posterior.domain.rate_units(posterior.domain.axes)
    variables = _label_free_variables(posterior, shape) | {
        "entropy": xr.Variable(
            SAMPLE, entropy(posterior).reshape(shape), {"long_name": "entropy of the components' sizes"}
        ),
        "intensity": xr.Variable(
            (*SAMPLE, "probe"),
            intensities.reshape(*shape, -1),
            {"long_name": "intensity at the event whose number is the probe", "units": units},
        ),
    }
    draws = xr.Dataset(variables, {"probe": probes})
    draws = draws.assign_coords({dim: fit.variables[dim] for dim in draws.dims if dim in fit.coords})
    observed = posterior.events.reset_coords(list(posterior.domain.axes)).reset_coords(drop=True)
    library = {"inference_library": "mpxr", "inference_library_version": __version__}
    group = "prior" if settings_of(fit).get("prior") else "posterior"
    return xr.DataTree.from_dict({group: draws.assign_attrs(library), "observed_data": observed.assign_attrs(library)})


def _with_sample_dims(fit: xr.Dataset) -> xr.Dataset:
    """A chain or draw that was selected becomes a dimension again, of length 1."""
    for dim in SAMPLE:
        if dim not in fit.dims:
            fit = fit.assign_coords({dim: np.atleast_1d(fit[dim].values if dim in fit.coords else 0)})
    return fit


def _label_free_variables(posterior: Posterior, shape: tuple[int, ...]) -> dict[str, xr.Variable]:
    """All but the hyperparameters that were fixed."""
    variables = {}
    for name, variable in posterior.fit.data_vars.variables.items():
        if _NOT_DRAWS & set(variable.dims) or not set(posterior.sample_sizes) <= set(variable.dims):
            continue
        values = posterior.read(str(name))
        if name in _ALWAYS_KEPT or (values != values[0]).any():
            own_dims = [dim for dim in variable.dims if dim not in SAMPLE]
            by_chain = values.reshape(*shape, *values.shape[1:])
            variables[str(name)] = xr.Variable((*SAMPLE, *own_dims), by_chain, variable.attrs)
    return variables
