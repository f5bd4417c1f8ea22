"""The windowed kernel under effort and covariates. With s the rate of recording (see `rates`) and k the cut normal,

    the density of an atom's recorded events = k(x) s(x) / E        E = the mean of s under k

A fit stores E as each atom's `exposure`, and the coefficients as the hyperparameter `coefficient`, on (draw, column).
The scales that are learned are `effect_scale`, on (draw, group).
`mpxr._compiled.families.window.effects` has the equations of the sampler.
"""

import functools
from dataclasses import replace

import numpy as np

from mpxr._compiled.families.window.part import PART_COLUMNS
from mpxr._compiled.lanes import WIDTH
from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.model.effects import rates
from mpxr.model.effects.bases import draw_scales
from mpxr.model.effects.events import event_places
from mpxr.model.effects.factor import EffectsFactor, WalkingFactor
from mpxr.model.effects.gain import Gain
from mpxr.model.effects.guiding import GuidedFactor
from mpxr.model.effects.lattice import time_slabs
from mpxr.model.effects.surfaces import Effects
from mpxr.model.kernels.base import Arrays, Kernel
from mpxr.model.kernels.factor import Factor
from mpxr.model.kernels.windowed import BoundWindowed, Windowed, WindowFactor
from mpxr.model.kernels.windowed_part import WindowedPart
from mpxr.model.observed import Observed
from mpxr.model.terms import Request, Term, Within, constant
from mpxr.model.window_geometry import Extent

_LEAST_MEAN_RATE = 1e-300
_MOST_TRIALS = 1e6  # in one round of rejection


class WindowedWithEffects(BoundWindowed):
    def __init__(self, spec: Kernel, domain: Domain, effects: Effects, coefficient_sd: float, recorded: bool) -> None:
        """Queries are about the events that were `recorded`, or else about those at unit effort.

        The atoms were cut to `domain`. The effects may reach beyond it, to predict the blocks that a fit did not see.
        """
        if not isinstance(spec, Windowed) or set(spec._names) != set(domain.axes):
            axes = list(reversed(domain.axes))
            raise InputError(f"Effort and covariates need the default location kernel. Use kernels.Windowed({axes}).")
        super().__init__(spec, domain)
        self.effects = effects
        self.coefficient_sd = coefficient_sd
        self.recorded = recorded
        self._groups = effects.groups(coefficient_sd)
        self._is_learned = np.array([group.prior_scale > 0 for group in self._groups], bool)

    @functools.cached_property
    def _whole_rates(self) -> rates.RateFields:
        return rates.lattice_fields(self.effects, self.domain.axes)

    def _least_scale(self, part: WindowedPart) -> float:
        """A coarsened lattice cannot weigh a component that is narrower than its cells."""
        lattice = self.effects.sampled.lattice
        if part.name == "space" and lattice.is_coarser:
            return max(super()._least_scale(part), lattice.width, lattice.height)
        return super()._least_scale(part)

    def factors(self, observed: Observed) -> list[Factor]:
        lattice = self.effects.sampled.lattice
        if lattice.is_coarser:
            # The mixture must not see detail that the lattice hides, or it would explain what the rasters already do.
            observed = observed.anywhere_in_cells((lattice.left, lattice.bottom), (lattice.width, lattice.height))
        return [self._with_effects(self._window_factor(observed), observed)]

    def _with_effects(self, plain: WindowFactor, observed: Observed) -> Factor:
        effects = self.effects
        design = effects.designer(self.domain.axes)(event_places(observed.events, effects))[:, observed.order]
        return self._with_design(plain, design)

    def _with_design(self, plain: WindowFactor, design: np.ndarray) -> EffectsFactor:
        effects = self.effects
        if effects.is_plain or not effects.size:
            return WalkingFactor.of(plain, self._whole_rates, design, self.coefficient_sd)
        typical = np.concatenate([each.design(effects.typical_values[each.covariate]) for each in effects.terms])
        return GuidedFactor.of(plain, self._whole_rates, design, self._groups, np.atleast_2d(np.cov(typical)))

    def dims(self) -> dict[str, tuple[str, ...]]:
        return super().dims() | {"coefficient": ("column",), "effect_scale": ("group",)}

    def labels(self) -> dict[str, list]:
        learned = [group.name for group in self._groups if group.prior_scale]
        return super().labels() | ({"group": learned} if learned else {})

    def shared_by_atoms(self) -> tuple[str, ...]:
        return ("coefficient",) if self.effects.size else ()

    def read_hyper(self, rows: list[np.ndarray]) -> Arrays:
        coefficients, kept = np.split(rows[0][:, len(self.parts) * WIDTH :], [self.effects.size], axis=1)
        scales = kept[:, np.flatnonzero(self._is_learned)]
        return super().read_hyper(rows) | _if_any(coefficient=coefficients, effect_scale=scales)

    def draw_hyper(self, count: int, rng: np.random.Generator) -> Arrays:
        coefficients = rng.standard_normal((count, self.effects.size))
        prior_scales = np.array([group.prior_scale for group in self._groups])[self._is_learned]
        scales = np.ones((count, len(self._groups)))
        scales[:, self._is_learned] = draw_scales(prior_scales, count, rng)
        sds = [scale[:, None] * group.sds for scale, group in zip(scales.T, self._groups, strict=True)]
        coefficients *= np.hstack([np.zeros((count, 0)), *sds])
        learned = scales[:, self._is_learned]
        return super().draw_hyper(count, rng) | _if_any(coefficient=coefficients, effect_scale=learned)

    def _compiled_parts(self, atoms: Arrays, axes: tuple[str, ...]) -> np.ndarray:
        """On (atom, column). Along the other axes, the atoms count as flat."""
        count = len(atoms[f"{self.parts[0].name}_mass"])
        columns = np.zeros((count, 2, PART_COLUMNS))
        for position, part in enumerate(self.parts):
            if part.extent.axes[0] in axes:
                on_lattice = replace(part, extent=Extent(self.effects.domain, part.extent.axes))
                columns[:, position] = on_lattice.compiled_columns(atoms)
        return columns.reshape(count, 2 * PART_COLUMNS)

    def derive(self, atoms: Arrays, hyper: Arrays, owner: np.ndarray) -> Arrays:
        coefficients = hyper.get("coefficient", np.zeros((owner.max(initial=0) + 1, 0)))
        means = rates.mean_rates(self._whole_rates, coefficients, owner, self._compiled_parts(atoms, self.domain.axes))
        return {"exposure": np.maximum(means, _LEAST_MEAN_RATE)}

    def _draw_places(self, hyper: Arrays, count: int, rng: np.random.Generator) -> Arrays:
        coefficients = hyper.get("coefficient", np.zeros((count, 0)))
        return rates.draw_places(self.effects, self._whole_rates, coefficients, rng)

    def draw_events(self, atoms: Arrays, rng: np.random.Generator) -> Arrays:
        """From each cut normal, by rejection under the highest rate."""
        count = len(atoms["exposure"])
        atoms = atoms | {"coefficient": atoms.get("coefficient", np.zeros((count, 0)))}
        is_plain = self.effects.is_plain
        highest = rates.highest_rates(self.effects, self._whole_rates, atoms["coefficient"]) if is_plain else None
        events = {axis: np.empty(count) for axis in self.names}
        waiting = np.arange(count)
        while waiting.size:
            if highest is None:
                rows = waiting
                tried, accepted = self._try_on_lattice({name: each[rows] for name, each in atoms.items()}, rng)
            else:
                trials = np.minimum(highest[waiting] / atoms["exposure"][waiting], 1 + _MOST_TRIALS / waiting.size)
                rows = np.repeat(waiting, np.ceil(trials).astype(int))
                tried = super().draw_events({name: values[rows] for name, values in atoms.items()}, rng)
                accepted = rng.random(len(rows)) * highest[rows] < self._rate_at(tried, atoms["coefficient"][rows])
            for axis, values in events.items():
                values[rows[accepted]] = tried[axis][accepted]
            waiting = np.setdiff1d(waiting, rows[accepted])
        return events

    def _try_on_lattice(self, atoms: Arrays, rng: np.random.Generator) -> tuple[Arrays, np.ndarray]:
        """An event from each atom, and whether it is kept. Rasters with detail of their own have the last word."""
        coefficients, parts = atoms["coefficient"], self._compiled_parts(atoms, self.domain.axes)
        tried, on_lattice = rates.draw_on_lattice(self.effects, self._whole_rates, coefficients, parts, rng)
        accepted = on_lattice > 0
        if self.domain.space:
            accepted &= self.domain.contains(tried["x"], tried["y"])
        if not self.effects.sampled.lattice.is_exact:
            accepted &= rng.random(len(parts)) * rates.HIDDEN_DETAIL * on_lattice < self._rate_at(tried, coefficients)
        return tried, accepted

    def _rate_at(self, places: Arrays, coefficients: np.ndarray) -> np.ndarray:
        """s at each place, under its own row of coefficients."""
        design_at, effort_at = Gain(self.effects, self.domain.axes, coefficients, with_effort=True).lookups()
        return effort_at(places) * np.exp((coefficients.T * design_at(places)).sum(axis=0))

    def terms(self, atoms: Arrays, request: Request) -> list[Term]:
        """The plain kernel's, times s / E. Along the axes of the place s is a gain, and along the others its mean."""
        terms = super().terms(atoms, request)
        is_of_everything = not request.at and request.region is None and "time" not in request.given
        if is_of_everything and self.recorded and not self.effects.is_scenario:
            return terms
        with_effort = self.recorded and self.effects.effort is not None
        coefficients = self._coefficients_of_draws(atoms)
        if (time := self._time_within_one_slab(request)) is not None:
            whole_gain = Gain(self.effects, self.domain.axes, coefficients, with_effort, time)
            return [term * replace(constant(1 / atoms["exposure"]), gain=whole_gain) for term in terms]
        self._refuse_partial_layers(request.at, with_effort)
        share = 1 / atoms["exposure"] * self._mean_over_other_axes(atoms, coefficients, request, with_effort)
        gain = Gain(self.effects, request.at, coefficients, with_effort) if request.at else None
        factor = replace(constant(share), gain=gain)
        return [term * factor for term in terms]

    def _time_within_one_slab(self, request: Request) -> float | None:
        """For a map of a span in which no raster changes, though some vary in both space and time."""
        during = request.given.get("time")
        if set(request.at) != {"x", "y"} or not self.effects.ties_space_to_time or not isinstance(during, Within):
            return None
        slabs = time_slabs(during.spans, self.effects.layers)
        return float(slabs.mean()) if len(slabs) == 1 else None

    def _coefficients_of_draws(self, atoms: Arrays) -> np.ndarray:
        return atoms["coefficient"][:, 0] if self.effects.size else np.zeros((len(atoms["exposure"]), 0))

    def _refuse_partial_layers(self, at: tuple[str, ...], with_effort: bool) -> None:
        effects = self.effects
        for layer in [*effects.covariates, *([effects.effort] if effects.effort and with_effort else [])]:
            if set(layer.edges) & set(at) and set(layer.edges) - set(at):
                raise InputError(
                    f"{effects.role(layer)} varies along {list(layer.edges)}, so this query must give all of those "
                    "axes or none. For a margin, sum the grid, or use count() on strips or periods."
                )

    def _mean_over_other_axes(
        self, atoms: Arrays, coefficients: np.ndarray, request: Request, with_effort: bool
    ) -> np.ndarray | float:
        """Of s under each atom, on (draw, atom), over whichever of space and time the place leaves out altogether."""
        left_out = [part.extent.axes for part in self.parts if not set(part.extent.axes) & set(request.at)]
        axes = tuple(axis for own in left_out for axis in own)
        if not axes:
            return 1.0
        during = request.given.get("time")
        spans = during.spans if isinstance(during, Within) else None
        fields = rates.lattice_fields(self.effects, axes, region=request.region, spans=spans, with_effort=with_effort)
        return self._mean_rates(fields, atoms, coefficients * self.effects.columns_along(axes), axes)

    def _mean_rates(
        self, fields: rates.RateFields, atoms: Arrays, coefficients: np.ndarray, axes: tuple[str, ...]
    ) -> np.ndarray:
        """For atoms on (draw, atom), and coefficients on (draw, column)."""
        shape = atoms["exposure"].shape
        listed = {name: each.reshape(-1, *each.shape[2:]) for name, each in atoms.items() if name != "coefficient"}
        owner = np.repeat(np.arange(shape[0]), shape[1])
        return rates.mean_rates(fields, coefficients, owner, self._compiled_parts(listed, axes)).reshape(shape)


def _if_any(**arrays: np.ndarray) -> Arrays:
    """Those that have some columns."""
    return {name: values for name, values in arrays.items() if values.shape[1]}
