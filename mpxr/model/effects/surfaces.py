"""Effort and covariates together: their values on the lattice and at places."""

import functools
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import ndimage

from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.model.effects.background import Background
from mpxr.model.effects.bases import Categories, Column, Curve, Effect, Group
from mpxr.model.effects.cropping import covariate_rasters, read_layer
from mpxr.model.effects.lattice import Lattice, probes_for, time_slabs
from mpxr.model.effects.layers import Layer, Lookup, Place
from mpxr.model.surveys.survey import Survey

Gaps = Literal["raise", "exclude", "nearest"]

_SURVEY_PROBES = 100_000
_TYPICAL_PLACES = 20_000


def value_key(covariate: str) -> str:
    """Under this key, places may bring their own values of a covariate, as its effect takes them."""
    return f"covariate {covariate}"


@dataclass(frozen=True)
class Sampled:
    """The layers on the lattice and the slabs. A gap that is excluded has no effort, and 0 for each column."""

    lattice: Lattice
    coverage: np.ndarray  # (y, x)
    slabs: np.ndarray  # (slab, 2)
    values: dict[str, np.ndarray]  # each covariate, on (y, x), (slab,) or (slab, y, x)
    effort: np.ndarray  # (layer, y, x): one layer, or one for each slab
    levels: np.ndarray  # (slab,): times the effort

    @property
    def surveyed_cells(self) -> np.ndarray:
        """Each cell's share inside the window, or 0 if it was never surveyed."""
        return self.coverage * (self.effort > 0).any(axis=0)

    @property
    def surveyed_slabs(self) -> np.ndarray:
        """Each slab's length, or 0 if it was not surveyed."""
        return np.ptp(self.slabs, axis=1) * (self.levels > 0)

    def surveyed(self, layer: Layer) -> np.ndarray:
        """The ground and time that each of a layer's `values` stands for."""
        if layer.in_both:
            return self.surveyed_slabs[:, None, None] * self.coverage * (self.effort > 0)
        return self.surveyed_cells if layer.in_space else self.surveyed_slabs


@dataclass(frozen=True, eq=False)
class Effects:
    """What multiplies the mixture: effort, a background or a survey, and each covariate's effect."""

    domain: Domain
    effort: Layer | None
    covariates: tuple[Layer, ...]  # those that have rasters
    gaps: Gaps
    terms: tuple[Effect, ...] = ()  # of maps first, then of what varies in space and time, then of time series
    background: Background | None = None
    is_singular: bool = False  # whether some covariate is exactly a linear function of others
    is_scenario: bool = False
    survey: Survey | None = None

    def having(self, **changes: Any) -> "Effects":
        """With changes that leave the layers alone, so that they need not be sampled again."""
        changed = replace(self, **changes)
        if "sampled" in vars(self):
            vars(changed)["sampled"] = self.sampled
        return changed

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return sum(effect.size for effect in self.terms)

    def coefficients_of(self, covariate: str) -> slice:
        start = 0
        for effect in self.terms:
            if effect.covariate == covariate:
                return slice(start, start + effect.size)
            start += effect.size
        raise KeyError(covariate)

    @property
    def columns(self) -> list[Column]:
        """Those whose coefficients mean something alone: of lines and categories."""
        return [column for effect in self.terms for column in effect.columns]

    @property
    def references(self) -> list[tuple[str, str]]:
        """Each categorical covariate's reference category."""
        return [(effect.covariate, effect.names[0]) for effect in self.terms if isinstance(effect, Categories)]

    @property
    def curves(self) -> list[Curve]:
        return [effect for effect in self.terms if isinstance(effect, Curve)]

    def groups(self, coefficient_sd: float) -> list[Group]:
        return [group for effect in self.terms for group in effect.groups(coefficient_sd)]

    @property
    def is_plain(self) -> bool:
        """Whether it has only lines and categories with fixed priors, of distinct maps and time series."""
        has_scales = any(group.prior_scale for group in self.groups(1.0))
        return not (has_scales or self.ties_space_to_time or self.background or self.survey or self.is_singular)

    @property
    def has_effort(self) -> bool:
        """Whether the records are only some of the events."""
        return bool(self.effort or self.survey)

    @property
    def ties_space_to_time(self) -> bool:
        """Whether a covariate or the background varies in both, so that neither can be summed over in closed form."""
        has_times = self.background is not None and "time" in self.background.places
        return has_times or any(layer.in_both for layer in self.covariates)

    def layer_of(self, covariate: str) -> Layer | None:
        return next((layer for layer in self.covariates if layer.name == covariate), None)

    def axes_of(self, covariate: str) -> set[str]:
        """Along which it varies. One with no raster is known only place by place."""
        layer = self.layer_of(covariate)
        return set(layer.edges) if layer else {"x", "y"}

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
        slabs = time_slabs(self.domain.period, self.layers)
        lattice = Lattice.over(
            self.domain, self.layers, len(slabs) if any(each.in_both for each in self.covariates) else 1
        )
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
        gaps = "exclude" if self.background and self.gaps == "raise" else self.gaps  # only its points need values
        if share > 0 and gaps == "raise":
            raise InputError(
                f'{self.lacks(layer, share)} Pass gaps="nearest" to take the nearest value there, or gaps="exclude" to '
                "treat it as not surveyed."
            )
        nearest = ndimage.distance_transform_edt(is_missing, return_distances=False, return_indices=True)
        filled = values[tuple(nearest)]
        return np.where(is_gap, np.nan, filled) if gaps == "exclude" else filled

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
        values = sampled.effort if layer is self.effort else sampled.values[layer.name]
        return values.reshape(-1, *sampled.coverage.shape)[slab, row, column]

    def values_at(self, effect: Effect) -> Lookup:
        """A covariate as its effect takes it, from the places themselves if they bring it, or else from its raster."""
        key, layer = value_key(effect.covariate), self.layer_of(effect.covariate)
        from_raster = self.lookup(layer) if layer else None

        def look_up(place: Place) -> np.ndarray:
            if key in place:
                return place[key]
            self.require_values([effect], place)
            assert layer is not None and from_raster is not None
            return recoded(effect, layer.categories, from_raster(place))

        return look_up

    def require_values(self, terms: Sequence[Effect], keys: Container[str]) -> None:
        """Refuse places that bring only these keys, if that leaves some of the covariates unknown."""
        names = [effect.covariate for effect in terms]
        unknown = [name for name in names if value_key(name) not in keys and not self.layer_of(name)]
        if unknown:
            raise InputError(
                f"The fit knows {unknown} only at its events and background points, so it needs their values where it "
                "is to predict. Give covariates= as rasters; or give x= and y= as DataArrays on one dimension, and "
                "covariates= as a Dataset on that dimension."
            )

    def designer(self, axes: tuple[str, ...]) -> Lookup:
        """A function from places to all the columns. Those of covariates that vary along other axes are 0."""
        lookups = [self.values_at(each) if self.axes_of(each.covariate) <= set(axes) else None for each in self.terms]

        def design_at(place: Place) -> np.ndarray:
            design = np.zeros((self.size, *next(iter(place.values())).shape))
            for effect, look_up in zip(self.terms, lookups, strict=True):
                if look_up:
                    design[self.coefficients_of(effect.covariate)] = effect.design(look_up(place))
            return design

        return design_at

    def columns_along(self, axes: tuple[str, ...]) -> np.ndarray:
        """Whether each column's covariate varies along no other axes."""
        are_along = [self.axes_of(effect.covariate) <= set(axes) for effect in self.terms]
        return np.repeat(are_along, [effect.size for effect in self.terms]).astype(bool)

    @functools.cached_property
    def lattice_values(self) -> dict[str, np.ndarray]:
        """Each raster of a covariate on the lattice and slabs, as its effect takes it; NaN outside the window."""
        sampled, found = self.sampled, {}
        for effect in self.terms:
            if layer := self.layer_of(effect.covariate):
                values = np.where(sampled.coverage > 0 if layer.in_space else True, sampled.values[layer.name], np.nan)
                found[layer.name] = recoded(effect, layer.categories, values)
        return found

    @functools.cached_property
    def lattice_features(self) -> dict[str, np.ndarray]:
        """The same as features, along a new first axis."""
        values = self.lattice_values
        return {each.covariate: each.features(values[each.covariate]).astype(np.float32) for each in self.terms}

    @functools.cached_property
    def typical_values(self) -> dict[str, np.ndarray]:
        """The covariates at a sample of the places that were surveyed. It is always the same sample."""
        rng = np.random.default_rng(0)
        if points := self.survey.points if self.survey else self.background:
            chosen = rng.choice(len(points.weights), _TYPICAL_PLACES, p=points.weights)
            return {name: values[chosen] for name, values in points.values.items()}
        sampled = self.sampled
        by_cell, by_slab = sampled.surveyed_cells, sampled.surveyed_slabs
        cells = rng.choice(by_cell.size, _TYPICAL_PLACES, p=by_cell.ravel() / by_cell.sum())
        index = dict(zip("yx", np.unravel_index(cells, by_cell.shape), strict=True))
        index["time"] = rng.choice(by_slab.size, _TYPICAL_PLACES, p=by_slab / by_slab.sum())
        found = {
            layer.name: self.lattice_values[layer.name][tuple(index[axis] for axis in layer.edges)]
            for layer in self.covariates
        }
        is_known = ~np.isnan(list(found.values())).any(axis=0)
        return {name: values[is_known] for name, values in found.items()}

    def under(self, scenario: object) -> "Effects":
        """With some covariates replaced, and the standardisation kept."""
        terms = {effect.covariate: effect for effect in self.terms}
        layers = {layer.name: layer for layer in self.covariates}
        for name, raster in covariate_rasters(scenario).items():
            if name not in terms:
                raise InputError(f"The fit has no covariate {name!r}; it has {list(terms)}. Leave the others out.")
            effect, old = terms[name], layers.get(name)
            categories = old.categories if old else effect.names if isinstance(effect, Categories) else ()
            new = read_layer(raster, name, self.domain, categories)
            if old and set(new.edges) != set(old.edges):
                raise InputError(f"{self.role(old)} was fitted on {list(old.edges)}, but is now on {list(new.edges)}.")
            layers[name] = new
        changed = replace(self, covariates=tuple(layers.values()), is_scenario=True)
        changed.lattice_values  # noqa: B018 (gaps and new categories are reported now, not when the result is computed)
        return changed


def recoded(effect: Effect, categories: tuple[str, ...], values: np.ndarray) -> np.ndarray:
    """Positions among these categories as positions among the effect's own. Numbers stay as they are."""
    if not isinstance(effect, Categories):
        return values
    is_gap = np.isnan(values)
    codes = np.where(is_gap, 0, values).astype(int)
    own_codes = np.array([*(effect.names.index(name) if name in effect.names else -1 for name in categories), -1])
    is_new = (own_codes[codes] < 0) & ~is_gap
    if is_new.any():
        code = codes[is_new][0]
        named = f", {categories[code]!r}" if code < len(categories) else ""
        raise InputError(
            f"The covariate {effect.covariate!r} has a category that was not fitted{named}. The fit knows "
            f"{list(effect.names)}. Merge it with one of those, or leave its places out."
        )
    return np.where(is_gap, np.nan, own_codes[codes])
