"""Three small fits that between them take every route through the queries, and a large sample from each."""

import functools
import warnings

import dask
import numpy as np
import pandas as pd
import pytest
import shapely

import mpxr
from mpxr import kernels, regressions
from mpxr.transforms import Identity, Log, Logit

RING = shapely.Polygon([(0, 0), (10, 0), (10, 6), (5, 10), (0, 10)], [[(3, 3), (6, 3), (5, 6)]])


def short_fit(events, model=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mpxr.ConvergenceWarning)
        return events.mpp.fit(model, **{"chains": 2, "draws": 4, "warmup": 200, "thin": 5, "seed": 0} | options)


def _intensity(x, y, time):
    return 0.3 + 4 * np.exp(-((x - 2) ** 2 + (y - 7) ** 2) / 6 - (time - 1) ** 2) + 0.1 * x


def _marks(rng, x, y, time):
    """One name has a space, and another is also that of a fit's own variable."""
    shared = rng.standard_normal(len(x))
    return {
        "tree size": np.exp(1 + 0.1 * x + 0.1 * time + 0.3 * shared),
        "weight": 1000 + y + time + 1.5 * shared + rng.standard_normal(len(x)),
        "kind": np.where(rng.random(len(x)) < x / 10, "oak", rng.choice(["ash", "elm"], len(x))),
        "nests": rng.poisson(np.exp(0.15 * x + 0.2 * time)),
        "alive": rng.random(len(x)) < 0.1 + 0.08 * y,
    }


@functools.cache
def _fit(name):
    window, period = ((0, 0, 10, 10), (0, 4)) if name == "joint" else (RING, [(0, 2), (2.5, 4)])
    events = mpxr.simulate(_intensity, window=window, period=period, units="m", time_units="day", marks=_marks, seed=1)
    if name == "regressed":
        process = regressions.GaussianProcess("tree size", transform=Log())
        return short_fit(events, mpxr.Model(process, regressions.GLM("nests"), regressions.GLM("alive")))
    marks = {"tree size": Log(), "weight": Identity()}
    if name == "joint":
        parts = [kernels.Normal(dict.fromkeys(["x", "y", "time"], Logit()) | marks)]
    else:
        parts = [kernels.Windowed(["x", "y", "time"]), kernels.Normal(marks)]
    return short_fit(events.drop_vars(["nests", "alive"]), mpxr.Model(*parts, kernels.Categorical("kind")))


class Sample:
    """Many events from one draw. Simulation shares no code with the queries' integrals, so it can judge them."""

    SIZE = 250_000

    def __init__(self, fit):
        self.draw = fit.isel(chain=1, draw=2)
        self.mpp, self.total = self.draw.mpp, float(self.draw.total_intensity)
        events = self.mpp.simulate(seed=0, count=self.SIZE)
        self.table = pd.DataFrame({name: each.values for name, each in events.variables.items() if each.ndim})

    def meets(self, given=None, region=None):
        table, chosen = self.table, np.ones(self.SIZE, bool)
        for name, condition in (given or {}).items():
            if isinstance(condition, slice):
                low, high = condition.start, condition.stop
                chosen &= table[name].between(-np.inf if low is None else low, np.inf if high is None else high)
            else:
                chosen &= table[name].isin(np.atleast_1d(condition))
        return np.asarray(chosen & shapely.contains_xy(region, table.x, table.y) if region else chosen)

    @staticmethod
    def assert_mean(answer, values, slack=0.0):
        """Within 4.5 standard errors, which one in 150,000 right answers would miss."""
        values = np.asarray(values, float)
        assert len(values) > 200
        error = values.std() / np.sqrt(len(values))
        assert abs(float(answer) - values.mean()) <= 4.5 * error + slack * values.std() + 1e-6


_sample = functools.cache(lambda name: Sample(_fit(name)))


@pytest.fixture(params=["windowed", "joint", "regressed"])
def name(request):
    return request.param


@pytest.fixture
def fit(name):
    return _fit(name)


@pytest.fixture
def sample(name):
    return _sample(name)


@pytest.fixture(scope="session")
def fit_briefly():
    return short_fit


@pytest.fixture(scope="session")
def sample_of():
    return Sample


@pytest.fixture(scope="session")
def longleaf():
    return short_fit(mpxr.datasets.longleaf(), draws=50, warmup=500)


@pytest.fixture
def no_compute():
    def refuse(*_, **__):
        raise AssertionError("a lazy query was computed")

    with dask.config.set(scheduler=refuse):
        yield
