"""Bind a model to events, run its chains, and gather their draws into a fit."""

import hashlib
import math
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr
from tqdm import tqdm

from mpxr._compiled.sampler.collapsed import run_collapsed_sweeps
from mpxr._compiled.sampler.sweep import prepare, run_sweeps
from mpxr._errors import InputError
from mpxr._terminal import is_watched
from mpxr.domain import Domain
from mpxr.events import validate_events
from mpxr.inference.chain import Trace
from mpxr.inference.drivers import advance_runs
from mpxr.inference.mixing_measure import posterior_draws
from mpxr.inference.run import Problem, Run, Schedule
from mpxr.model.bound import BoundModel
from mpxr.model.effects.events import surveyed_events
from mpxr.model.effects.reading import read_effects
from mpxr.model.effects.surfaces import Effects, Gaps
from mpxr.model.model import Model
from mpxr.model.observed import Observed
from mpxr.model.smoothing import Smoothing
from mpxr.posterior.layout import events_of, is_fit, write_fit

Sampler = Literal["blocked", "collapsed"]
Rasters = tuple[Any, Any, Gaps]  # effort, covariates, and what to do with their gaps

_CHECKPOINT_SECONDS = 30.0


class PreparedFit:
    """Events bound to a model: the part of a fit that every run and every extension shares."""

    def __init__(
        self,
        source: xr.Dataset,
        model: Model | None,
        seed: int,
        sampler: Sampler = "blocked",
        rasters: Rasters | None = None,
        smoothing: Smoothing | None = None,
    ) -> None:
        """Without `rasters`, a fit as the `source` brings its own."""
        if sampler not in get_args(Sampler):
            raise InputError(f"sampler={sampler!r} must be one of {get_args(Sampler)}.")
        self.sampler = sampler
        events = events_of(source) if is_fit(source) else source
        validate_events(events)
        domain = Domain.from_dataset(events)
        effects = read_effects(domain, *rasters) if rasters else Effects.from_dataset(source, domain)
        events = surveyed_events(events, effects) if effects else events
        if events.sizes["event"] == 0:
            raise InputError(
                "There are no events to fit, so the data say nothing of where events fall. Check the window, "
                "the period and any selection made on the events."
            )
        if not isinstance(model, Model | None):
            raise InputError(f"model must be an mpxr.Model, such as mpxr.Model(kernel, ...), not {model!r}.")
        self.observed = Observed(events.compute(), seed)
        self.model = BoundModel.for_events(model or Model(), self.observed, effects, smoothing)
        self.factors = [kernel.factors(self.observed) for kernel in self.model.kernels]
        flat = [factor for own in self.factors for factor in own]
        self.problem = Problem(flat, self.observed.count, self.model.alpha, seed, sampler == "collapsed")
        for kernel, own in zip(self.model.kernels, self.factors, strict=True):
            if sampler == "collapsed" and not all(factor.conjugate for factor in own):
                raise InputError(
                    f'{kernel.spec._name} is not conjugate, so it cannot be collapsed. Use sampler="blocked".'
                )

    def identity(self, settings: Any) -> str:
        digest = hashlib.sha256(f"{self.model.to_json()}{settings}".encode())
        for factor in self.problem.factors:
            for array in factor.inputs():
                digest.update(np.ascontiguousarray(array).tobytes())
        return f"{self.problem.seed}:{digest.hexdigest()}"

    def sample(
        self, runs: list[Run], schedule: Schedule, progress: bool | None, save: Callable[[], None] | None
    ) -> None:
        _compile(self.problem, progress)
        hidden = not (is_watched() if progress is None else progress)
        start = sum(run.done for run in runs)
        with tqdm(
            total=schedule.end * len(runs), initial=start, desc="Sampling", unit=" sweeps", disable=hidden, leave=False
        ) as bar:

            def report() -> None:
                bar.update(sum(run.done for run in runs) - bar.n)

            saved = time.monotonic()
            try:
                while any(run.done < schedule.end for run in runs):
                    advance_runs(runs, self.problem, schedule, _CHECKPOINT_SECONDS if save else math.inf, report)
                    if save and time.monotonic() - saved > _CHECKPOINT_SECONDS:
                        save()
                        saved = time.monotonic()
            except KeyboardInterrupt:
                if save:
                    save()
                raise

    def finish(self, runs: list[Run], schedule: Schedule) -> xr.Dataset:
        problem, observed = self.problem, self.observed
        rng = np.random.default_rng(np.random.SeedSequence(problem.seed, spawn_key=(1, schedule.end)))
        trace = Trace.join([trace for run in runs for trace in run.traces])
        draws = posterior_draws(trace, self.model, self.factors, observed.count, rng)
        draws.regressions = [
            self.model.draw_regression(mark, observed, len(trace.draws), rng) for mark in self.model.regressed_marks
        ]
        fit = write_fit(
            observed.events,
            self.model,
            draws,
            len(runs),
            {"seed": problem.seed, "sampler": self.sampler, **asdict(schedule)},
        )
        states = [np.frombuffer(replace(run.paused(), traces=[]).to_bytes(), np.uint8) for run in runs]
        # Padding goes in front, where a zip archive allows it.
        padded = [np.pad(state, (max(map(len, states)) - len(state), 0)) for state in states]
        return fit.assign(
            sampler_state=(("chain", "sampler_byte"), padded, {"long_name": "what extend() goes on from"})
        )


def _compile(problem: Problem, progress: bool | None) -> None:
    entries = [
        prepare,
        run_collapsed_sweeps if problem.collapsed else run_sweeps,
        *(entry for factor in problem.factors for entry in factor.family if entry),
    ]
    if progress is not False and not all(entry.is_ready() for entry in entries):
        print("mpxr is compiling its sampler for this machine. This happens once.", file=sys.stderr, flush=True)
    for entry in entries:
        entry.load()
