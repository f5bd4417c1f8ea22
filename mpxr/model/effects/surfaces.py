"""Effort and covariates together: their values on the lattice and at places, and their form in a fit."""

import functools
import json
from dataclasses import asdict, dataclass, replace
from typing import Literal

import numpy as np
import xarray as xr
from scipy import ndimage

from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.model.effects.cropping import covariate_rasters, read_layer
from mpxr.model.effects.lattice import Lattice, probes_for, time_slabs
from mpxr.model.effects.layers import Layer, Lookup, Place

Gaps = Literal["raise", "exclude", "nearest"]
INFO = "exposure"
"""In a fit, the name of the coordinate that describes the rasters, and the start of their own names."""

_SURVEY_PROBES = 100_000


@dataclass(frozen=True)
class Column:
    """One coefficient's term: (value - centre) / scale, where a category's value is 1 inside it and 0 elsewhere."""

    covariate: str
    category: str | None
    centre: float
    scale: float

    @property
    def label(self) -> str:
        return self.covariate if self.category is None else f"{self.covariate}={self.category}"


@dataclass(frozen=True)
class Sampled:
    """The layers on the lattice and the slabs. A gap that is excluded has no effort, and 0 for each column."""

    lattice: Lattice
    coverage: np.ndarray  # (y, x)
    slabs: np.ndarray  # (slab, 2)
    values: dict[str, np.ndarray]  # each covariate, on (y, x) or (slab,)
    effort: np.ndarray  # (layer, y, x): one layer, or one for each slab
    levels: np.ndarray  # (slab,): times the effort


@dataclass(frozen=True, eq=False)
class Effects:
    """What multiplies the mixture: effort, and covariates with the columns that take their coefficients."""

    domain: Domain
    effort: Layer | None
    covariates: tuple[Layer, ...]  # those in space first
    gaps: Gaps
    columns: tuple[Column, ...] = ()
    references: tuple[tuple[str, str], ...] = ()  # each categorical covariate's reference category
    is_scenario: bool = False

    @property
    def layers(self) -> list[Layer]:
        return [*([self.effort] if self.effort else []), *self.covariates]

    def role(self, layer: Layer) -> str:
        """What messages call a layer."""
        return "effort" if layer is self.effort else f"The covariate {layer.name!r}"

    def lacks(self, layer: Layer, share: float) -> str:
        """A sentence that gives the size of a layer's gaps."""
        extent = "window" if layer.in_space else "period"
        return f"{self.role(layer)} has no value over {100 * share:.3g}% of the {extent}."

    @functools.cached_property
    def sampled(self) -> Sampled:
        lattice, slabs = Lattice.over(self.domain, self.layers), time_slabs(self.domain.period, self.layers)
        coverage = lattice.coverage(self.domain.window)
        values = {layer.name: self._on_lattice(layer, lattice, coverage, slabs) for layer in self.covariates}
        effort, levels = np.ones((1, *coverage.shape)), np.ones(len(slabs))
        if self.effort:
            found = np.nan_to_num(self._on_lattice(self.effort, lattice, coverage, slabs))
            if self.effort.in_space:
                effort = found.reshape(-1, *coverage.shape)
            else:
                levels = found
        return Sampled(lattice, coverage, slabs, values, effort, levels)

    def _on_lattice(self, layer: Layer, lattice: Lattice, coverage: np.ndarray, slabs: np.ndarray) -> np.ndarray:
        """On (y, x), (slab,) or (slab, y, x), with gaps treated as the user chose."""
        place, weights = probes_for(layer, lattice, coverage, slabs)
        values = layer.lookup(self.domain)(place)
        if layer is self.effort and layer.in_space and lattice.is_coarser:  # a sample could miss a transect altogether
            means = self._mean_on_lattice(layer, lattice, slabs).reshape(values.shape)
            values = np.where(np.isnan(values) | np.isnan(means), values, means)
        is_missing = np.isnan(values)
        if is_missing[weights > 0].all():
            raise InputError(
                f"{self.role(layer)} misses the window or period: it has no value there. Check its coordinates."
            )
        is_gap = is_missing
        if layer.in_space and not lattice.is_exact:  # a centre outside the window says nothing of a gap within it
            is_gap = is_missing & self.domain.contains(place["x"], place["y"])
        share = (weights * is_gap).sum() / weights.sum()
        if share > 0 and self.gaps == "raise":
            raise InputError(
                f'{self.lacks(layer, share)} Pass gaps="nearest" to take the nearest value there, or gaps="exclude" to '
                "treat it as not surveyed."
            )
        nearest = ndimage.distance_transform_edt(is_missing, return_distances=False, return_indices=True)
        filled = values[tuple(nearest)]
        return np.where(is_gap, np.nan, filled) if self.gaps == "exclude" else filled

    def _mean_on_lattice(self, layer: Layer, lattice: Lattice, slabs: np.ndarray) -> np.ndarray:
        """On (slab, y, x), or (1, y, x) for a layer that is constant in time."""
        means = lattice.averaged(layer, self.domain)
        if "time" not in layer.edges:
            return means
        steps = np.searchsorted(layer.edges["time"], slabs.mean(axis=1)) - 1
        return means[np.clip(steps, 0, len(means) - 1)]

    def unsurveyed_share(self) -> float:
        """Of the window and period, where effort is 0."""
        sampled = self.sampled
        if self.effort and sampled.lattice.is_coarser:  # its cells hold averages, which hide the zeros
            probes = self.domain.sample(_SURVEY_PROBES, np.random.default_rng(0))
            return float(np.mean(self.lookup(self.effort)(probes) == 0))
        by_slab = ((sampled.effort == 0) * sampled.coverage).sum(axis=(1, 2)) / sampled.coverage.sum()
        return float(np.average(np.where(sampled.levels == 0, 1.0, by_slab), weights=np.ptp(sampled.slabs, axis=1)))

    def lookup(self, layer: Layer) -> Lookup:
        """The layer at any places, at its own resolution."""
        direct = layer.lookup(self.domain)
        if self.gaps != "nearest":
            return direct

        def filled(place: Place) -> np.ndarray:
            values = direct(place)
            is_gap = np.isnan(values)
            return np.where(is_gap, self._sampled_at(layer, place), values) if is_gap.any() else values

        return filled

    def _sampled_at(self, layer: Layer, place: Place) -> np.ndarray:
        """The layer in the nearest cell and slab, where its gaps have been filled."""
        sampled, slab = self.sampled, np.array(0)
        if "time" in layer.edges:
            slab = np.maximum(np.searchsorted(sampled.slabs[:, 0], place["time"], "right") - 1, 0)
        if not layer.in_space:
            return (sampled.levels if layer is self.effort else sampled.values[layer.name])[slab]
        row, column = sampled.lattice.cells_of(place["x"], place["y"])
        return sampled.effort[slab, row, column] if layer is self.effort else sampled.values[layer.name][row, column]

    def design(self, layer: Layer, values: np.ndarray) -> np.ndarray:
        """The layer's standardised columns, along a new first axis; NaN in gaps."""
        columns = self._columns_of(layer)
        if not layer.categories:
            return np.array([(values - column.centre) / column.scale for column in columns])
        fitted = [dict(self.references)[layer.name], *(str(column.category) for column in columns)]
        codes = [layer.categories.index(name) for name in fitted]
        is_gap = np.isnan(values)
        if not (is_gap | np.isin(values, codes)).all():
            raise InputError(
                f"The covariate {layer.name!r} has a category that was not fitted. The fit knows {fitted}."
            )
        indicators = [np.where(is_gap, np.nan, values == code) for code in codes[1:]]
        return np.array([each - column.centre for each, column in zip(indicators, columns, strict=True)])

    def _columns_of(self, layer: Layer) -> list[Column]:
        return [column for column in self.columns if column.covariate == layer.name]

    def designer(self, axes: tuple[str, ...]) -> Lookup:
        """A function from places to all the columns. Those of covariates that vary along other axes are 0."""
        lookups = [self.lookup(layer) if set(layer.edges) <= set(axes) else None for layer in self.covariates]

        def design_at(place: Place) -> np.ndarray:
            shape = next(iter(place.values())).shape
            blocks = [np.zeros((0, *shape))]
            for layer, look_up in zip(self.covariates, lookups, strict=True):
                if look_up:
                    blocks.append(self.design(layer, look_up(place)))
                else:
                    blocks.append(np.zeros((len(self._columns_of(layer)), *shape)))
            return np.concatenate(blocks)

        return design_at

    def under(self, scenario: object) -> "Effects":
        """With some covariates replaced, and the standardisation kept."""
        layers = {layer.name: layer for layer in self.covariates}
        for name, raster in covariate_rasters(scenario).items():
            if name not in layers:
                raise InputError(f"The fit has no covariate {name!r}; it has {list(layers)}. Leave the others out.")
            old = layers[name]
            new = read_layer(raster, name, self.domain, old.categories)
            if set(new.edges) != set(old.edges):
                raise InputError(f"{self.role(old)} was fitted on {list(old.edges)}, but is now on {list(new.edges)}.")
            layers[name] = new
        changed = replace(self, covariates=tuple(layers.values()), is_scenario=True)
        changed.sampled  # noqa: B018 (gaps are reported now, not when the result is computed)
        return changed

    def to_dataset(self) -> xr.Dataset:
        about = {"gaps": self.gaps, "columns": [asdict(each) for each in self.columns], "references": self.references}
        info = {
            "long_name": "how effort and covariates were read",
            "covariates": len(self.covariates),
            "about": json.dumps(about),
            "effort": int(bool(self.effort)),
        }
        parts = [layer.to_dataset(f"{INFO}_covariate{k}") for k, layer in enumerate(self.covariates)]
        parts += [self.effort.to_dataset(f"{INFO}_effort")] if self.effort else []
        return xr.merge(parts, combine_attrs="drop_conflicts").assign_coords({INFO: ((), np.int32(0), info)})

    @classmethod
    def from_dataset(cls, fit: xr.Dataset, domain: Domain) -> "Effects | None":
        if INFO not in fit.variables:
            return None
        info = fit.variables[INFO].attrs
        about = json.loads(info["about"])
        try:
            effort = Layer.from_dataset(fit, f"{INFO}_effort") if info["effort"] else None
            covariates = tuple(Layer.from_dataset(fit, f"{INFO}_covariate{k}") for k in range(info["covariates"]))
        except KeyError as error:
            raise InputError(f"The fit has lost one of its rasters ({error}). Query the whole fit.") from error
        columns = tuple(Column(**each) for each in about["columns"])
        return cls(domain, effort, covariates, about["gaps"], columns, tuple(map(tuple, about["references"])))


def lattice_design(effects: Effects, in_space: bool) -> np.ndarray:
    """The columns of the covariates in space, on (column, y, x), or of those in time, on (column, slab)."""
    sampled = effects.sampled
    used = sampled.coverage > 0 if in_space else np.ones(len(sampled.slabs), bool)
    layers = [layer for layer in effects.covariates if layer.in_space == in_space]
    blocks = [effects.design(layer, np.where(used, sampled.values[layer.name], np.nan)) for layer in layers]
    return np.concatenate([np.zeros((0, *used.shape)), *blocks])
