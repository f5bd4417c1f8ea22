"""Read a fit back: its model, its settings, its events and its draws. docs/fit-format.md is the reference."""

import functools
import json
import math
from typing import Any

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.domain.rasters import RasterSource
from mpxr.model.bound import BoundModel
from mpxr.model.effects.stored import effects_from_dataset
from mpxr.model.kernels.base import Arrays
from mpxr.model.model import Model, model_from_json
from mpxr.posterior.integrity import require_unspoiled, require_variable, restored
from mpxr.posterior.names import INFO, SAMPLE
from mpxr.posterior.origin import require_one_posterior, warn_of_other_transforms

FORMAT_VERSION = 2
_EVENTS_SCALARS = ("domain", "spatial_ref", "marks_info")


def is_fit(dataset: xr.Dataset) -> bool:
    return INFO in dataset.variables


def fit_info(fit: xr.Dataset, key: str) -> str:
    """One attribute of the fit's own coordinate."""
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
    model = model_from_json(fit_info(fit, "model"))
    require_one_posterior(fit)
    return model


def settings_of(fit: xr.Dataset) -> dict[str, Any]:
    """The seed, the sampler and the schedule, as JSON holds them."""
    return json.loads(fit_info(fit, "settings"))


def events_of(fit: xr.Dataset) -> xr.Dataset:
    renamed = json.loads(fit_info(fit, "renamed_marks"))
    others = [name for name, each in fit.variables.items() if "event" not in each.dims and name not in _EVENTS_SCALARS]
    events = restored(fit).drop_vars(others)
    return events.rename_vars({stored: name for name, stored in renamed.items() if stored in events})


class Posterior:
    """A fit's draws, with chains and draws along one axis.

    It describes the events that were `recorded`, or else those at unit effort, under the fitted covariates or others.
    """

    def __init__(
        self,
        fit: xr.Dataset,
        recorded: bool = True,
        covariates: RasterSource | None = None,
    ) -> None:
        model = model_of(fit)
        self.fit = restored(fit)
        self.events = events_of(self.fit)
        self.recorded = recorded
        self.domain = Domain.from_dataset(self.fit)
        self.effects = effects_from_dataset(self.fit, self.domain)
        if covariates is not None:
            if self.effects is None:
                raise InputError("This fit has no covariates to replace. Leave covariates= out, or fit with them.")
            self.effects = self.effects.under(covariates)
        self.survey = self.effects.survey if self.effects else None
        self.model = BoundModel(model, self.domain, self.effects, recorded)
        self.sample_sizes = {dim: fit.sizes[dim] for dim in SAMPLE if dim in fit.dims}
        self.count = math.prod(self.sample_sizes.values())
        if self.count == 0:
            raise InputError(f"The fit has no draws left: {self.sample_sizes}. Select at least one.")
        require_unspoiled(self.fit, self.model)
        warn_of_other_transforms(self.fit, self.events)
        self.total = self.read("total_intensity")
        self.weight = self._shared_among_nodes(self.read("weight"))

    @property
    def is_relative(self) -> bool:
        """Whether its intensity is only relative to that of a background."""
        return not self.recorded and self.effects is not None and self.effects.background is not None

    def read(self, name: str) -> np.ndarray:
        """One of the fit's variables, on (draw, ...)."""
        require_variable(self.fit, name)
        variable = self.fit.variables[name]
        if not set(self.sample_sizes) <= set(variable.dims):
            raise InputError(f"The fit's {name!r} lacks some of its chains and draws. Query the fit as it was made.")
        return variable.values.reshape(self.count, *variable.shape[len(self.sample_sizes) :])

    @functools.cached_property
    def nodes(self) -> np.ndarray:
        """Those of the field that have any share. Queries see them as components, ahead of the stored ones."""
        return np.flatnonzero(self._node_shares.any(axis=0))

    @property
    def _node_shares(self) -> np.ndarray:
        return self.read("windowed_field_share") if self.model.field else np.zeros((self.count, 0))

    def _shared_among_nodes(self, amounts: np.ndarray) -> np.ndarray:
        """From the stored components to those that queries see."""
        if not self.model.field:
            return amounts
        background, others = np.split(amounts, [1], axis=1)
        return np.hstack([background * self._node_shares[:, self.nodes], others])

    @property
    def urn_sizes(self) -> np.ndarray:
        """What each component counts for in the Polya urn: 0 for those that come straight from the base measure."""
        sizes = self.read("component_size").astype(float)
        sizes[:, 0] += self.model.field is not None
        return self._shared_among_nodes(sizes)

    def require_all_events(self) -> None:
        """For whatever compares the draws with the fit's own events."""
        fitted = int(self.read("component_size")[0].sum())  # 0 for draws from the prior
        held = self.events.sizes.get("event", 0)
        if held == 0 or fitted not in (0, held):
            raise InputError(
                f"This fit holds {held} of the {fitted} events that it was fitted to. Use the whole fit, or select the "
                "events first and fit them."
            )

    def _named_arrays(self, prefixes: list[str], by_component: bool = False) -> list[Arrays]:
        """For each prefix, the variables that have it, and that do or do not lie along `component`."""
        names = [
            str(name)
            for name, each in self.fit.data_vars.variables.items()
            if ("component" in each.dims) == by_component
        ]
        return [
            {name.removeprefix(f"{prefix}_"): self.read(name) for name in names if name.startswith(f"{prefix}_")}
            for prefix in prefixes
        ]

    @functools.cached_property
    def hyper(self) -> list[Arrays]:
        """Each kernel's hyperparameters."""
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
        """Each kernel's parameters on (draw, component). Padding copies a real atom, so that all are valid."""
        is_real = self.read("weight") > 0
        draw = np.arange(self.count)[:, None]
        component = np.where(is_real, np.arange(is_real.shape[1]), is_real.argmax(axis=1)[:, None])
        if self.model.field:  # each node has the background's marks
            component = np.hstack([np.zeros((self.count, len(self.nodes)), int), component[:, 1:]])
        stored = self._named_arrays(self.model.prefixes(), by_component=True)
        atoms = [{name: values[draw, component] for name, values in own.items()} for own in stored]
        if self.model.field:
            for name, values in self.model.field.node_atoms(self.nodes).items():
                atoms[0][name][:, : len(values)] = values
        for kernel, own, hyper in zip(self.model.kernels, atoms, self.hyper, strict=True):
            for name in kernel.shared_by_atoms():
                own[name] = np.broadcast_to(hyper[name][:, None], (*is_real.shape, *hyper[name].shape[1:]))
        return atoms
