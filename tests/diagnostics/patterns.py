"""Simulated patterns whose distributions are known, made without mpxr's own simulators."""

import numpy as np
import shapely

import mpxr

SQUARE = shapely.box(0, 0, 10, 10)
NOTCHED = shapely.Polygon([(0, 0), (10, 1), (9, 10), (6, 10), (5, 5), (3, 9), (0, 8)], [[(6, 2), (8, 2), (7, 4)]])
QUICK = {"chains": 2, "draws": 30, "warmup": 150, "thin": 2, "progress": False}


def hill(rng, mean_count, window=SQUARE):
    """A Poisson pattern: half of it flat, and half a normal bump at (3, 4), both cut to the window."""
    count = rng.poisson(mean_count)
    tried = np.where(
        rng.random((5 * count, 1)) < 0.5, rng.uniform(0, 10, (5 * count, 2)), rng.normal([3, 4], 1.3, (5 * count, 2))
    )
    return tried[shapely.contains_xy(window, *tried.T)][:count]


def inhibited(rng, count, distance):
    """Simple sequential inhibition on the square."""
    points = rng.uniform(0, 10, (1, 2))
    while len(points) < count:
        new = rng.uniform(0, 10, 2)
        if np.hypot(*(points - new).T).min() > distance:
            points = np.vstack([points, new])
    return points


def spatial(points, window=SQUARE, **marks):
    table = {"x": points[:, 0], "y": points[:, 1], **marks}
    return mpxr.as_events(table, x="x", y="y", marks=list(marks), window=window, units="m")


def temporal(times, period=(0, 100), **marks):
    return mpxr.as_events({"time": times, **marks}, time="time", marks=list(marks), period=period)


def marked_hill(rng, mean_count, window=NOTCHED):
    """With a size rounded to 0.5, a tenth of it missing, and a category whose odds rise to the east."""
    points = hill(rng, mean_count, window)
    size = np.round(2 * rng.normal(0, 1, len(points))) / 2
    size[rng.random(len(points)) < 0.1] = np.nan
    kind = np.where(rng.random(len(points)) < 0.1 + 0.08 * points[:, 0], "case", "control")
    return spatial(points, window, size=size, kind=kind)


def tied_peak(rng, mean_count):
    """Times from a beta density on (0, 100), rounded to whole numbers."""
    return temporal(np.round(100 * rng.beta(3, 3, rng.poisson(mean_count))))
