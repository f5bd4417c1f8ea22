"""Go on with a fit from where its chains stopped."""

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.inference.prepared import PreparedFit
from mpxr.inference.run import Run, Schedule
from mpxr.inference.warnings import Diagnose, warn_unless_converged
from mpxr.model.validation import whole
from mpxr.posterior.layout import SAMPLE, model_of, settings_of


def extend_fit(fit: xr.Dataset, draws: int, progress: bool | None, diagnose: Diagnose) -> xr.Dataset:
    settings = settings_of(fit)
    if "sampler_state" not in fit or not set(SAMPLE) <= set(fit.dims):
        raise InputError("Only a whole fit can be extended: this one lacks its sampler_state, chains or draws.")
    bound = PreparedFit(fit, model_of(fit), settings["seed"], settings["sampler"])
    stored = [Run.from_bytes(state.tobytes()[state.tobytes().index(b"PK") :]) for state in fit["sampler_state"].values]
    # States from another version of the sampler cannot be read, so those chains warm up afresh.
    runs = [run or Run(int(index)) for run, index in zip(stored, fit["chain"].values, strict=True)]
    first = settings["first"] + settings["thin"] * settings["draws"]
    schedule = Schedule(settings["warmup"], first, settings["thin"], whole(draws, "draws", 1))
    bound.sample(runs, schedule, progress, None)
    longer = _joined(fit, bound.finish(runs, schedule).assign_coords(chain=fit["chain"]))
    warn_unless_converged(*diagnose(longer), schedule)
    return longer


def _joined(old: xr.Dataset, new: xr.Dataset) -> xr.Dataset:
    width, joined = max(old.sizes["component"], new.sizes["component"]), {}
    for name, variable in new.data_vars.variables.items():
        if "draw" in variable.dims:
            parts = [old.variables[name], variable]
            if "component" in variable.dims:
                fill = 0 if name in ("weight", "component_size") else np.nan
                parts = [
                    part.pad({"component": (0, width - part.sizes["component"])}, constant_values=fill)
                    for part in parts
                ]
            joined[name] = xr.Variable.concat(parts, "draw")
    return new.drop_dims("draw").assign(joined).assign_coords(draw=np.arange(old.sizes["draw"] + new.sizes["draw"]))
