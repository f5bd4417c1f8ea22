"""Fit a model to events, for as long as its chains need."""

import math
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from mpxr.inference import checkpoint as checkpoints
from mpxr.inference.prepared import PreparedFit, Sampler
from mpxr.inference.run import Run, Schedule
from mpxr.inference.seeds import choose_seed
from mpxr.inference.warnings import GOOD_RHAT, Diagnose, warn_of_heaps, warn_unless_converged
from mpxr.model.effects.reading import StatedEffects
from mpxr.model.model import Model
from mpxr.model.smoothing import Smoothing
from mpxr.model.validation import whole

_WARMUP = 1500  # sweeps
# Work is events x sweeps, for each chain. A default run does this much, within limits on its sweeps.
_USUAL_WORK = 4e7
_LEAST_SWEEPS, _MOST_SWEEPS = 500, 4000
# A default run whose chains disagree is lengthened, but only so far.
_MOST_WORK = 3e8
_MOST_DOUBLINGS = 3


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
    stated: StatedEffects,
    smoothing: Smoothing | None,
    progress: bool | None,
    checkpoint: str | os.PathLike[str] | None,
    diagnose: Diagnose,
) -> xr.Dataset:
    chains = whole(chains, "chains", 1)
    draws = whole(draws, "draws", 1)
    path = None if checkpoint is None else Path(checkpoint)
    resumed = path if path and path.exists() else None
    seed = checkpoints.stored_seed(resumed) if resumed and seed is None else choose_seed(seed)

    prepared = PreparedFit(events, model, seed, sampler, stated, smoothing)
    first_schedule = _first_schedule(prepared.observed.count, draws, warmup, thin)
    identity = prepared.identity((first_schedule, chains, thin, sampler)) if path else ""
    if resumed:
        schedule, runs = checkpoints.load(resumed, identity)
    else:
        schedule, runs = first_schedule, [Run(index) for index in range(chains)]

    def save() -> None:
        if path:
            checkpoints.save(path, identity, schedule, runs)

    save()  # a place that cannot be written is found now, not hours in
    user_set_the_length = warmup is not None or thin is not None
    while True:
        prepared.sample(runs, schedule, progress, save if path else None)
        fit = prepared.finish(runs, schedule)
        rhat, quantity = diagnose(fit)
        longer = _doubled(schedule, first_schedule, prepared.observed.count)
        chains_disagree = rhat > GOOD_RHAT
        if not chains_disagree or user_set_the_length or longer is None:
            break
        schedule = longer
        for run in runs:
            run.traces.clear()
    save()
    warn_unless_converged(rhat, quantity, schedule)
    warn_of_heaps(fit, prepared.model.spec)
    return fit


def _first_schedule(events: int, draws: int, warmup: int | None, thin: int | None) -> Schedule:
    sweeps = int(np.clip(_USUAL_WORK / events, _LEAST_SWEEPS, _MOST_SWEEPS))
    thin = math.ceil(sweeps / draws) if thin is None else whole(thin, "thin", 1)
    warmup = _WARMUP if warmup is None else whole(warmup, "warmup", 0)
    return Schedule(warmup=warmup, first=warmup, thin=thin, draws=draws)


def _doubled(schedule: Schedule, first_schedule: Schedule, events: int) -> Schedule | None:
    """Go on for twice as long, and keep only the new draws. None if that would take too long."""
    longer = replace(schedule, first=schedule.end, thin=2 * schedule.thin)
    is_affordable = longer.thin <= first_schedule.thin * 2**_MOST_DOUBLINGS and longer.end * events <= _MOST_WORK
    return longer if is_affordable else None
