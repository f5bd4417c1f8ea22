"""Lay out events, a model and its draws as one flat Dataset. docs/fit-format.md is the reference."""

import json
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from mpxr._version import __version__
from mpxr.events import mark_names
from mpxr.events.layout import covariate_columns
from mpxr.model.bound import BoundModel
from mpxr.model.effects.stored import effects_to_dataset
from mpxr.model.effects.surfaces import Effects
from mpxr.model.kernels.base import Arrays
from mpxr.posterior.integrity import SEAL_VALUE
from mpxr.posterior.layout import FORMAT_VERSION
from mpxr.posterior.names import INFO, LONG_NAMES, ORIGIN, RASTERS, SAMPLE, SEAL, TAKEN
from mpxr.posterior.origin import Fingerprints, origin_variable

Variables = dict[Hashable, xr.Variable]

_ZIP_START = b"PK"


@dataclass
class Draws:
    """Draws along one axis, chain after chain, with components along a second where they have them."""

    scalars: Arrays  # total_intensity, alpha, n_components
    components: Arrays  # weight, component_size
    atoms: list[Arrays]  # for each kernel
    hyper: list[Arrays]
    regressions: list[Arrays] = field(default_factory=list)


def write_fit(
    events: xr.Dataset,
    model: BoundModel,
    draws: Draws,
    chains: int,
    settings: Mapping[str, object],
    fingerprints: Fingerprints,
) -> xr.Dataset:
    variables = _mixture_variables(draws, chains) | _kernel_variables(model, draws, chains)
    variables |= _regression_variables(model, draws, chains)
    coords = _labels(model, draws, chains)
    if model.effects:
        rasters = effects_to_dataset(model.effects)
        variables |= rasters.data_vars.variables
        coords |= rasters.coords.variables
    if model.effects and model.effects.columns:
        variables["coefficient"] = _coefficients(model.effects, draws, chains)
        coords["covariate"] = xr.Variable("covariate", [column.label for column in model.effects.columns])
    variables[SEAL] = xr.Variable((), SEAL_VALUE, {"long_name": "a constant, which shows arithmetic on the fit"})

    names = [*mark_names(events), *covariate_columns(events)]
    renamed = _stored_names(names, [*model.prefixes(), *model.regression_prefixes(), RASTERS])
    info = {
        "long_name": "the model and how it was fitted",
        "format_version": FORMAT_VERSION if _needs_newest_format(model) else 1,
        "mpxr_version": __version__,
        "model": model.to_json(),
        "settings": json.dumps(settings),
        "renamed_marks": json.dumps(renamed),
        **fingerprints.to_attrs(),
    }
    coords[INFO] = xr.Variable((), np.int32(0), info)
    coords[ORIGIN] = origin_variable(info, chains)
    return events.rename_vars(renamed).assign_coords(coords).assign(variables)


def _needs_newest_format(model: BoundModel) -> bool:
    """Other fits stay readable by earlier releases."""
    return model.field is not None or not (model.effects is None or model.effects.is_plain)


def _by_chain(values: np.ndarray, chains: int, own_dims: tuple[str, ...], long_name: str | None = None) -> xr.Variable:
    attrs = {"long_name": long_name} if long_name else None
    return xr.Variable((*SAMPLE, *own_dims), values.reshape(chains, -1, *values.shape[1:]), attrs)


def _mixture_variables(draws: Draws, chains: int) -> Variables:
    variables: Variables = {}
    for own_dims, arrays in (((), draws.scalars), (("component",), draws.components)):
        for name, values in arrays.items():
            variables[name] = _by_chain(values, chains, own_dims, LONG_NAMES[name])
    return variables


def _kernel_variables(model: BoundModel, draws: Draws, chains: int) -> Variables:
    variables: Variables = {}
    for kernel, prefix, atoms, hyper in zip(model.kernels, model.prefixes(), draws.atoms, draws.hyper, strict=True):
        for leading_dims, arrays in ((("component",), atoms), ((), hyper)):
            for name, values in arrays.items():
                own_dims = tuple(f"{prefix}_{dim}" for dim in kernel.dims().get(name, ()))
                variables[f"{prefix}_{name}"] = _by_chain(values, chains, leading_dims + own_dims)
    return variables


def _regression_variables(model: BoundModel, draws: Draws, chains: int) -> Variables:
    variables: Variables = {}
    for prefix, arrays in zip(model.regression_prefixes(), draws.regressions, strict=True):
        for name, values in arrays.items():
            own_dims = tuple(f"{prefix}_{name}_dim{k}" for k in range(values.ndim - 1))
            variables[f"{prefix}_{name}"] = _by_chain(values, chains, own_dims)
    return variables


def _coefficients(effects: Effects, draws: Draws, chains: int) -> xr.Variable:
    """For each unit of the covariate. The kernel's own are for each standard deviation."""
    is_reported = np.repeat([bool(each.columns) for each in effects.terms], [each.size for each in effects.terms])
    slopes = draws.hyper[0]["coefficient"][:, is_reported] / [column.scale for column in effects.columns]
    return _by_chain(slopes, chains, ("covariate",), LONG_NAMES["coefficient"])


def _labels(model: BoundModel, draws: Draws, chains: int) -> Variables:
    """Components have labels so that xr.concat can pad the narrower of two fits."""
    count, width = draws.components["weight"].shape
    labels: dict[str, np.ndarray | list] = {
        "chain": np.arange(chains),
        "draw": np.arange(count // chains),
        "component": np.arange(width, dtype=np.int32),
    }
    for kernel, prefix in zip(model.kernels, model.prefixes(), strict=True):
        labels |= {f"{prefix}_{dim}": values for dim, values in kernel.labels().items()}
    return {dim: xr.Variable(dim, values) for dim, values in labels.items()}


def _stored_names(marks: list[str], prefixes: list[str]) -> dict[str, str]:
    """Other names for the marks that would clash with the fit's own, or that NetCDF refuses."""
    reserved_starts = tuple(f"{prefix}_" for prefix in prefixes)
    renamed: dict[str, str] = {}
    for name in marks:
        if name in TAKEN or name.startswith(reserved_starts) or not name.isidentifier():
            stored = "mark_" + re.sub(r"\W", "_", name)
            while stored in marks or stored in renamed.values():
                stored += "_"
            renamed[name] = stored
    return renamed


def with_sampler_states(fit: xr.Dataset, states: list[bytes]) -> xr.Dataset:
    """Each chain's state is a zip archive. Padding goes in front, where an archive allows it."""
    length = max(map(len, states))
    rows = [np.frombuffer(state.rjust(length, b"\0"), np.uint8) for state in states]
    variable = xr.Variable(("chain", "sampler_byte"), np.array(rows), {"long_name": "what extend() goes on from"})
    return fit.assign(sampler_state=variable).assign_coords(sampler_byte=np.arange(length, dtype=np.int32))


def sampler_states_of(fit: xr.Dataset) -> list[bytes]:
    states = []
    for row in fit["sampler_state"].values:
        padded = row[~np.isnan(row)].astype(np.uint8).tobytes()  # xr.concat pads the end with NaN
        states.append(padded[padded.index(_ZIP_START) :])
    return states
