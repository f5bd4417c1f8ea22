"""The windowed kernel on background points. With weights w that sum to 1, and the rest as in `kernel`,

    an atom's records fall on the point p with the chance |W| w_p k(x_p) s(x_p) / E

Between the points, |W| k(x) s(x) / E is the atom's intensity relative to its mean over the background.
"""

import copy
import functools
from dataclasses import replace

import numpy as np
import shapely

from mpxr._errors import InputError
from mpxr.model.effects import rates
from mpxr.model.effects.background import Background
from mpxr.model.effects.gain import Gain
from mpxr.model.effects.kernel import WindowedWithEffects
from mpxr.model.effects.surfaces import value_key
from mpxr.model.kernels.base import Arrays
from mpxr.model.kernels.factor import Factor
from mpxr.model.kernels.windowed import BoundWindowed
from mpxr.model.kernels.windowed_part import WindowedPart
from mpxr.model.observed import Observed
from mpxr.model.terms import Request, Term, Within, constant

_HAIR = 1e-9  # of the way to the middle of the window


class WindowedOnBackground(WindowedWithEffects):
    @property
    def _background(self) -> Background:
        assert self.effects.background is not None
        return self.effects.background

    @functools.cached_property
    def _whole_rates(self) -> rates.RateFields:
        return rates.point_fields(self.effects, self._background)

    def _least_scale(self, part: WindowedPart) -> float:
        spacing = self._background.spacing if part.name == "space" else 0.0
        return max(BoundWindowed._least_scale(self, part), spacing)

    def factors(self, observed: Observed) -> list[Factor]:
        """The events stay exactly on their points, however they were rounded."""
        unmoved = copy.copy(observed)
        unmoved.locations = observed.locations | {axis: observed.exact(axis) for axis in self._background.places}
        plain = self._window_factor(unmoved)
        # Uneven points cut a normal as an edge does, and need the same moves.
        parts = tuple(part | {"clearance": np.zeros((1, 1))} for part in plain.parts)
        return [self._with_effects(replace(plain, parts=parts), unmoved)]

    def _draw_places(self, hyper: Arrays, count: int, rng: np.random.Generator) -> Arrays:
        chosen = np.empty(count, int)
        for run, log_gain, _ in rates.log_gains(self._whole_rates, hyper.get("coefficient", np.zeros((count, 0)))):
            chances = self._whole_rates["coverage"] * np.exp(log_gain[0] - log_gain.max())
            chosen[run] = rates.choose(chances, run.stop - run.start, rng)
        return self.domain.sample(count, rng) | {axis: each[chosen] for axis, each in self._background.places.items()}

    def draw_events(self, atoms: Arrays, rng: np.random.Generator) -> Arrays:
        """Each is one of the points, and brings its covariates."""
        count, background = len(atoms["exposure"]), self._background
        parts = self._compiled_parts(atoms, tuple(background.places))
        chosen = np.empty(count, int)
        for run, log_gain, _ in rates.log_gains(self._whole_rates, atoms.get("coefficient", np.zeros((count, 0)))):
            log_rates = log_gain[0, : len(background.weights)] + np.log(background.weights)
            distinct, atom_of_event = np.unique(parts[run], axis=0, return_inverse=True)
            for number, atom in enumerate(distinct):
                own = run.start + np.flatnonzero(atom_of_event == number)
                log_chances = log_rates + rates.log_weights_of_points(self._whole_rates, atom)[: len(log_rates)]
                chosen[own] = rates.choose(np.exp(log_chances - log_chances.max()), len(own), rng)
        events = {axis: values[chosen] for axis, values in background.places.items()}
        if self.domain.clock and "time" not in events:
            events |= self.parts[-1].draw_events(atoms, rng)
        return events | {value_key(name): values[chosen] for name, values in background.values.items()}

    def terms(self, atoms: Arrays, request: Request) -> list[Term]:
        coefficients = self._coefficients_of_draws(atoms)
        if not request.at:
            return self._terms_of_records(atoms, coefficients, request)
        needed = list(self._background.places)
        if not set(needed) <= set(request.at):
            raise InputError(
                f"With a background the intensity is relative, and is known only place by place. Give all of {needed}."
            )
        self._refuse_partial_layers(request.at, with_effort=False)
        factor = replace(constant(1 / atoms["exposure"]), gain=Gain(self.effects, request.at, coefficients, False))
        return [term * factor for term in BoundWindowed.terms(self, atoms, request)]

    def _terms_of_records(self, atoms: Arrays, coefficients: np.ndarray, request: Request) -> list[Term]:
        """Each atom's share of its records that fall on the points in the region and the spans of time."""
        places, given = self._background.places, dict(request.given)
        is_asked = np.ones(len(places["x"]), bool)
        if request.region is not None:
            is_asked &= _is_in(request.region, places["x"], places["y"], self.domain.window)
        during = given.get("time")
        if "time" in places and isinstance(during, Within):
            is_asked &= np.any(
                [(places["time"] >= start) & (places["time"] <= stop) for start, stop in during.spans], 0
            )
            del given["time"]
        terms = BoundWindowed.terms(self, atoms, replace(request, region=None, given=given))
        if is_asked.all():
            return terms
        fields = self._whole_rates | {"effort": rates.as_places(self._background.weights * is_asked)[None]}
        share = self._mean_rates(fields, atoms, coefficients, self.domain.axes) / atoms["exposure"]
        return [term * constant(share) for term in terms]


def _is_in(region: shapely.Geometry, x: np.ndarray, y: np.ndarray, window: shapely.Geometry) -> np.ndarray:
    """Each point is moved a hair towards the middle of the window, so that one on an edge counts in only one region."""
    left, bottom, right, top = window.bounds
    middle_x, middle_y = left + (right - left) / np.pi, bottom + (top - bottom) / np.e  # on no round line
    return shapely.intersects_xy(region, x + _HAIR * (middle_x - x), y + _HAIR * (middle_y - y))
