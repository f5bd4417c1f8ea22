"""The windowed kernel under effort and covariates. With s the rate of recording (see `rates`) and k the cut normal,

    the density of an atom's recorded events = k(x) s(x) / E        E = the mean of s under k

A fit stores E as each atom's `exposure`, and the coefficients as the hyperparameter `coefficient`, on (draw, column).
`mpxr._compiled.families.window.effects` has the equations of the sampler.
"""

from dataclasses import replace

import numpy as np

from mpxr._compiled.families.window.part import PART_COLUMNS
from mpxr._compiled.lanes import WIDTH
from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.events import working_places
from mpxr.model.effects import rates
from mpxr.model.effects.factor import EffectsFactor
from mpxr.model.effects.gain import Gain
from mpxr.model.effects.surfaces import Effects
from mpxr.model.kernels.base import Arrays, Kernel
from mpxr.model.kernels.factor import Factor
from mpxr.model.kernels.windowed import BoundWindowed, Windowed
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

    def _whole_rates(self) -> rates.RateFields:
        return rates.rate_fields(self.effects, self.coefficient_sd, self.domain.axes)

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
        axes = self.domain.axes
        design = self.effects.designer(axes)(working_places(observed.events, axes))[:, observed.order]
        return [EffectsFactor.of(self._window_factor(observed), self._whole_rates(), design)]

    def dims(self) -> dict[str, tuple[str, ...]]:
        return super().dims() | {"coefficient": ("column",)}

    def shared_by_atoms(self) -> tuple[str, ...]:
        return ("coefficient",) if self.effects.columns else ()

    def _if_any(self, coefficients: np.ndarray) -> Arrays:
        return {"coefficient": coefficients} if self.effects.columns else {}

    def read_hyper(self, rows: list[np.ndarray]) -> Arrays:
        first = len(self.parts) * WIDTH
        return super().read_hyper(rows) | self._if_any(rows[0][:, first : first + len(self.effects.columns)])

    def draw_hyper(self, count: int, rng: np.random.Generator) -> Arrays:
        coefficients = rng.normal(0, self.coefficient_sd, (count, len(self.effects.columns)))
        return super().draw_hyper(count, rng) | self._if_any(coefficients)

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
        coefficients = hyper["coefficient"][owner] if self.effects.columns else np.zeros((len(owner), 0))
        means = rates.mean_rates(self._whole_rates(), coefficients, self._compiled_parts(atoms, self.domain.axes))
        return {"exposure": np.maximum(means, _LEAST_MEAN_RATE)}

    def _draw_places(self, hyper: Arrays, count: int, rng: np.random.Generator) -> Arrays:
        coefficients = hyper.get("coefficient", np.zeros((count, 0)))
        return rates.draw_places(self.effects, self._whole_rates(), coefficients, rng)

    def draw_events(self, atoms: Arrays, rng: np.random.Generator) -> Arrays:
        """From each cut normal, by rejection under the highest rate."""
        count = len(atoms["exposure"])
        coefficients = atoms.get("coefficient", np.zeros((count, 0)))
        highest = rates.highest_rates(self.effects, self._whole_rates(), coefficients)
        design_at, effort_at = Gain(self.effects, self.domain.axes, coefficients, with_effort=True).lookups()
        events = {axis: np.empty(count) for axis in self.names}
        waiting = np.arange(count)
        while waiting.size:
            trials = np.minimum(highest[waiting] / atoms["exposure"][waiting], 1 + _MOST_TRIALS / waiting.size)
            rows = np.repeat(waiting, np.ceil(trials).astype(int))
            tried = super().draw_events({name: values[rows] for name, values in atoms.items()}, rng)
            rate = effort_at(tried) * np.exp((coefficients[rows].T * design_at(tried)).sum(axis=0))
            accepted = rng.random(len(rows)) * highest[rows] < rate
            for axis, values in events.items():
                values[rows[accepted]] = tried[axis][accepted]
            waiting = np.setdiff1d(waiting, rows[accepted])
        return events

    def terms(self, atoms: Arrays, request: Request) -> list[Term]:
        """The plain kernel's, times s / E. Along the axes of the place s is a gain, and along the others its mean."""
        terms = super().terms(atoms, request)
        is_of_everything = not request.at and request.region is None and "time" not in request.given
        if is_of_everything and self.recorded and not self.effects.is_scenario:
            return terms
        with_effort = self.recorded and self.effects.effort is not None
        self._refuse_partial_layers(request.at, with_effort)
        draws = len(atoms["exposure"])
        coefficients = atoms["coefficient"][:, 0] if self.effects.columns else np.zeros((draws, 0))
        share = 1 / atoms["exposure"] * self._mean_over_other_axes(atoms, coefficients, request, with_effort)
        gain = Gain(self.effects, request.at, coefficients, with_effort) if request.at else None
        factor = replace(constant(share), gain=gain)
        return [term * factor for term in terms]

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
        fields = rates.rate_fields(
            self.effects, self.coefficient_sd, axes, region=request.region, spans=spans, with_effort=with_effort
        )
        shape = atoms["exposure"].shape
        listed = {name: each.reshape(-1, *each.shape[2:]) for name, each in atoms.items() if name != "coefficient"}
        by_atom = np.repeat(coefficients, shape[1], axis=0)
        return rates.mean_rates(fields, by_atom, self._compiled_parts(listed, axes)).reshape(shape)
