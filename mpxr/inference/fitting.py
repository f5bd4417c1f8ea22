"""Fit a model to events, and go on with a fit."""

import hashlib
import math
import os
import secrets
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr
from tqdm import tqdm

from mpxr._compiled.sampler.collapsed import run_collapsed_sweeps
from mpxr._compiled.sampler.sweep import prepare, run_sweeps
from mpxr._errors import ConvergenceWarning, InputError, warn
from mpxr.domain import Domain
from mpxr.events import validate_events
from mpxr.inference import checkpoint as checkpoints
from mpxr.inference.chain import Tape
from mpxr.inference.drivers import advance_runs
from mpxr.inference.layout import SAMPLE, events_of, is_fit, model_of, settings_of, write_fit
from mpxr.inference.mixing import posterior_draws, prior_draws
from mpxr.inference.run import Problem, Run, Schedule
from mpxr.model.exposure.events import surveyed_events
from mpxr.model.exposure.surfaces import Exposure, Gaps, read_exposure
from mpxr.model.kernels.windowed import Windowed
from mpxr.model.model import Model
from mpxr.model.observed import Observed
from mpxr.model.validation import whole

# The worst R-hat among a fit's quantities, and that quantity's name. It comes from the queries, which sit above.
Diagnose = Callable[[xr.Dataset], tuple[float, str]]
Sampler = Literal["blocked", "collapsed"]
Rasters = tuple[Any, Any, Gaps]  # effort, covariates, and what to do with their gaps

GOOD_RHAT, POOR_RHAT = 1.05, 1.1
_CHECKPOINT_SECONDS = 30.0
_PATIENCE = 3e8  # events x sweeps for each chain, past which a default fit stops lengthening its run
_MOST_DOUBLINGS = 3
_HEAPED_SHARE = 0.25


class _Fitting:
    """Events bound to a model: the part of a fit that every run and every extension shares."""

    def __init__(
        self,
        source: xr.Dataset,
        model: Model | None,
        seed: int,
        sampler: Sampler = "blocked",
        rasters: Rasters | None = None,
    ) -> None:
        """Without `rasters`, a fit as the `source` brings its own."""
        if sampler not in get_args(Sampler):
            raise InputError(f"sampler={sampler!r} must be one of {get_args(Sampler)}.")
        self.sampler = sampler
        events = events_of(source) if is_fit(source) else source
        validate_events(events)
        domain = Domain.from_dataset(events)
        exposure = read_exposure(domain, *rasters) if rasters else Exposure.from_dataset(source, domain)
        events = surveyed_events(events, exposure) if exposure else events
        if events.sizes["event"] == 0:
            raise InputError(
                "There are no events to fit, so the data say nothing of where events fall. Check the window, "
                "the period and any selection made on the events."
            )
        if not isinstance(model, Model | None):
            raise InputError(f"model must be an mpxr.Model, such as mpxr.Model(kernel, ...), not {model!r}.")
        self.observed = Observed(events.compute(), seed)
        self.model = (model or Model())._resolve(self.observed)._exposed(exposure)
        self.factors = [kernel._factors(self.observed) for kernel in self.model.kernels]
        flat = [factor for own in self.factors for factor in own]
        self.problem = Problem(flat, self.observed.count, self.model.alpha, seed, sampler == "collapsed")
        for kernel, own in zip(self.model.kernels, self.factors, strict=True):
            if sampler == "collapsed" and not all(factor.conjugate for factor in own):
                raise InputError(f'{kernel._name} is not conjugate, so it cannot be collapsed. Use sampler="blocked".')

    def identity(self, settings: Any) -> str:
        digest = hashlib.sha256(f"{self.model._to_json()}{settings}".encode())
        for factor in self.problem.factors:
            for array in factor.inputs():
                digest.update(np.ascontiguousarray(array).tobytes())
        return f"{self.problem.seed}:{digest.hexdigest()}"

    def sample(
        self, runs: list[Run], schedule: Schedule, progress: bool | None, save: Callable[[], None] | None
    ) -> None:
        _compile(self.problem, progress)
        progress = True if progress is None and "ipykernel" in sys.modules else progress
        hidden = None if progress is None else not progress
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
        tape = Tape.join([tape for run in runs for tape in run.tapes])
        draws = posterior_draws(tape, self.model, self.factors, observed.domain, observed.count, rng)
        draws.regressions = [each._draw(observed, len(tape.draws), rng) for each in self.model.regressions]
        fit = write_fit(
            observed.events,
            self.model,
            draws,
            len(runs),
            {"seed": problem.seed, "sampler": self.sampler, **asdict(schedule)},
        )
        states = [np.frombuffer(replace(run.paused(), tapes=[]).to_bytes(), np.uint8) for run in runs]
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


def choose_seed(seed: int | None) -> int:
    return secrets.randbits(31) if seed is None else whole(seed, "seed", 0)


def fit_events(
    events: xr.Dataset,
    model: Model | None,
    *,
    chains: int,
    draws: int,
    warmup: int | None,
    thin: int | None,
    seed: int | None,
    sampler: Sampler,
    rasters: Rasters,
    progress: bool | None,
    checkpoint: str | os.PathLike | None,
    diagnose: Diagnose,
) -> xr.Dataset:
    chains, draws = whole(chains, "chains", 1), whole(draws, "draws", 1)
    path = None if checkpoint is None else Path(checkpoint)
    resuming = path is not None and path.exists()
    seed = checkpoints.stored_seed(path) if path and resuming and seed is None else choose_seed(seed)
    fitting = _Fitting(events, model, seed, sampler, rasters)
    count = fitting.observed.count
    sweeps = int(np.clip(4e7 / count, 500, 4000))
    initial_thin = math.ceil(sweeps / draws) if thin is None else whole(thin, "thin", 1)
    warm = 1500 if warmup is None else whole(warmup, "warmup", 0)
    schedule, runs = Schedule(warm, warm, initial_thin, draws), [Run(index) for index in range(chains)]
    identity = fitting.identity((schedule, chains, thin, sampler)) if path else ""
    if path and resuming:
        schedule, runs = checkpoints.load(path, identity)

    def save() -> None:
        if path:
            checkpoints.save(path, identity, schedule, runs)

    save()  # a place that cannot be written is found now, not hours in
    while True:
        fitting.sample(runs, schedule, progress, save if path else None)
        fit = fitting.finish(runs, schedule)
        rhat, quantity = diagnose(fit)
        # Unless the user set the length, chains that disagree go on for twice as long, and keep only the new draws.
        longer = replace(schedule, first=schedule.end, thin=2 * schedule.thin)
        patient = longer.thin <= initial_thin << _MOST_DOUBLINGS and longer.end * count <= _PATIENCE
        if not (rhat > GOOD_RHAT and thin is None and warmup is None and patient):
            break
        schedule = longer
        for run in runs:
            run.tapes.clear()
    save()
    _warn_unless_converged(rhat, quantity, schedule)
    _warn_of_heaps(fit, fitting.model)
    return fit


def _warn_of_heaps(fit: xr.Dataset, model: Model) -> None:
    kernel = model.kernels[0]
    if isinstance(kernel, Windowed) and "space" in kernel.smallest:
        variances = np.einsum("...aa->...", fit["windowed_space_covariance"].values) / 2
        sizes = fit["component_size"].values
        # Twice the finest level's variance, which chance alone seldom fills with three events.
        share = (sizes * (sizes > 2) * (variances < 2 * kernel.smallest["space"] ** 2)).sum() / sizes.sum()
        if share > _HEAPED_SHARE:
            warn(
                f"{share:.0%} of the events lie in heaps as small as the model resolves, which will show as spots. If "
                "their positions were rounded or snapped, pass the spacing of the heaps as precision= when reading "
                "them."
            )


def _warn_unless_converged(rhat: float, quantity: str, schedule: Schedule) -> None:
    if rhat > POOR_RHAT:
        warn(
            f"The chains have not converged: R-hat is {rhat:.2f} for {quantity}, and should be under {POOR_RHAT}. "
            f"Maps and intervals may be off. Fit again for longer, with warmup={max(2 * schedule.end, 1000)} and "
            f"thin={max(4 * schedule.thin, 20)}. If coordinates are rounded or heaped, state their precision.",
            ConvergenceWarning,
        )


def extend_fit(fit: xr.Dataset, draws: int, progress: bool | None, diagnose: Diagnose) -> xr.Dataset:
    settings = settings_of(fit)
    if "sampler_state" not in fit or not set(SAMPLE) <= set(fit.dims):
        raise InputError("Only a whole fit can be extended: this one lacks its sampler_state, chains or draws.")
    fitting = _Fitting(fit, model_of(fit), settings["seed"], settings["sampler"])
    stored = [Run.from_bytes(state.tobytes()[state.tobytes().index(b"PK") :]) for state in fit["sampler_state"].values]
    # States from another version of the sampler cannot be read, so those chains warm up afresh.
    runs = [run or Run(int(index)) for run, index in zip(stored, fit["chain"].values, strict=True)]
    first = settings["first"] + settings["thin"] * settings["draws"]
    schedule = Schedule(settings["warmup"], first, settings["thin"], whole(draws, "draws", 1))
    fitting.sample(runs, schedule, progress, None)
    longer = _joined(fit, fitting.finish(runs, schedule).assign_coords(chain=fit["chain"]))
    _warn_unless_converged(*diagnose(longer), schedule)
    return longer


def _joined(old: xr.Dataset, new: xr.Dataset) -> xr.Dataset:
    width, joined = max(old.sizes["component"], new.sizes["component"]), {}
    for name, variable in new.data_vars.variables.items():
        if "draw" in variable.dims:
            parts = [old.variables[name], variable]
            if "component" in variable.dims:
                fill = 0 if name in ("weight", "component_size") else np.nan
                parts = [
                    part.pad({"component": (0, width - part.sizes["component"])}, constant_values=fill)
                    for part in parts
                ]
            joined[name] = xr.Variable.concat(parts, "draw")
    return new.drop_dims("draw").assign(joined).assign_coords(draw=np.arange(old.sizes["draw"] + new.sizes["draw"]))


def sample_prior(events: xr.Dataset, model: Model | None, draws: int, seed: int | None) -> xr.Dataset:
    model = model or (model_of(events) if is_fit(events) else None)
    fitting = _Fitting(events, model, seed := choose_seed(seed))
    observed, rng = fitting.observed, np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2,)))
    drawn = prior_draws(fitting.model, observed.domain, whole(draws, "draws", 1), observed.count, rng)
    for regression in fitting.model.regressions:
        warn(
            f"The regression of {regression.mark!r} has no proper prior to draw from, so its draws are posterior ones."
        )
        drawn.regressions.append(regression._draw(observed, draws, rng))
    return write_fit(observed.events, fitting.model, drawn, 1, {"seed": seed, "prior": True})
