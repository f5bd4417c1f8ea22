"""Fit a model to events, for as long as its chains need."""

import math
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from mpxr.inference import checkpoint as checkpoints
from mpxr.inference.prepared import PreparedFit, Rasters, Sampler
from mpxr.inference.run import Run, Schedule
from mpxr.inference.seeds import choose_seed
from mpxr.inference.warnings import GOOD_RHAT, Diagnose, warn_of_heaps, warn_unless_converged
from mpxr.model.model import Model
from mpxr.model.smoothing import Smoothing
from mpxr.model.validation import whole

_PATIENCE = 3e8  # events x sweeps for each chain, past which a default fit stops lengthening its run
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
    rasters: Rasters,
    smoothing: Smoothing | None,
    progress: bool | None,
    checkpoint: str | os.PathLike | None,
    diagnose: Diagnose,
) -> xr.Dataset:
    chains, draws = whole(chains, "chains", 1), whole(draws, "draws", 1)
    path = None if checkpoint is None else Path(checkpoint)
    resuming = path is not None and path.exists()
    seed = checkpoints.stored_seed(path) if path and resuming and seed is None else choose_seed(seed)
    bound = PreparedFit(events, model, seed, sampler, rasters, smoothing)
    count = bound.observed.count
    sweeps = int(np.clip(4e7 / count, 500, 4000))
    initial_thin = math.ceil(sweeps / draws) if thin is None else whole(thin, "thin", 1)
    warm = 1500 if warmup is None else whole(warmup, "warmup", 0)
    schedule, runs = Schedule(warm, warm, initial_thin, draws), [Run(index) for index in range(chains)]
    identity = bound.identity((schedule, chains, thin, sampler)) if path else ""
    if path and resuming:
        schedule, runs = checkpoints.load(path, identity)

    def save() -> None:
        if path:
            checkpoints.save(path, identity, schedule, runs)

    save()  # a place that cannot be written is found now, not hours in
    while True:
        bound.sample(runs, schedule, progress, save if path else None)
        fit = bound.finish(runs, schedule)
        rhat, quantity = diagnose(fit)
        # Unless the user set the length, chains that disagree go on for twice as long, and keep only the new draws.
        longer = replace(schedule, first=schedule.end, thin=2 * schedule.thin)
        patient = longer.thin <= initial_thin << _MOST_DOUBLINGS and longer.end * count <= _PATIENCE
        if not (rhat > GOOD_RHAT and thin is None and warmup is None and patient):
            break
        schedule = longer
        for run in runs:
            run.traces.clear()
    save()
    warn_unless_converged(rhat, quantity, schedule)
    warn_of_heaps(fit, bound.model.spec)
    return fit
