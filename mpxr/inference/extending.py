"""Go on with a fit from where its chains stopped."""

from dataclasses import replace

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.inference.prepared import PreparedFit
from mpxr.inference.run import Run, Schedule
from mpxr.inference.warnings import Diagnose, warn_unless_converged
from mpxr.model.validation import whole
from mpxr.posterior.layout import Posterior, model_of, settings_of
from mpxr.posterior.names import INFO, SAMPLE, ZERO_PADDED
from mpxr.posterior.origin import Fingerprints, has_other_chains
from mpxr.posterior.writing import sampler_states_of


def extend_fit(fit: xr.Dataset, draws: int, progress: bool | None, diagnose: Diagnose) -> xr.Dataset:
    fit = _whole_fit(fit)
    settings = settings_of(fit)
    prepared = PreparedFit(fit, model_of(fit), settings["seed"], settings["sampler"])
    stated = Fingerprints.from_attrs(fit.variables[INFO].attrs)
    if stated:
        prepared.fingerprints = replace(prepared.fingerprints, stated_model=stated.stated_model)
    # States from another version of the sampler cannot be read, so those chains warm up afresh.
    runs = [
        Run.from_bytes(state) or Run(int(index))
        for state, index in zip(sampler_states_of(fit), fit["chain"].values, strict=True)
    ]
    # An extended fit from mpxr 0.1 kept the settings of its first run, so only its chains know where they stopped.
    stopped_at = max(settings["first"] + settings["thin"] * settings["draws"], *(run.done for run in runs))
    schedule = Schedule(settings["warmup"], stopped_at, settings["thin"], whole(draws, "draws", 1))
    prepared.sample(runs, schedule, progress, None)
    more = prepared.finish(runs, schedule).assign_coords(chain=fit["chain"].values)
    longer = _joined(fit, more)
    rhat, quantity = diagnose(longer)
    warn_unless_converged(rhat, quantity, schedule)
    return longer


def _whole_fit(fit: xr.Dataset) -> xr.Dataset:
    posterior = Posterior(fit)
    if "sampler_state" not in fit or not set(SAMPLE) <= set(fit.dims):
        raise InputError("Only a whole fit can be extended: this one lacks its sampler_state, chains or draws.")
    if has_other_chains(fit) or posterior.fit["sampler_state"].dims != ("chain", "sampler_byte"):
        raise InputError("A fit that was joined from several cannot be extended. Extend each, and then join them.")
    posterior.require_all_events()
    return posterior.fit


def _joined(old: xr.Dataset, new: xr.Dataset) -> xr.Dataset:
    """The new fit, with the old draws before its own."""
    width = max(old.sizes["component"], new.sizes["component"])
    joined = {}
    for name, variable in new.data_vars.variables.items():
        if "draw" in variable.dims:
            padding = 0 if name in ZERO_PADDED else np.nan
            parts = [_widened(part, width, padding) for part in (old.variables[name], variable)]
            joined[name] = xr.Variable.concat(parts, "draw")
    labels = {"draw": np.arange(old.sizes["draw"] + new.sizes["draw"]), "component": np.arange(width, dtype=np.int32)}
    return new.drop_dims(["draw", "component"]).assign(joined).assign_coords(labels)


def _widened(variable: xr.Variable, width: int, padding: float) -> xr.Variable:
    if "component" not in variable.dims:
        return variable
    return variable.pad({"component": (0, width - variable.sizes["component"])}, constant_values=padding)
