"""Warnings that a finished fit must not give."""

import warnings

import numpy as np

import mpxr


def test_a_few_tight_colonies_are_not_taken_for_rounding():
    rng = np.random.default_rng(0)
    x, y = np.repeat([[2000.0, 7000.0], [3000.0, 8000.0]], 250, axis=1) + rng.normal(0, 8, (2, 500))
    events = mpxr.as_events({"x": x, "y": y}, window=(0, 0, 10_000, 10_000))
    with warnings.catch_warnings(action="error", category=mpxr.InputWarning):
        fit = events.mpp.fit(seed=0)
    busiest = fit.isel(component=fit["component_size"].argmax("component"))
    assert (busiest["windowed_space_covariance"] < fit.mpp.model.kernels[0].smallest["space"] ** 2).all()
