"""Timing, and the patterns and models that several benchmarks use."""

import contextlib
import os
import subprocess
import sys
import time

import dask
import numpy as np
import shapely

import mpxr
from mpxr import kernels, priors
from mpxr.transforms import Log, Logit

PINE_VARIABLES = {"x": Logit(), "y": Logit(), "dbh": Log(shift=2)}
FIXED_PROBLEM = mpxr.Model(
    kernels.Normal(PINE_VARIABLES, mean=[0, 0, 1], kappa=0.01, nu=4, omega=np.eye(3) / 2), alpha=2
)
SECTION_5_3 = mpxr.Model(
    kernels.Normal(PINE_VARIABLES, mean=[0, 0, 1], kappa=0.01, nu=4, omega=priors.Wishart(4, np.eye(3) / 10)),
    alpha=priors.Gamma(2, 1),
)


@contextlib.contextmanager
def cores(count):
    with dask.config.set(num_workers=count):
        yield


def timed(function, repeats=1):
    """The least wall time, and the result."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - started)
    return min(times), result


def in_new_process(code, **environment):
    """Run Python code afresh. Returns the seconds it took, its peak memory in MB, and the numbers that it printed."""
    # VmHWM starts anew in the child, whereas getrusage would report this process's own peak.
    code += "\nprint(next(line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM')))"
    command = [sys.executable, "-W", "ignore", "-c", code]
    seconds, done = timed(
        lambda: subprocess.run(command, env=os.environ | environment, stdout=subprocess.PIPE, text=True, check=True)
    )
    *printed, peak = map(float, done.stdout.split())
    return seconds, peak / 1000, printed


def show(label, figure, detail=""):
    print(f"{label:<62}{figure:>12}   {detail}", flush=True)


def clustered_events(count, seed=0):
    """Simulated: thirty normal clusters of many sizes over a uniform fifth, in a 1000 x 1000 square."""
    rng = np.random.default_rng(seed)
    centres, spreads, shares = rng.uniform(0, 1000, (30, 2)), np.geomspace(5, 100, 30), rng.dirichlet(np.full(30, 2))
    cluster = rng.choice(30, 2 * count, p=shares)
    points = centres[cluster] + spreads[cluster, None] * rng.standard_normal((2 * count, 2))
    points = np.where(rng.random((2 * count, 1)) < 0.2, rng.uniform(0, 1000, points.shape), points)
    x, y = points[((points > 0) & (points < 1000)).all(axis=1)][:count].T
    return mpxr.as_events({"x": x, "y": y}, window=(0, 0, 1000, 1000))


def events_with_traits(marks, count=500):
    """Simulated: log-normal traits that share one factor of size, which grows to the east."""
    rng = np.random.default_rng(0)
    x, y = rng.beta(2, 3, (2, count))
    size = rng.normal(2 * x)
    traits = {f"trait{k}": np.exp(0.3 * rng.normal(rng.uniform() * size)) for k in range(marks)}
    return mpxr.as_events({"x": x, "y": y, **traits}, marks=list(traits), window=(0, 0, 1, 1))


def pines_in_a_polygon():
    """The pines inside a wavy outline of 2,000 vertices."""
    angle, pines = np.linspace(0, 2 * np.pi, 2000, endpoint=False), mpxr.datasets.longleaf()
    radius = 92 + 5 * np.sin(9 * angle) + 2 * np.sin(61 * angle)
    window = shapely.Polygon(np.c_[100 + radius * np.cos(angle), 100 + radius * np.sin(angle)])
    inside = pines.isel(event=shapely.contains_xy(window, pines.x.values, pines.y.values))
    return mpxr.as_events({"x": inside.x.values, "y": inside.y.values}, window=window)
