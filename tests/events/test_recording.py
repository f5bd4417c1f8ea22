"""Recording steps recovered from data that was rounded on purpose, and stated precisions."""

import numpy as np
import pandas as pd
import pyproj
import pytest

from mpxr import InputError, as_events, datasets
from mpxr.events import recorded


def of(values, extent=None):
    return recorded(as_events({"time": values}, period=extent or (min(values), max(values)), repeats="keep"), "time")


def uniform(n, high=200, seed=0):
    return np.random.default_rng(seed).uniform(0, high, n)


@pytest.mark.parametrize("step", [0.01, 0.1, 0.25, 1 / 60, 5])
@pytest.mark.parametrize("n", [12, 300, 20_000])
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (0.3048, 0), (1, 5e6 + 0.123), (0.3048, -7e6)])
def test_the_step_follows_shifts_and_units(step, n, scale, shift):
    values = np.round(uniform(n) / step) * step
    result = of(values * scale + shift)
    assert result.step == pytest.approx(step * scale, rel=1e-6)
    assert (result.width == (result.step if len(set(values)) < n else 0)).all()


@pytest.mark.parametrize("n", [3, 4, 10, 1000, 200_000])
def test_unrounded_values_have_no_step(n):
    for seed in range(20 if n < 2000 else 1):
        values = uniform(n, seed=seed)
        assert of(values).step == of(values + 5e6).step == of(np.tile(values, 2)).step == 0


def test_noisy_lattices():
    values = np.round(uniform(500), 1)
    assert of(values + 5e6 - 5e6).step == pytest.approx(0.1)
    assert of(values.astype(np.float32).astype(float)).step == pytest.approx(0.1, rel=1e-5)
    assert of(np.round(np.round(uniform(500, 5) * 60) / 60, 4)).step == pytest.approx(1 / 60, rel=1e-4)
    assert of(np.append(values, uniform(5, seed=1))).step == pytest.approx(0.1)


@pytest.mark.parametrize("values", [[50], [0, 100], [0, 50, 100], [10, 20, 90]])
def test_few_distinct_values_give_no_absurd_step(values):
    assert of(values * 30, (0, 100)).width.max() <= 1


@pytest.mark.parametrize(
    ("frequency", "zone", "days"),
    [
        ("D", None, 1),
        ("D", "Europe/Berlin", 1),
        ("15min", None, 1 / 96),
        ("W", None, 7),
        ("MS", None, 30.4375),
        ("MS", "Europe/London", 30.4375),
        ("MS", "Australia/Sydney", 30.4375),
        ("ME", None, 30.4375),
        ("YS", None, 365.25),
    ],
)
@pytest.mark.parametrize("first", [0, 6])
def test_calendar_steps(frequency, zone, days, first):
    dates = pd.date_range("1990-01-01", periods=200, freq=frequency, tz=zone)
    dates = dates[np.append(first, np.random.default_rng(0).integers(first, 200, 150))]
    result = recorded(as_events({"time": dates}, period=(dates.min(), dates.max()), time_units="day"), "time")
    assert result.step == pytest.approx(days) and (result.width == result.step).all()


def test_degrees_become_ground_distances():
    quakes = datasets.quakes()
    lon, lat, geod = quakes.x.values, quakes.y.values, pyproj.Geod(ellps="WGS84")
    np.testing.assert_allclose(recorded(quakes, "x").width, geod.inv(lon, lat, lon + 0.01, lat)[2] / 1e3, rtol=0.02)
    np.testing.assert_allclose(recorded(quakes, "y").width, geod.inv(lon, lat, lon, lat + 0.01)[2] / 1e3, rtol=0.02)


def test_steps_of_the_samples():
    assert [recorded(datasets.longleaf(), name).step for name in ("x", "y", "dbh")] == [0.1] * 3
    assert [recorded(datasets.quakes(), name).step for name in ("depth", "mag", "stations")] == [1, 0.1, 1]
    assert recorded(datasets.coal(), "time").step == pytest.approx(1 / 365.25)


def stated(precision):
    table = {
        "x": 5e5 + np.array([0, 10, 10, 30, 70]),
        "y": 6e5 + uniform(5),
        "time": pd.date_range("2020-01-01", periods=5),
        "dbh": uniform(5),
        "error": [0.5, np.nan, 0, 0.1, 0.1],
        "error_m": [500] * 5,
    }
    where = {"window": (5e5, 6e5, 5.1e5, 6.1e5), "crs": 32632, "period": ("2020", "2021")}
    return as_events(table, marks=["dbh"], precision=precision, **where)


@pytest.mark.parametrize(
    ("precision", "name", "width"),
    [
        (None, "x", 0.01),
        (0.2, "y", 0.2),
        (0, "x", 0),
        ("30 m", "x", 0.03),
        ("error", "x", [0.5, 0.01, 0, 0.1, 0.1]),
        ({"x": 1, "space": 2}, "x", 1),
        ({"time": pd.Timedelta(hours=6)}, "time", 0.25),
        ({"time": np.full(5, np.timedelta64(2, "D"))}, "time", 2),
        ({"time": "1 week"}, "time", 7),
        ({"dbh": "error"}, "dbh", [0.5, 0, 0, 0.1, 0.1]),
    ],
)
def test_stated_precision(precision, name, width):
    np.testing.assert_allclose(recorded(stated(precision), name).width, width)


def test_a_precision_column_named_in_metres_is_converted():
    with pytest.warns(UserWarning, match="read as metres"):
        np.testing.assert_allclose(recorded(stated("error_m"), "x").width, 0.5)


@pytest.mark.parametrize(
    ("precision", "message"),
    [(-1, "0 or more"), (30, "30 km"), ({"z": 1}, "no axis"), ([1, 2], "one an event"), ("2 days", "does not convert")],
)
def test_bad_precision_is_named(precision, message):
    with pytest.raises(InputError, match=message):
        stated(precision)
