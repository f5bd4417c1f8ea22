"""How a fit is laid out as one flat Dataset, and how queries read it back. docs/fit-format.md is the reference."""

import functools
import json
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr._version import __version__
from mpxr.domain import Domain
from mpxr.events import mark_names
from mpxr.model.bound import BoundModel
from mpxr.model.effects.surfaces import Effects
from mpxr.model.kernels.base import Arrays
from mpxr.model.model import Model

FORMAT_VERSION = 1
INFO = "mpxr_fit"
SAMPLE = ("chain", "draw")
_LONG_NAMES = {
    "total_intensity": "expected number of events in the window",
    "alpha": "precision of the Dirichlet process",
    "n_components": "number of components that hold events",
    "weight": "share of the total intensity; 0 for padding",
    "component_size": "number of events in the component",
    "coefficient": "change in log intensity for each unit of the covariate",
}
_TAKEN = {*_LONG_NAMES, *SAMPLE, INFO, "component", "exposure", "covariate", "sampler_state", "sampler_byte"}


@dataclass
class Draws:
    """Draws along one axis, with components along a second where they have them."""

    scalars: Arrays  # total_intensity, alpha, n_components
    components: Arrays  # weight, component_size
    atoms: list[Arrays]  # for each kernel
    hyper: list[Arrays]
    regressions: list[Arrays] = field(default_factory=list)


def write_fit(events: xr.Dataset, model: BoundModel, draws: Draws, chains: int, settings: dict[str, Any]) -> xr.Dataset:
    def variable(values: np.ndarray, dims: tuple[str, ...], attrs: dict | None = None) -> xr.Variable:
        return xr.Variable((*SAMPLE, *dims), values.reshape(chains, -1, *values.shape[1:]), attrs)

    variables: dict[Any, xr.Variable] = {
        name: variable(values, ("component",) * (values.ndim - 1), {"long_name": _LONG_NAMES[name]})
        for name, values in (draws.scalars | draws.components).items()
    }
    coords: dict[Any, Any] = {"chain": np.arange(chains), "draw": np.arange(len(draws.scalars["alpha"]) // chains)}
    for kernel, prefix, atoms, hyper in zip(model.kernels, model.prefixes(), draws.atoms, draws.hyper, strict=True):
        for leading, arrays in ((("component",), atoms), ((), hyper)):
            for name, values in arrays.items():
                own = tuple(f"{prefix}_{dim}" for dim in kernel.dims().get(name, ()))
                variables[f"{prefix}_{name}"] = variable(values, leading + own)
        coords |= {f"{prefix}_{dim}": labels for dim, labels in kernel.labels().items()}
    for prefix, arrays in zip(model.regression_prefixes(), draws.regressions, strict=True):
        for name, values in arrays.items():
            own = tuple(f"{prefix}_{name}_dim{k}" for k in range(values.ndim - 1))
            variables[f"{prefix}_{name}"] = variable(values, own)
    if effects := model.effects:
        rasters = effects.to_dataset()
        variables, coords = variables | dict(rasters.data_vars.variables), coords | dict(rasters.coords.variables)
        if effects.columns:
            slopes = draws.hyper[0]["coefficient"] / [column.scale for column in effects.columns]
            variables["coefficient"] = variable(slopes, ("covariate",), {"long_name": _LONG_NAMES["coefficient"]})
            coords["covariate"] = [column.label for column in effects.columns]
    renamed = _stored_names(mark_names(events), [*model.prefixes(), *model.regression_prefixes(), "exposure"])
    info = {
        "long_name": "the model and how it was fitted",
        "format_version": FORMAT_VERSION,
        "mpxr_version": __version__,
        "model": model.to_json(),
        "settings": json.dumps(settings),
        "renamed_marks": json.dumps(renamed),
    }
    coords[INFO] = xr.Variable((), np.int32(0), info)
    return events.rename_vars(renamed).assign_coords(coords).assign(variables)


def _stored_names(marks: list[str], prefixes: list[str]) -> dict[str, str]:
    """Other names for the marks that would clash with the fit's own, or that NetCDF refuses."""
    renamed: dict[str, str] = {}
    for name in marks:
        if name in _TAKEN or name.startswith(tuple(f"{each}_" for each in prefixes)) or not name.isidentifier():
            stored = "mark_" + re.sub(r"\W", "_", name)
            while stored in marks or stored in renamed.values():
                stored += "_"
            renamed[name] = stored
    return renamed


def is_fit(dataset: xr.Dataset) -> bool:
    return INFO in dataset.variables


def fit_info(fit: xr.Dataset, key: str) -> str:
    if not is_fit(fit):
        raise InputError(
            "This Dataset is not a fit, so it cannot answer queries. Fit the events first: fit = events.mpp.fit()."
        )
    attrs = fit.variables[INFO].attrs
    if attrs.get("format_version", 0) > FORMAT_VERSION:
        raise InputError(
            f"This fit has format {attrs['format_version']}, from mpxr {attrs.get('mpxr_version')}; this mpxr "
            f"reads up to format {FORMAT_VERSION}. Upgrade mpxr."
        )
    if key not in attrs:
        raise InputError(f"The fit's {INFO!r} coordinate has lost its {key!r} attribute. Open the original fit again.")
    return attrs[key]


def model_of(fit: xr.Dataset) -> Model:
    return Model._from_json(fit_info(fit, "model"))


def settings_of(fit: xr.Dataset) -> dict[str, Any]:
    return json.loads(fit_info(fit, "settings"))


def events_of(fit: xr.Dataset) -> xr.Dataset:
    renamed = json.loads(fit_info(fit, "renamed_marks"))
    kept = {"domain", "spatial_ref", "marks_info"}
    others = [name for name, values in fit.variables.items() if values.dims != ("event",) and name not in kept]
    return fit.drop_vars(others).rename_vars({stored: name for name, stored in renamed.items() if stored in fit})


class Posterior:
    """A fit's draws, with chains and draws along one axis.

    It describes the events that were `recorded`, or else those at unit effort, under the fitted covariates or others.
    """

    def __init__(self, fit: xr.Dataset, recorded: bool = True, covariates: Any = None) -> None:
        self.fit, self.events, self.recorded = fit, events_of(fit), recorded
        self.domain = Domain.from_dataset(fit)
        self.effects = Effects.from_dataset(fit, self.domain)
        if covariates is not None:
            if self.effects is None:
                raise InputError("This fit has no covariates to replace. Leave covariates= out, or fit with them.")
            self.effects = self.effects.under(covariates)
        self.model = BoundModel(model_of(fit), self.domain, self.effects, recorded)
        self.sample_sizes = {dim: fit.sizes[dim] for dim in SAMPLE if dim in fit.dims}
        self.count = int(np.prod(list(self.sample_sizes.values())))
        if self.count == 0:
            raise InputError(f"The fit has no draws left: {self.sample_sizes}. Select at least one.")
        self.total, self.weight = self.read("total_intensity"), self.read("weight")
        if not np.allclose(self.weight.sum(axis=-1), 1):
            raise InputError("The fit's weights do not sum to 1. Select chains or draws with isel, never components.")

    def read(self, name: str) -> np.ndarray:
        if name not in self.fit.variables:
            raise InputError(
                f"The fit has lost its variable {name!r}. Query the whole fit, not a part of its variables."
            )
        values = self.fit.variables[name].transpose(*self.sample_sizes, ...).values
        return values.reshape(self.count, *values.shape[len(self.sample_sizes) :])

    def _named_arrays(self, prefixes: list[str], by_component: bool = False) -> list[Arrays]:
        return [
            {
                name.removeprefix(f"{prefix}_"): self.read(name)
                for name in map(str, self.fit.data_vars)
                if name.startswith(f"{prefix}_") and ("component" in self.fit.variables[name].dims) == by_component
            }
            for prefix in prefixes
        ]

    @functools.cached_property
    def hyper(self) -> list[Arrays]:
        return self._named_arrays(self.model.prefixes())

    @functools.cached_property
    def regressions(self) -> dict[str, Arrays]:
        """Each regression's parameters, by its mark."""
        arrays = self._named_arrays(self.model.regression_prefixes())
        if not all(arrays):
            raise InputError("The fit has lost a regression's variables. Query the whole fit, not a part of them.")
        return dict(zip(self.model.regressed_marks, arrays, strict=True))

    @functools.cached_property
    def atoms(self) -> list[Arrays]:
        """Each kernel's parameters on (draw, component). Padding copies the first atom, so that all are valid."""
        source = np.arange(self.count)[:, None], np.where(self.weight > 0, np.arange(self.weight.shape[1]), 0)
        arrays = self._named_arrays(self.model.prefixes(), by_component=True)
        atoms = [{name: values[source] for name, values in each.items()} for each in arrays]
        for kernel, own, hyper in zip(self.model.kernels, atoms, self.hyper, strict=True):
            for name in kernel.shared_by_atoms():
                own[name] = np.broadcast_to(hyper[name][:, None], (*self.weight.shape, *hyper[name].shape[1:]))
        return atoms
