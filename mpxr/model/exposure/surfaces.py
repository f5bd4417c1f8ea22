"""Effort and covariates together: read, checked, standardised, and stored in a fit."""

import functools
import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr
from scipy import ndimage

from mpxr._errors import InputError, warn
from mpxr.domain import Domain
from mpxr.model.exposure.lattice import Lattice, time_slabs
from mpxr.model.exposure.layers import Layer, Lookup, read_layer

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
class Exposure:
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

    def under(self, scenario: Any) -> "Exposure":
        """With some covariates replaced, and the standardisation kept."""
        rasters, names = _covariate_rasters(scenario), [layer.name for layer in self.covariates]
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
    def from_dataset(cls, fit: xr.Dataset, domain: Domain) -> "Exposure | None":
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


def _covariate_rasters(covariates: Any) -> dict[str, xr.DataArray]:
    if isinstance(covariates, xr.DataArray):
        covariates = {covariates.name or "covariate": covariates}
    elif isinstance(covariates, xr.Dataset):
        # A grid mapping that was read as a data variable must travel with each layer, and cell bounds are no layer.
        covariates = covariates.set_coords([name for name, each in covariates.data_vars.items() if each.ndim == 0])
        bounds = {each.attrs.get("bounds") for each in covariates.coords.values()}
        covariates = {name: each for name, each in covariates.data_vars.items() if name not in bounds}
    if (
        not isinstance(covariates, Mapping)
        or not covariates
        or not all(isinstance(each, xr.DataArray) for each in covariates.values())
    ):
        raise InputError(
            f"covariates must be a Dataset of rasters, or a mapping of names to DataArrays, not {covariates!r:.80}."
        )
    return {str(name): raster for name, raster in covariates.items()}


def read_exposure(domain: Domain, effort: Any, covariates: Any, gaps: Gaps) -> Exposure | None:
    if gaps not in get_args(Gaps):
        raise InputError(f"gaps={gaps!r} must be one of {get_args(Gaps)}.")
    if effort is None and covariates is None:
        return None
    rasters = {} if covariates is None else _covariate_rasters(covariates)
    layers = [read_layer(raster, name, f"The covariate {name!r}", domain) for name, raster in rasters.items()]
    for layer in layers:
        if len(layer.edges) == 3:
            raise InputError(
                f"The covariate {layer.name!r} varies in both space and time. Give a map or a time series."
            )
    layers.sort(key=lambda layer: not layer.in_space)
    exposure = Exposure(domain, None if effort is None else _effort_layer(effort, domain), tuple(layers), gaps)
    _report_gaps(exposure)
    return _standardised(exposure)


def _effort_layer(effort: Any, domain: Domain) -> Layer:
    if isinstance(effort, xr.Dataset) and len(rasters := _covariate_rasters(effort)) == 1:
        (effort,) = rasters.values()
    if not isinstance(effort, xr.DataArray) or effort.dtype.kind not in "biuf":
        raise InputError(f"effort must be one DataArray of numbers, on x and y, time or all three, not {effort!r:.80}.")
    layer = read_layer(effort.astype(np.float32) if effort.dtype.kind == "b" else effort, "effort", "effort", domain)
    negative = [values[values < 0] for _, values in layer.blocks()]
    if count := sum(map(len, negative)):
        raise InputError(
            f"effort is negative in {count} cells, down to {min(each.min(initial=0) for each in negative):g}. Effort "
            "is 0 or more; mark cells with no data as NaN."
        )
    return layer


def _report_gaps(exposure: Exposure) -> None:
    sampled, domain = exposure.sampled, exposure.domain
    for layer in exposure.layers:
        place = (sampled.lattice.centres() if layer.in_space else {}) | {"time": sampled.slabs.mean(axis=1)}
        weights = sampled.coverage if layer.in_space else np.ptp(sampled.slabs, axis=1)
        if len(layer.edges) == 3:
            place["time"], weights = (
                place["time"][:, None, None],
                weights * np.ptp(sampled.slabs, axis=1)[:, None, None],
            )
        share = (weights * np.isnan(layer.lookup(domain, fill_rim=False)(place))).sum() / weights.sum()
        if share > 0:
            done = {
                "raise": "These are slivers along the boundary, which take the nearest value.",
                "nearest": "The nearest value is used there.",
                "exclude": "That part is treated as not surveyed.",
            }
            extent = "window" if layer.in_space else "period"
            warn(f"{exposure.role(layer)} has no value over {100 * share:.3g}% of the {extent}. {done[exposure.gaps]}")


def _standardised(exposure: Exposure) -> Exposure:
    """Centre and scale each covariate over the surveyed ground, and refuse any that cannot be told from the others."""
    sampled, columns, references = exposure.sampled, [], []
    by_cell = sampled.coverage * (sampled.effort > 0).any(axis=0)
    by_slab = np.ptp(sampled.slabs, axis=1) * (sampled.levels > 0)
    if not (by_cell.any() and by_slab.any()):
        raise InputError("effort is 0 throughout the window, so no event could have been recorded. Check the raster.")
    for layer in exposure.covariates:
        values = sampled.values[layer.name]
        weights = np.where(np.isnan(values), 0, by_cell if layer.in_space else by_slab)
        values, weights = values[weights > 0], weights[weights > 0]
        if not values.size or np.ptp(values) <= 1e-6 * np.abs(values).max():
            raise InputError(
                f"The covariate {layer.name!r} is constant over the surveyed window, so it explains nothing. Leave it "
                "out."
            )
        if layer.categories:
            shares = np.bincount(values.astype(int), weights) / weights.sum()
            # A category on the very rim may hold events, yet fall between the lattice's centres or where effort is 0.
            present = np.unique(sampled.values[layer.name][(sampled.coverage > 0) if layer.in_space else slice(None)])
            others = [int(code) for code in present[~np.isnan(present)] if code != shares.argmax()]
            references.append((layer.name, layer.categories[shares.argmax()]))
            columns += [
                Column(layer.name, layer.categories[k], float(shares[k]) if k < len(shares) else 0.0, 1.0)
                for k in others
            ]
        else:
            centre = np.average(values, weights=weights)
            columns.append(
                Column(
                    layer.name, None, float(centre), float(np.sqrt(np.average((values - centre) ** 2, weights=weights)))
                )
            )
    done = replace(exposure, columns=tuple(columns), references=tuple(references))
    vars(done)["sampled"] = sampled
    first = 0
    for in_space, weights in ((True, by_cell), (False, by_slab)):
        design = lattice_design(done, in_space).reshape(-1, weights.size) * np.sqrt(weights.ravel())
        _refuse_duplicates(np.nan_to_num(design), columns[first : first + len(design)])
        first += len(design)
    return done


def lattice_design(exposure: Exposure, in_space: bool) -> np.ndarray:
    """The columns of the covariates in space, on (column, y, x), or of those in time, on (column, slab)."""
    sampled = exposure.sampled
    used = sampled.coverage > 0 if in_space else np.ones(len(sampled.slabs), bool)
    layers = [layer for layer in exposure.covariates if layer.in_space == in_space]
    blocks = [exposure.design(layer, np.where(used, sampled.values[layer.name], np.nan)) for layer in layers]
    return np.concatenate([np.zeros((0, *used.shape)), *blocks])


def _refuse_duplicates(design: np.ndarray, columns: list[Column]) -> None:
    lengths = np.linalg.norm(design, axis=1)
    if (lengths > 0).sum() < 2:
        return
    unit, labels = (
        design[lengths > 0] / lengths[lengths > 0, None],
        np.array([each.label for each in columns])[lengths > 0],
    )
    values, vectors = np.linalg.eigh(unit @ unit.T)
    if values[0] < 1e-8:
        tangled = labels[np.abs(vectors[:, 0]) > 1e-3].tolist()
        raise InputError(
            f"The covariates {tangled} duplicate each other: one is a linear function of the rest. Leave one out."
        )
