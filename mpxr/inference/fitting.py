"""Fit a model to events, for as long as its chains need."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from mpxr.inference import checkpoint as checkpoints
from mpxr.inference.memory import require_room_to_start
from mpxr.inference.prepared import PreparedFit, Sampler
from mpxr.inference.run import Run, Schedule
from mpxr.inference.seeds import choose_seed
from mpxr.inference.warnings import GOOD_RHAT, Diagnose, warn_of_heaps, warn_unless_converged
from mpxr.model.effects.reading import StatedEffects
from mpxr.model.model import Model
from mpxr.model.smoothing import Smoothing
from mpxr.model.validation import whole


class _Lengths(NamedTuple):
    """Of a default run, in sweeps. Work is events x sweeps, for each chain."""

    warmup: int
    usual_work: float
    least_sweeps: int
    most_sweeps: int


_PLAIN = _Lengths(warmup=1500, usual_work=4e7, least_sweeps=500, most_sweeps=4000)
# A field mixes in about as many sweeps whatever the number of events.
_WITH_FIELD = _Lengths(warmup=400, usual_work=1.5e8, least_sweeps=800, most_sweeps=1500)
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
    field: bool | None,
    progress: bool | None,
    checkpoint: str | os.PathLike[str] | None,
    diagnose: Diagnose,
) -> xr.Dataset:
    chains = whole(chains, "chains", 1)
    draws = whole(draws, "draws", 1)
    path = None if checkpoint is None else Path(checkpoint)
    resumed = path if path and path.exists() else None
    seed = checkpoints.stored_seed(resumed) if resumed and seed is None else choose_seed(seed)

    prepared = PreparedFit(events, model, seed, sampler, stated, smoothing, field, progress)
    require_room_to_start(prepared.model, prepared.problem.factors, chains * draws)
    first_schedule = _first_schedule(prepared, draws, warmup, thin)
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


def _first_schedule(prepared: PreparedFit, draws: int, warmup: int | None, thin: int | None) -> Schedule:
    lengths = _WITH_FIELD if prepared.model.field else _PLAIN
    sweeps = int(np.clip(lengths.usual_work / prepared.observed.count, lengths.least_sweeps, lengths.most_sweeps))
    thin = math.ceil(sweeps / draws) if thin is None else whole(thin, "thin", 1)
    warmup = lengths.warmup if warmup is None else whole(warmup, "warmup", 0)
    return Schedule(warmup=warmup, first=warmup, thin=thin, draws=draws)


def _doubled(schedule: Schedule, first_schedule: Schedule, events: int) -> Schedule | None:
    """Go on for twice as long, and keep only the new draws. None if that would take too long."""
    longer = replace(schedule, first=schedule.end, thin=2 * schedule.thin)
    is_affordable = longer.thin <= first_schedule.thin * 2**_MOST_DOUBLINGS and longer.end * events <= _MOST_WORK
    return longer if is_affordable else None
