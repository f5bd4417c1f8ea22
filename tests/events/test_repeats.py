"""Exact repeats are named when rounding cannot explain them, and only then."""

import warnings

import numpy as np
import pytest

from mpxr import InputError, InputWarning, as_events

PATTERNS = 20


def uniform(rng, n):
    return rng.uniform(0, 1000, (n, 2))


def clustered(rng, sd):
    centres = uniform(rng, 8)[rng.integers(8, size=400)]
    return np.vstack([centres + rng.normal(0, sd, (400, 2)), uniform(rng, 100)])


def rounded(points, step):
    return np.round(points / step) * step


def reprojected(points):
    return (points * [1, 0.5] @ [[0.8, 0.6], [-0.6, 0.8]]).round(2)


def dated(rng, points, days):
    return np.column_stack([points, rng.integers(days, size=len(points))])


def copied(points, rows, times):
    return np.vstack([points, *[points[:rows]] * times])


def warning_for(points, **arguments):
    axes = ["x", "y", "time"] if points.shape[1] > 1 else ["time"]
    with warnings.catch_warnings(record=True, action="always") as caught:
        as_events(dict(zip(axes, points.T, strict=False)), **arguments)
    return next((str(each.message) for each in caught if "repeats=" in str(each.message)), None)


ROUNDED = {
    "seldom tied": lambda rng: rounded(uniform(rng, 300), 3),
    "often tied": lambda rng: rounded(uniform(rng, 300), 30),
    "always tied": lambda rng: rounded(uniform(rng, 1000), 200),
    "clusters": lambda rng: rounded(clustered(rng, 10), 1),
    "clusters narrower than a cell": lambda rng: rounded(clustered(rng, 4), 10),
    "then reprojected": lambda rng: reprojected(rounded(clustered(rng, 10), 5)),
    "half of them": lambda rng: np.vstack([rounded(uniform(rng, 300), 50), uniform(rng, 300)]),
    "along a street": lambda rng: rounded(np.outer(rng.uniform(0, 1000, 300), [0.8, 0.6]), 1),
    "traps and days": lambda rng: dated(rng, uniform(rng, 15)[rng.integers(15, size=400)], 200),
    "aftershocks by day": lambda rng: np.floor(rng.exponential(10, (500, 1))),
}
COPIED = {
    "two rows": lambda rng: copied(uniform(rng, 200).round(2), 2, 5),
    "a whole file": lambda rng: copied(uniform(rng, 200).round(2), 200, 1),
    "among clusters": lambda rng: copied(clustered(rng, 10).round(2), 2, 8),
    "in whole metres": lambda rng: copied(uniform(rng, 200).round(), 2, 10),
    "with their dates": lambda rng: copied(dated(rng, uniform(rng, 200).round(1), 300), 2, 5),
    "among rounded ties": lambda rng: copied(rounded(uniform(rng, 1000), 10), 1, 100),
    "snapped to sites": lambda rng: uniform(rng, 30)[rng.integers(30, size=300)],
}


@pytest.mark.parametrize("name", ROUNDED)
def test_rounded_patterns_pass(name):
    """The test's level is at most 5%, at which 5 or more of 20 has a chance of 0.003."""
    rng = np.random.default_rng(0)
    assert sum(warning_for(ROUNDED[name](rng)) is not None for _ in range(PATTERNS)) <= 4


@pytest.mark.parametrize("name", COPIED)
def test_copies_are_named(name):
    rng = np.random.default_rng(0)
    assert all(warning_for(COPIED[name](rng)) for _ in range(5))


def test_the_verdict_follows_any_change_of_units():
    points = copied(uniform(np.random.default_rng(0), 200).round(2), 1, 6)
    for moved in (points, points / 1000 + 50, points * 0.3048 + 5e6):
        assert warning_for(moved).startswith("6 of 206 events")


def test_a_stated_precision_explains_repeats():
    points = copied(uniform(np.random.default_rng(0), 200), 1, 6)
    assert warning_for(points) and not warning_for(points, precision=100) and not warning_for(points, repeats="keep")


def test_merging_keeps_the_first_of_events_that_agree_in_everything():
    table = {"x": [1, 0.0, 1, -0.0, 1, 1], "y": [2] * 6, "kind": [*"aaaaba"], "size": [np.nan, 1, np.nan, 1, np.nan, 3]}
    with pytest.warns(InputWarning, match="2 of 6 events had the same x, y, kind and size"):
        events = as_events(table, marks=["kind", "size"], window=(0, 0, 5, 5), repeats="merge")
    assert events.x.values.tolist() == [1, 0, 1, 1] and events.kind.values.tolist() == [*"aaba"]


@pytest.mark.filterwarnings("error::mpxr.InputWarning")
def test_kept_repeats_stay_settled():
    x, y = copied(uniform(np.random.default_rng(0), 200), 1, 20).T
    events = as_events({"x": x, "y": y}, window=(0, 0, 1000, 1000), repeats="keep")
    assert as_events(events).sizes["event"] == 220
    with pytest.raises(InputError, match="'merge' or 'keep'"):
        as_events(events, repeats="drop")
