"""The windowed kernel bound to effort and covariates. `mpxr._compiled.families.window.effects` has the equations."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpxr._compiled.families.window import effects as compiled
from mpxr._compiled.families.window.part import PART_COLUMNS
from mpxr._compiled.lanes import WIDTH, padded
from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.events import working_places
from mpxr.model.distributions.matrices import factorise, invert_lower
from mpxr.model.effects.factor import EffectsFactor, effects_struct
from mpxr.model.effects.gain import Gain
from mpxr.model.effects.lattice import time_slabs
from mpxr.model.effects.surfaces import Effects, lattice_design
from mpxr.model.effects.zooming import zoomed_to
from mpxr.model.kernels.base import Arrays, Factor, Kernel
from mpxr.model.kernels.windowed import SCALES, Windowed
from mpxr.model.observed import Observed
from mpxr.model.terms import Request, Term, Within, constant
from mpxr.model.window_geometry import Extent


class WindowedWithEffects(Windowed, stands_in=True):
    """Stands in for a model's Windowed kernel while it is fitted or queried, and is stored and printed as that.

    Each atom's `exposure` is the mean of effort x exp(coefficients . standardised covariates) under it.
    """

    effects: Effects
    coefficient_sd: float
    recorded: bool  # whether queries are about the events that were recorded, or those at unit effort

    @classmethod
    def of(cls, kernel: Kernel, effects: Effects, coefficient_sd: float, recorded: bool) -> "WindowedWithEffects":
        if not isinstance(kernel, Windowed) or set(kernel._names) != set(effects.domain.axes):
            axes = list(reversed(effects.domain.axes))
            raise InputError(f"Effort and covariates need the default location kernel. Use kernels.Windowed({axes}).")
        exposed = cls(**kernel._fields())
        exposed._set(effects=effects, coefficient_sd=coefficient_sd, recorded=recorded)
        return exposed

    def _shared_by_atoms(self) -> tuple[str, ...]:
        return ("coefficient",) if self.effects.columns else ()

    def _compiled_fields(self, region: Any = None, spans: Any = None, axes: Any = None, effort: bool = True) -> dict:
        """For the mean over a region and spans of time, of only those layers that vary along `axes`."""
        effects, domain = self.effects, self.effects.domain
        sampled, extents, axes = effects.sampled, self._extents(domain), domain.axes if axes is None else axes
        lattice, slabs = sampled.lattice, sampled.slabs if spans is None else time_slabs(spans, effects.layers)
        lattice, in_view = (lattice, (...,)) if region is None else zoomed_to(lattice, region)
        coverage = sampled.coverage if region is None else lattice.coverage(region)
        own = np.searchsorted(sampled.slabs[:, 0], slabs.mean(axis=1), "right") - 1
        in_space, in_time = (
            lattice_design(effects, True)[in_view] * ("x" in axes),
            lattice_design(effects, False) * ("time" in axes),
        )
        layers = sampled.effort[in_view] if effort and "x" in axes else np.ones((1, *coverage.shape))
        layers = layers * coverage * ~(np.isnan(in_space).any(axis=0) & ("x" in axes))
        levels = (sampled.levels if effort and "time" in axes else 1.0) * ~(
            np.isnan(in_time).any(axis=0) & ("time" in axes)
        )
        peak = layers.max() or 1.0  # single precision should not have to hold the user's unit of effort
        ends = extents["time"].to_unit(slabs) if "time" in extents else slabs

        def room(grid: np.ndarray) -> np.ndarray:
            spare = padded(lattice.columns) + WIDTH - lattice.columns
            return np.pad(np.nan_to_num(grid), [(0, 0)] * (grid.ndim - 1) + [(0, spare)]).astype(np.float32)

        fields = {
            "has_space": "space" in extents,
            "time_column": list(extents).index("time") * PART_COLUMNS if "time" in extents else -1,
            "columns": lattice.columns,
            "coverage": room(coverage),
            "effort": room(layers / peak),
            "slabs": np.c_[ends, levels[own] * peak, own if len(layers) > 1 else 0 * own],
            "in_space": room(in_space),
            "in_time": np.nan_to_num(in_time)[:, own],
            "prior_precision": self.coefficient_sd**-2,
        }
        if space := extents.get("space"):
            fields["left"], fields["bottom"] = space.to_unit(np.array([lattice.left, lattice.bottom]))
            fields["cell_width"], fields["cell_height"] = lattice.width / space.size, lattice.height / space.size
        return fields

    def _mean_rates(self, atoms: Arrays, coefficients: np.ndarray, fields: dict, axes: Any = None) -> np.ndarray:
        """For a list of atoms, each with its row of coefficients. Along axes not in `axes` they count as flat."""
        parts = np.zeros((len(coefficients), 2 * PART_COLUMNS))
        for k, (part, extent) in enumerate(self._extents(self.effects.domain).items()):
            d, covariance = len(extent.axes), atoms[f"{part}_covariance"]
            curved = np.isfinite(covariance[:, 0, 0]) & (axes is None or extent.axes[0] in axes)
            whitener = invert_lower(factorise(covariance[curved])) * extent.size
            parts[curved, k * PART_COLUMNS : k * PART_COLUMNS + d] = extent.to_unit(atoms[f"{part}_mean"][curved])
            parts[curved, k * PART_COLUMNS + 2 : k * PART_COLUMNS + 1 + 2 * d] = whitener[:, *np.tril_indices(d)]
        struct, rates = effects_struct(fields), np.empty(len(parts))
        for run in _runs(coefficients):
            compiled.mean_rates(struct, np.array(coefficients[run.start]), parts[run], rates[run])
        return rates

    def _level_prior(self, part: str, extent: Extent) -> np.ndarray:
        """A coarsened lattice cannot weigh a component that is narrower than its cells."""
        lattice, prior = self.effects.sampled.lattice, super()._level_prior(part, extent)
        if part == "space" and lattice.is_coarser:
            prior[:-1] *= SCALES * extent.size >= max(lattice.width, lattice.height)
        return prior

    def _factors(self, observed: Observed) -> list[Factor]:
        lattice = self.effects.sampled.lattice
        if lattice.is_coarser:
            # The mixture must not see detail that the lattice hides, or it would explain what the rasters already do.
            observed = observed.anywhere_in_cells((lattice.left, lattice.bottom), (lattice.width, lattice.height))
        (plain,) = super()._factors(observed)
        axes = observed.domain.axes
        design = self.effects.designer(axes)(working_places(observed.events, axes))[:, observed.order]
        hyper = np.append(plain.hyper, np.zeros(len(design) * (len(design) + 1)))
        family = plain.family._replace(update_hyper=compiled.effects_update_hyper)
        changed: dict[str, Any] = vars(plain) | {"hyper": hyper, "family": family}
        return [EffectsFactor(**changed, effects=self._compiled_fields(), design=design)]

    def _dims(self) -> dict[str, tuple[str, ...]]:
        return super()._dims() | {"coefficient": ("column",)}

    def _read_hyper(self, hyper: list[np.ndarray]) -> Arrays:
        first = len(self._parts) * WIDTH
        return super()._read_hyper(hyper) | self._if_any(hyper[0][:, first : first + len(self.effects.columns)])

    def _if_any(self, coefficients: np.ndarray) -> Arrays:
        return {"coefficient": coefficients} if self.effects.columns else {}

    def _draw_hyper(self, count: int, domain: Domain, rng: np.random.Generator) -> Arrays:
        coefficients = rng.normal(0, self.coefficient_sd, (count, len(self.effects.columns)))
        return super()._draw_hyper(count, domain, rng) | self._if_any(coefficients)

    def _derive(self, atoms: Arrays, hyper: Arrays, owner: np.ndarray) -> Arrays:
        coefficients = hyper["coefficient"][owner] if self.effects.columns else np.zeros((len(owner), 0))
        return {"exposure": np.maximum(self._mean_rates(atoms, coefficients, self._compiled_fields()), 1e-300)}

    def _places(self, hyper: Arrays, count: int, domain: Domain, rng: np.random.Generator) -> Arrays:
        """Places in proportion to the rate of recording."""
        fields, sampled, places = self._compiled_fields(), self.effects.sampled, domain.sample(count, rng)
        coefficients, lattice = hyper.get("coefficient", np.zeros((count, 0))), sampled.lattice
        spatial, layer_of = len(fields["in_space"]), fields["slabs"][:, compiled.LAYER].astype(int)
        slab, cell = np.zeros(count, int), np.zeros(count, int)
        for run in _runs(coefficients):
            beta = coefficients[run.start]
            linear = np.tensordot(beta[:spatial].astype(np.float32), fields["in_space"], 1)
            rates = (fields["effort"] * np.exp(linear - linear.max())).reshape(len(fields["effort"]), -1)
            by_slab = (
                np.ptp(sampled.slabs, axis=1)
                * fields["slabs"][:, compiled.LEVEL]
                * np.exp(beta[spatial:] @ fields["in_time"])
            )
            slab[run] = _choose(by_slab * rates.sum(axis=1)[layer_of], run.stop - run.start, rng)
            for layer in np.unique(layer_of[slab[run]]):
                own = run.start + np.flatnonzero(layer_of[slab[run]] == layer)
                cell[own] = _choose(rates[layer], len(own), rng)
        if "time" in places:
            places["time"] = rng.uniform(*sampled.slabs[slab].T)
        if sampled.coverage.size > 1:
            (rows, columns), waiting = np.divmod(cell, fields["coverage"].shape[1]), np.arange(count)
            for _ in range(50):  # the few still outside after this are within a cell of the window
                places["x"][waiting] = lattice.left + (columns[waiting] + rng.random(len(waiting))) * lattice.width
                places["y"][waiting] = lattice.bottom + (rows[waiting] + rng.random(len(waiting))) * lattice.height
                waiting = waiting[~domain.contains(places["x"][waiting], places["y"][waiting])]
        return places

    def _draw_events(self, atoms: Arrays, domain: Domain, rng: np.random.Generator) -> Arrays:
        """From each cut normal, by rejection under the largest rate on the lattice."""
        count, gain = len(atoms["exposure"]), Gain(self.effects, domain.axes, np.zeros((1, 0)), True)
        coefficients, fields = atoms.get("coefficient", np.zeros((count, 0))), self._compiled_fields()
        ceiling, spatial = np.empty(count), len(fields["in_space"])
        for run in _runs(coefficients):
            beta, sampled = coefficients[run.start], self.effects.sampled
            in_space = np.exp(np.tensordot(beta[:spatial], fields["in_space"], 1))[:, : sampled.lattice.columns]
            in_time = np.exp(beta[spatial:] @ fields["in_time"]) * sampled.levels
            ceiling[run] = (sampled.effort * in_space)[:, sampled.coverage > 0].max() * in_time.max()
        if not self.effects.sampled.lattice.is_exact:
            ceiling *= 4  # the rasters have detail that the lattice lacks
        design_at, effort_at = gain.lookups()
        events, waiting = {axis: np.empty(count) for axis in self._names}, np.arange(count)
        while waiting.size:
            needed = np.minimum(ceiling[waiting] / atoms["exposure"][waiting], 1 + 1e6 / waiting.size)
            rows = np.repeat(waiting, np.ceil(needed).astype(int))
            tried = super()._draw_events({name: values[rows] for name, values in atoms.items()}, domain, rng)
            rate = effort_at(tried) * np.exp((coefficients[rows].T * design_at(tried)).sum(axis=0))
            found = rng.random(len(rows)) * ceiling[rows] < rate
            for axis, values in events.items():
                values[rows[found]] = tried[axis][found]
            waiting = np.setdiff1d(waiting, rows[found])
        return events

    def _terms(self, atoms: Arrays, request: Request, domain: Domain) -> list[Term]:
        effects, shape = self.effects, atoms["exposure"].shape
        terms, during = super()._terms(atoms, request, domain), request.given.get("time")
        with_effort = self.recorded and effects.effort is not None
        if self.recorded and not effects.is_scenario and not request.at and request.region is None and during is None:
            return terms
        left_out = tuple(axis for axis in domain.axes if axis not in request.at)
        for layer in [*effects.covariates, *([effects.effort] if effects.effort and with_effort else [])]:
            if set(layer.edges) & set(request.at) and set(layer.edges) & set(left_out):
                raise InputError(
                    f"{effects.role(layer)} varies along {list(layer.edges)}, so this query must give all of those "
                    "axes or none. For a margin, sum the grid, or use count() on strips or periods."
                )
        coefficients = atoms["coefficient"][:, 0] if effects.columns else np.zeros((shape[0], 0))
        share = 1 / atoms["exposure"]
        integrated = tuple(axis for axis in left_out if axis == "time" or {"x", "y"} <= set(left_out))
        if integrated:
            spans = during.spans if isinstance(during, Within) else None
            fields = self._compiled_fields(request.region, spans, integrated, with_effort)
            flat = {
                name: values.reshape(-1, *values.shape[2:]) for name, values in atoms.items() if name != "coefficient"
            }
            share = share * self._mean_rates(
                flat, np.repeat(coefficients, shape[1], axis=0), fields, integrated
            ).reshape(shape)
        factor = replace(
            constant(share), gain=Gain(effects, request.at, coefficients, with_effort) if request.at else None
        )
        return [term * factor for term in terms]


def _runs(coefficients: np.ndarray) -> list[slice]:
    """Stretches of rows that share their coefficients, as the atoms of one draw do."""
    starts = [0, *(1 + np.flatnonzero((np.diff(coefficients, axis=0) != 0).any(axis=1))), len(coefficients)]
    return [slice(starts[k], starts[k + 1]) for k in range(len(starts) - 1) if starts[k] < starts[k + 1]]


def _choose(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    cumulative = np.cumsum(weights, dtype=float)
    return np.searchsorted(cumulative, rng.random(count) * cumulative[-1], side="right")
