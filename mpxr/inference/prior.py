"""Draws from the prior, laid out as a fit."""

import numpy as np
import xarray as xr

from mpxr._errors import warn
from mpxr.inference.mixing_measure import prior_draws
from mpxr.inference.prepared import PreparedFit
from mpxr.inference.seeds import Stream, choose_seed, seed_sequence
from mpxr.model.model import Model
from mpxr.model.validation import whole
from mpxr.posterior.layout import is_fit, model_of
from mpxr.posterior.writing import write_fit


def sample_prior(source: xr.Dataset, model: Model | None, draws: int, seed: int | None) -> xr.Dataset:
    """`source` is events, or a fit that brings its own model and rasters."""
    if model is None and is_fit(source):
        model = model_of(source)
    seed = choose_seed(seed)
    prepared = PreparedFit(source, model, seed)
    observed = prepared.observed
    rng = np.random.default_rng(seed_sequence(seed, Stream.PRIOR))
    drawn = prior_draws(prepared.model, whole(draws, "draws", 1), observed.count, rng)
    for mark in prepared.model.regressed_marks:
        warn(f"The regression of {mark!r} has no proper prior to draw from, so its draws are posterior ones.")
        drawn.regressions.append(prepared.model.draw_regression(mark, observed, draws, rng))
    return write_fit(observed.events, prepared.model, drawn, 1, {"seed": seed, "prior": True}, prepared.fingerprints)
