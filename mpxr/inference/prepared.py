"""Bind a model to events, run its chains, and gather their draws into a fit."""

import hashlib
import math
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Literal, get_args

import numpy as np
import xarray as xr
from tqdm import tqdm

from mpxr._compiled.sampler.collapsed import run_collapsed_sweeps
from mpxr._compiled.sampler.sweep import prepare, run_sweeps
from mpxr._errors import InputError, warn
from mpxr._terminal import is_watched
from mpxr.domain import Domain
from mpxr.events import validate_events
from mpxr.events.counts import are_counts
from mpxr.inference.choosing import prefers_field
from mpxr.inference.drivers import advance_runs, compile_entries
from mpxr.inference.mixing_measure import posterior_draws
from mpxr.inference.run import Problem, Run, Schedule
from mpxr.inference.seeds import Stream, seed_sequence
from mpxr.inference.trace import Trace
from mpxr.model.bound import BoundModel
from mpxr.model.effects.reading import StatedEffects, read_effects
from mpxr.model.effects.stored import effects_from_dataset
from mpxr.model.effects.surfaces import Effects
from mpxr.model.model import Model
from mpxr.model.observed import Observed
from mpxr.model.resolving import has_field
from mpxr.model.smoothing import Smoothing, read_smoothing
from mpxr.posterior.layout import events_of, is_fit, restored
from mpxr.posterior.origin import Fingerprints
from mpxr.posterior.writing import with_sampler_states, write_fit

Sampler = Literal["blocked", "collapsed"]

_CHECKPOINT_SECONDS = 30.0


class PreparedFit:
    """Events bound to a model: the part of a fit that every run and every extension shares."""

    def __init__(
        self,
        source: xr.Dataset,
        model: Model | None,
        seed: int,
        sampler: Sampler = "blocked",
        stated: StatedEffects | None = None,
        smoothing: Smoothing | None = None,
        field: bool | None = None,
        progress: bool | None = None,
    ) -> None:
        """`source` is events or a fit. Without `stated` effects, a fit brings its own."""
        if sampler not in get_args(Sampler):
            raise InputError(f"sampler={sampler!r} must be one of {get_args(Sampler)}.")
        events, effects = _events_and_effects(source, stated)
        if not isinstance(model, Model | None):
            raise InputError(f"model must be an mpxr.Model, such as mpxr.Model(kernel, ...), not {model!r}.")
        model = model or Model()
        self.sampler = sampler
        self.observed = Observed(events.compute(), seed)
        least_sds = read_smoothing(smoothing, self.observed.domain)
        self.fingerprints = Fingerprints.of(self.observed.events, effects, model, least_sds)
        field = _allowed_field(field, model, effects)
        if field is None and sampler == "blocked" and not least_sds and _is_of_places_alone(model, self.observed):
            field = prefers_field(self.observed, model, self.fingerprints, progress)
        self.model = BoundModel.for_events(model, self.observed, effects, smoothing, field)
        self.factors = [kernel.factors(self.observed) for kernel in self.model.kernels]
        all_factors = [factor for own in self.factors for factor in own]
        self.problem = Problem(all_factors, self.observed.count, self.model.alpha, seed, sampler == "collapsed")
        if self.problem.collapsed:
            self._require_conjugate()

    def _require_conjugate(self) -> None:
        for kernel, factors in zip(self.model.kernels, self.factors, strict=True):
            if not all(factor.conjugate for factor in factors):
                name = type(kernel.spec).__name__
                raise InputError(f'{name} is not conjugate, so it cannot be collapsed. Use sampler="blocked".')

    def identity(self, settings: object) -> str:
        """The seed, and a digest of all else that the draws depend on, by which a checkpoint knows its own fit."""
        digest = hashlib.sha256(f"{self.model.to_json()}{settings}".encode())
        for factor in self.problem.factors:
            for array in factor.inputs():
                digest.update(np.ascontiguousarray(array).tobytes())
        return f"{self.problem.seed}:{digest.hexdigest()}"

    def sample(
        self, runs: list[Run], schedule: Schedule, progress: bool | None, save: Callable[[], None] | None
    ) -> None:
        """Advance the runs to the end of the schedule. `save` is called twice a minute, and on Ctrl-C."""
        _compile(self.problem, progress)
        with _progress_bar(runs, schedule, progress) as bar:

            def report() -> None:
                bar.update(sum(run.done for run in runs) - bar.n)

            saved_at = time.monotonic()
            try:
                while any(run.done < schedule.end for run in runs):
                    advance_runs(runs, self.problem, schedule, _CHECKPOINT_SECONDS if save else math.inf, report)
                    if save and time.monotonic() - saved_at > _CHECKPOINT_SECONDS:
                        save()
                        saved_at = time.monotonic()
            except KeyboardInterrupt:
                if save:
                    save()
                raise

    def finish(self, runs: list[Run], schedule: Schedule) -> xr.Dataset:
        """The fit, from runs that have reached the end of the schedule."""
        seed = self.problem.seed
        rng = np.random.default_rng(seed_sequence(seed, Stream.MIXING_MEASURE, schedule.end))
        trace = Trace.join([trace for run in runs for trace in run.traces])
        draws = posterior_draws(trace, self.model, self.factors, self.observed.count, rng)
        for mark in self.model.regressed_marks:
            draws.regressions.append(self.model.draw_regression(mark, self.observed, len(trace.draws), rng))
        settings = {"seed": seed, "sampler": self.sampler, **asdict(schedule)}
        fit = write_fit(self.observed.events, self.model, draws, len(runs), settings, self.fingerprints)
        states = [replace(run.paused(), traces=[]).to_bytes(compressed=True) for run in runs]
        return with_sampler_states(fit, states)


def _events_and_effects(source: xr.Dataset, stated: StatedEffects | None) -> tuple[xr.Dataset, Effects | None]:
    """The events that are to be fitted, and the effort and covariates that they were recorded under."""
    events = events_of(source) if is_fit(source) else source
    validate_events(events)
    _require_some(events)
    if stated is None and are_counts(events) and not is_fit(source):
        stated = StatedEffects()
    if stated:
        events, effects = read_effects(events, stated)
        _require_some(events)
        return events, effects
    effects = effects_from_dataset(restored(source), Domain.from_dataset(events)) if is_fit(source) else None
    return events, effects


def _is_of_places_alone(model: Model, observed: Observed) -> bool:
    """Whether the model leaves the kernels to the defaults, and they will hold nothing but x and y."""
    marks_in_the_mixture = set(observed.marks) - {regression.mark for regression in model.regressions}
    return not (model.kernels or marks_in_the_mixture or observed.domain.clock)


def _allowed_field(field: bool | None, model: Model, effects: Effects | None) -> bool | None:
    """A fit's own model may have a field, and must still serve to fit the events again with covariates."""
    if not isinstance(field, bool | None):
        raise InputError(f"field={field!r} must be True, False or None. For a spacing, use kernels.Windowed's field.")
    if effects is None:
        return field
    if field:
        raise InputError("A smooth field cannot go with effort, covariates or a background. Leave out field=True.")
    if field is None and any(map(has_field, model.kernels)):
        warn("The model's smooth field cannot go with effort, covariates or a background, so this fit leaves it out.")
    return False


def _require_some(events: xr.Dataset) -> None:
    if events.sizes["event"] == 0:
        raise InputError(
            "There are no events to fit, so the data say nothing of where events fall. Check the window, "
            "the period and any selection made on the events."
        )


def _progress_bar(runs: list[Run], schedule: Schedule, progress: bool | None) -> tqdm:
    is_shown = is_watched() if progress is None else progress
    return tqdm(
        total=schedule.end * len(runs),
        initial=sum(run.done for run in runs),
        desc="Sampling",
        unit=" sweeps",
        disable=not is_shown,
        leave=False,
    )


def _compile(problem: Problem, progress: bool | None) -> None:
    sweeps = run_collapsed_sweeps if problem.collapsed else run_sweeps
    entries = [prepare, sweeps, *(entry for factor in problem.factors for entry in factor.family if entry)]
    compile_entries(entries, progress)
