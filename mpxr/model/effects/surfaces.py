"""Effort and covariates together: their values on the lattice and at places, and their form in a fit."""

import functools
import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import numpy as np
import xarray as xr
from scipy import ndimage

from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.model.effects.lattice import Lattice, time_slabs
from mpxr.model.effects.layers import Layer, Lookup, covariate_rasters, read_layer

Gaps = Literal["raise", "exclude", "nearest"]
INFO = "exposure"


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
        return "effort" if layer is self.effort else f"The covariate {layer.name!r}"

    @functools.cached_property
    def sampled(self) -> Sampled:
        lattice, slabs = Lattice.over(self.domain, self.layers), time_slabs(self.domain.period, self.layers)
        coverage = lattice.coverage(self.domain.window)
        values = {layer.name: self._on_lattice(layer, lattice, coverage, slabs) for layer in self.covariates}
        effort, levels = np.ones((1, *coverage.shape)), np.ones(len(slabs))
        if self.effort:
            sampled = np.nan_to_num(self._on_lattice(self.effort, lattice, coverage, slabs))
            effort, levels = (
                (sampled.reshape(-1, *coverage.shape), levels) if self.effort.in_space else (effort, sampled)
            )
        return Sampled(lattice, coverage, slabs, values, effort, levels)

    def _on_lattice(self, layer: Layer, lattice: Lattice, coverage: np.ndarray, slabs: np.ndarray) -> np.ndarray:
        """On (y, x), (slab,) or (slab, y, x), with gaps treated as the user chose."""
        times, lengths = slabs.mean(axis=1), np.ptp(slabs, axis=1)
        if layer.in_space:
            place = lattice.centres() | {"time": times[:, None, None]}
            weights = coverage * (lengths[:, None, None] if "time" in layer.edges else 1)
        else:
            place, weights = {"time": times}, lengths
        values = layer.lookup(self.domain)(place)
        if layer is self.effort and layer.in_space and lattice.is_coarser:
            # A sample could miss a transect altogether.
            means = lattice.averaged(layer, self.domain)
            if "time" in layer.edges:
                means = means[np.clip(np.searchsorted(layer.edges["time"], times) - 1, 0, len(means) - 1)]
            values = np.where(
                np.isnan(values) | np.isnan(means.reshape(values.shape)), values, means.reshape(values.shape)
            )
        missing = np.isnan(values)
        # A cell whose centre is outside the window says nothing of a gap within it.
        inside = self.domain.contains(place["x"], place["y"]) if layer.in_space else np.True_
        share = (weights * missing * (inside | lattice.is_exact)).sum() / weights.sum()
        if missing[weights > 0].all():
            raise InputError(
                f"{self.role(layer)} misses the window or period: it has no value there. Check its coordinates."
            )
        if share > 0 and self.gaps == "raise":
            raise InputError(
                f"{self.role(layer)} has no value over {100 * share:.3g}% of the "
                f"{'window' if layer.in_space else 'period'}. "
                'Pass gaps="nearest" to take the nearest value there, or gaps="exclude" to treat it as not surveyed.'
            )
        nearest = values[tuple(ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True))]
        return np.where(missing & (inside | lattice.is_exact), np.nan, nearest) if self.gaps == "exclude" else nearest

    def unsurveyed_share(self) -> float:
        """Of the window and period, where effort is 0."""
        sampled = self.sampled
        if self.effort and sampled.lattice.is_coarser:  # its cells hold averages, which hide the zeros
            return float(np.mean(self.lookup(self.effort)(self.domain.sample(100_000, np.random.default_rng(0))) == 0))
        by_slab = ((sampled.effort == 0) * sampled.coverage).sum(axis=(1, 2)) / sampled.coverage.sum()
        return float(np.average(np.where(sampled.levels == 0, 1.0, by_slab), weights=np.ptp(sampled.slabs, axis=1)))

    def lookup(self, layer: Layer) -> Lookup:
        """The layer at any places, at its own resolution."""
        direct = layer.lookup(self.domain)
        if self.gaps != "nearest":
            return direct

        def filled(place: Mapping[str, np.ndarray]) -> np.ndarray:
            values = direct(place)
            if not np.isnan(values).any():
                return values
            sampled = self.sampled
            index = sampled.lattice.cells_of(place["x"], place["y"]) if layer.in_space else ()
            slab = (
                np.maximum(np.searchsorted(sampled.slabs[:, 0], place["time"], "right") - 1, 0)
                if "time" in layer.edges
                else 0
            )
            if layer is self.effort:
                return np.where(
                    np.isnan(values), sampled.effort[(slab, *index)] if index else sampled.levels[slab], values
                )
            return np.where(np.isnan(values), sampled.values[layer.name][index or slab], values)

        return filled

    def design(self, layer: Layer, values: np.ndarray) -> np.ndarray:
        """The layer's standardised columns, along a new first axis; NaN in gaps."""
        own = [column for column in self.columns if column.covariate == layer.name]
        if not layer.categories:
            return np.array([(values - column.centre) / column.scale for column in own])
        known = [dict(self.references)[layer.name], *(str(column.category) for column in own)]
        codes = [layer.categories.index(name) for name in known]
        if (~np.isnan(values) & ~np.isin(values, codes)).any():
            raise InputError(f"The covariate {layer.name!r} has a category that was not fitted. The fit knows {known}.")
        return np.array(
            [
                np.where(np.isnan(values), np.nan, values == code) - each.centre
                for code, each in zip(codes[1:], own, strict=True)
            ]
        )

    def designer(self, axes: tuple[str, ...]) -> Callable[[Mapping[str, np.ndarray]], np.ndarray]:
        """A function from places to all the columns. Those of covariates that vary along other axes are 0."""
        lookups = [self.lookup(layer) if set(layer.edges) <= set(axes) else None for layer in self.covariates]

        def design_at(place: Mapping[str, np.ndarray]) -> np.ndarray:
            shape = next(iter(place.values())).shape
            blocks = [np.zeros((0, *shape))]
            for layer, look_up in zip(self.covariates, lookups, strict=True):
                count = sum(column.covariate == layer.name for column in self.columns)
                blocks.append(self.design(layer, look_up(place)) if look_up else np.zeros((count, *shape)))
            return np.concatenate(blocks)

        return design_at

    def under(self, scenario: Any) -> "Effects":
        """With some covariates replaced, and the standardisation kept."""
        rasters, names = covariate_rasters(scenario), [layer.name for layer in self.covariates]
        if unknown := set(rasters) - set(names):
            raise InputError(f"The fit has no covariate {min(unknown)!r}; it has {names}. Leave the others out.")
        layers = []
        for old in self.covariates:
            new = (
                read_layer(rasters[old.name], old.name, self.role(old), self.domain, old)
                if old.name in rasters
                else old
            )
            if set(new.edges) != set(old.edges):
                raise InputError(f"{self.role(old)} was fitted on {list(old.edges)}, but is now on {list(new.edges)}.")
            layers.append(new)
        changed = replace(self, covariates=tuple(layers), is_scenario=True)
        changed.sampled  # noqa: B018 (gaps are reported now, not when the result is computed)
        return changed

    def to_dataset(self) -> xr.Dataset:
        about = {"gaps": self.gaps, "columns": [asdict(each) for each in self.columns], "references": self.references}
        info = {
            "long_name": "how effort and covariates were read",
            "covariates": len(self.covariates),
            "about": json.dumps(about),
        }
        parts = [layer.to_dataset(f"{INFO}_covariate{k}") for k, layer in enumerate(self.covariates)]
        parts += [self.effort.to_dataset(f"{INFO}_effort")] if self.effort else []
        return xr.merge(parts, combine_attrs="drop_conflicts").assign_coords(
            {INFO: ((), np.int32(0), info | {"effort": int(bool(self.effort))})}
        )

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
