"""The windowed kernel on a survey. Events are recorded at the rate

    s(x) = effort(x) u(x) P exp(beta . z(x))        times the mixture

for the factor u of the patch that x is in, and the chance P of detection. The rest is as in `effects.kernel`. The
abundance and its map leave out effort, u and P. A fit stores u as `patch_factor`, and P as `detection_probability`.
"""

import copy
import functools
from dataclasses import replace

import numpy as np
import shapely

from mpxr._compiled.families.window import effects as compiled
from mpxr._compiled.families.window.part import PART_COLUMNS
from mpxr._compiled.families.window.patches import LEAST_FACTOR, LEAST_PATCHINESS, LEAST_TOTAL_SHAPE, MEAN_PATCHINESS
from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.domain.features import draw_within
from mpxr.model.effects import rates
from mpxr.model.effects.bases import Group
from mpxr.model.effects.kernel import WindowedWithEffects
from mpxr.model.effects.surfaces import Effects
from mpxr.model.kernels.base import Arrays, Kernel
from mpxr.model.kernels.factor import Factor
from mpxr.model.kernels.windowed import BoundWindowed, Windowed
from mpxr.model.kernels.windowed_part import WindowedPart
from mpxr.model.observed import Observed
from mpxr.model.surveys.factor import CountsFactor, SurveyFactor
from mpxr.model.surveys.survey import Survey
from mpxr.model.terms import Request, Term, Within, constant

_LEAST_MEAN_RATE = 1e-300
_LEAST_SEEN = 0.5  # of an atom's mass, as the stand-ins estimate it
_SHRINKING = 0.2  # the half-t scale of a line's or the categories' prior, as a share of the usual one
_SHARED = ("coefficient", "patch_factor", "detection_probability")


class WindowedOnSurvey(WindowedWithEffects):
    def __init__(self, spec: Kernel, domain: Domain, effects: Effects, coefficient_sd: float, recorded: bool) -> None:
        assert effects.survey is not None
        self.survey = effects.survey
        if isinstance(spec, Windowed) and set(spec._names) == set(domain.axes):
            stated = spec.smoothing or {}
            least_sds = {part: max(size, stated.get(part, 0.0)) for part, size in self.survey.least_sds.items()}
            spec = spec._with(smoothing={**stated, **least_sds})
        super().__init__(spec, domain, effects, coefficient_sd, recorded)
        if self.survey.patches:
            self._groups = [_with_learned_scale(group) for group in self._groups]
            self._is_learned = np.ones(len(self._groups), bool)

    @functools.cached_property
    def _whole_rates(self) -> rates.RateFields:
        return rates.point_fields(self.effects, self.survey.points)

    @functools.cached_property
    def _stand_ins(self) -> rates.RateFields | None:
        """An atom's mean rate on these is over 1 if the prior allows it."""
        if not self.survey.patches:
            return None
        fields = rates.point_fields(self.effects.having(terms=()), self.survey.stand_ins)
        return fields | {"effort": rates.as_places(fields["effort"] / _LEAST_SEEN)}

    @functools.cached_property
    def _design(self) -> np.ndarray:
        """On (column, piece)."""
        columns = [effect.design(self.survey.values[effect.covariate]) for effect in self.effects.terms]
        return np.concatenate([np.zeros((0, len(self.survey.pieces))), *columns])

    def _least_scale(self, part: WindowedPart) -> float:
        return BoundWindowed._least_scale(self, part)

    def factors(self, observed: Observed) -> list[Factor]:
        piece_of_event = self.survey.piece_of_event[observed.order]
        if self.survey.patches or self.survey.kind == "counts":
            observed = copy.copy(observed)
            observed.locations = observed.locations | {
                axis: self.survey.points.places[axis][piece_of_event] for axis in "xy"
            }
        plain = self._window_factor(observed)
        # The edge of a plot cuts a normal as the window's does, and needs the same moves.
        plain = replace(plain, parts=tuple(part | {"clearance": np.zeros((1, 1))} for part in plain.parts))
        inner = self._with_design(plain, self._design[:, piece_of_event])
        factor = SurveyFactor.of(inner, self.survey, piece_of_event, self._stand_ins)
        return [CountsFactor.around(factor, self.survey, self._design) if self.survey.moves_events else factor]

    def dims(self) -> dict[str, tuple[str, ...]]:
        return super().dims() | {"patch_factor": ("patch",)}

    def shared_by_atoms(self) -> tuple[str, ...]:
        are_there = (self.effects.size, self.survey.patches, self.survey.sightings)
        return tuple(name for name, is_there in zip(_SHARED, are_there, strict=True) if is_there)

    def read_hyper(self, rows: list[np.ndarray]) -> Arrays:
        own = rows[0][:, -1 - self.survey.patches :]
        patches = {"patchiness": own[:, 0], "patch_factor": own[:, 1:]} if self.survey.patches else {}
        return super().read_hyper(rows) | patches

    def draw_apart(self, count: int, rng: np.random.Generator) -> Arrays:
        sightings = self.survey.sightings
        return self._stored_detection(sightings.draw_posterior(count, rng), count) if sightings else {}

    def draw_hyper(self, count: int, rng: np.random.Generator) -> Arrays:
        hyper = super().draw_hyper(count, rng)
        if self.survey.patches:
            span = np.sqrt(self.survey.patches / LEAST_TOTAL_SHAPE) - LEAST_PATCHINESS
            # An exponential forgets, so its remainder is an exponential that is cut off there.
            hyper["patchiness"] = LEAST_PATCHINESS + rng.exponential(MEAN_PATCHINESS, count) % span
            shape = hyper["patchiness"][:, None] ** -2
            hyper["patch_factor"] = np.maximum(rng.gamma(shape, 1 / shape, (count, self.survey.patches)), LEAST_FACTOR)
        if self.survey.sightings:
            hyper |= self._stored_detection(self.survey.sightings.draw_prior(count, rng), count)
        return hyper

    def _stored_detection(self, parameters: Arrays, count: int) -> Arrays:
        """The scale is stored in the unit of the distances."""
        sightings = self.survey.sightings
        assert sightings is not None
        stored = {name: each * sightings.width if name == "scale" else each for name, each in parameters.items()}
        stored["probability"] = sightings.probability(parameters) * np.ones(count)
        return {f"detection_{name}": values for name, values in stored.items()}

    def _shared(self, arrays: Arrays, count: int) -> tuple[np.ndarray, np.ndarray]:
        """For each row, its coefficients and then u P in each patch."""
        factors = arrays.get("patch_factor", np.ones((count, 1)))
        detected = arrays.get("detection_probability", np.ones(count))
        return arrays.get("coefficient", np.zeros((count, 0))), factors * detected[:, None]

    def derive(self, atoms: Arrays, hyper: Arrays, owner: np.ndarray) -> Arrays:
        return {"exposure": np.maximum(self._means_over(1.0, atoms, hyper, owner), _LEAST_MEAN_RATE)}

    def _means_over(self, shares: np.ndarray | float, atoms: Arrays, hyper: Arrays, owner: np.ndarray) -> np.ndarray:
        """The mean of s under each of a list of atoms, if only these shares of the pieces count."""
        survey = self.survey
        coefficients, factors = self._shared(hyper, len(next(iter(hyper.values()), owner)))
        effort = rates.as_places(survey.points.weights[None])
        struct = rates.effects_struct(self._whole_rates | {"effort": effort})
        parts = self._compiled_parts(atoms, tuple(survey.points.places))
        means = np.empty(len(parts))
        for run in rates.runs_of(owner[:, None]):
            draw = owner[run.start]
            effort[0, : len(survey.pieces)] = survey.points.weights * shares * factors[draw, survey.patch]
            compiled.mean_rates(struct, np.array(coefficients[draw]), parts[run], means[run])
        return means * survey.mean_effort

    def _draw_pieces(self, arrays: Arrays, parts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One for each row, in proportion to s times the normals with its compiled `parts`."""
        survey, chosen = self.survey, np.empty(len(parts), int)
        coefficients, factors = self._shared(arrays, len(parts))
        for run in rates.runs_of(np.hstack([coefficients, factors[:, :1]])):
            log_rates = np.log(survey.points.weights * factors[run.start, survey.patch])
            log_rates += coefficients[run.start] @ self._design
            distinct, atom_of_row = np.unique(parts[run], axis=0, return_inverse=True)
            for number, atom in enumerate(distinct):
                own = run.start + np.flatnonzero(atom_of_row == number)
                log_chances = log_rates + rates.log_weights_of_points(self._whole_rates, atom)[: len(log_rates)]
                chosen[own] = rates.choose(np.exp(log_chances - log_chances.max()), len(own), rng)
        return chosen

    def _draw_in(self, chosen: np.ndarray, rng: np.random.Generator) -> Arrays:
        pieces = self.survey.pieces
        places = dict(zip("xy", draw_within(pieces.ground, chosen, rng).T, strict=True))
        if self.survey.has_times:
            places["time"] = rng.uniform(pieces.start[chosen], pieces.stop[chosen])
        return places

    def _draw_places(self, hyper: Arrays, count: int, rng: np.random.Generator) -> Arrays:
        flat_parts = np.zeros((count, 2 * PART_COLUMNS))
        return self.domain.sample(count, rng) | self._draw_in(self._draw_pieces(hyper, flat_parts, rng), rng)

    def draw_atoms(self, hyper: Arrays, count: int, rng: np.random.Generator) -> Arrays:
        """Those that the prior leaves out are flat."""
        atoms = super().draw_atoms(hyper, count, rng)
        if self._stand_ins is None:
            return atoms
        parts = self._compiled_parts(atoms, tuple(self.survey.points.places))
        is_hidden = rates.mean_rates(self._stand_ins, np.zeros((1, 0)), np.zeros(count, int), parts) <= 1
        for part in self.parts:
            for name, flat in part.read_atoms(np.zeros((1, PART_COLUMNS))).items():
                atoms[name][is_hidden] = flat
        return atoms

    def draw_events(self, atoms: Arrays, rng: np.random.Generator) -> Arrays:
        if not len(atoms["exposure"]):
            return {axis: np.zeros(0) for axis in self.names}
        parts = self._compiled_parts(atoms, tuple(self.survey.points.places))
        events = self._draw_in(self._draw_pieces(atoms, parts, rng), rng)
        if self.domain.clock and "time" not in events:
            events |= self.parts[-1].draw_events(atoms, rng)
        return events

    def terms(self, atoms: Arrays, request: Request) -> list[Term]:
        """At places the intensity is always that of all events, since the records have none between the pieces."""
        if request.at or not self.recorded:
            return super().terms(atoms, request)
        return self._terms_of_records(atoms, {name: atoms[name][:, 0] for name in self.shared_by_atoms()}, request)

    def _terms_of_records(self, atoms: Arrays, hyper: Arrays, request: Request) -> list[Term]:
        """Each atom's share of its records that fall in the region and the spans of time."""
        if self.effects.is_scenario:
            raise InputError("covariates= changes a survey's abundance, and not its records. Leave out recorded=True.")
        given = dict(request.given)
        during = given.pop("time", None) if self.survey.has_times else None
        terms = BoundWindowed.terms(self, atoms, replace(request, region=None, given=given))
        if request.region is None and during is None:
            return terms
        shape = atoms["exposure"].shape
        listed = {name: each.reshape(-1, *each.shape[2:]) for name, each in atoms.items() if name not in hyper}
        owner = np.repeat(np.arange(shape[0]), shape[1])
        means = self._means_over(_shares_within(self.survey, request.region, during), listed, hyper, owner)
        return [term * constant(means.reshape(shape) / atoms["exposure"]) for term in terms]


def _with_learned_scale(group: Group) -> Group:
    """A few patches fix a coefficient only loosely, and its noise would inflate the abundance. So all can shrink."""
    return group if group.prior_scale else group._replace(prior_scale=_SHRINKING)


def _shares_within(survey: Survey, region: shapely.Geometry | None, during: object) -> np.ndarray:
    pieces, shares = survey.pieces, np.ones(len(survey.pieces))
    if region is not None:
        met = shapely.STRtree(pieces.ground).query(region, "intersects")
        shares = np.zeros(len(pieces))
        shares[met] = shapely.area(shapely.intersection(pieces.ground[met], region)) / shapely.area(pieces.ground[met])
    if isinstance(during, Within):
        overlaps = [np.minimum(stop, pieces.stop) - np.maximum(start, pieces.start) for start, stop in during.spans]
        shares *= np.maximum(overlaps, 0).sum(axis=0) / (pieces.stop - pieces.start)
    return shares
