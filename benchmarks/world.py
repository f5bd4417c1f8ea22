"""What the seam and the distortion of a world fit cost. Run as ``python -m benchmarks.world``.

The patterns are simulated: round clusters on a sphere, whose true intensity is known. A loss is the mean, over new
events, of the log of the true intensity over the fitted one, so 0.05 is about 5%.
"""

import warnings

import numpy as np
import xarray as xr
from scipy import stats

import mpxr
from benchmarks.common import show
from mpxr.domain import Domain
from mpxr.domain.crs import as_wkt
from mpxr.domain.space import Space

SPHERE, RADIUS_KM = "EPSG:4047", 6371.007
GLOBE = (-180, -90, 180, 90)
EVENTS, NEW_EVENTS, SPREAD_DEGREES, REPEATS = 100, 2000, 3, 20


def cluster_at(lon, lat):
    lon, lat = np.radians([lon, lat])
    centre = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return stats.vonmises_fisher(centre, np.radians(SPREAD_DEGREES) ** -2)


def lonlat(vectors):
    return np.degrees(np.arctan2(vectors[:, 1], vectors[:, 0])), np.degrees(np.arcsin(vectors[:, 2]))


def loss(lon, lat, window, seed):
    """Of a fit to one cluster. If the window has a seam, that is forced to lie at 180."""
    rng, cluster = np.random.default_rng(seed), cluster_at(lon, lat)
    x, y = lonlat(cluster.rvs(EVENTS, random_state=rng))
    events = mpxr.as_events({"x": x, "y": y}, crs=SPHERE, window=window)
    events = events.assign_coords(Domain(Space.create(window, as_wkt(SPHERE), None)).coords())
    new = cluster.rvs(NEW_EVENTS, random_state=rng)
    x, y = (xr.DataArray(values, dims="point") for values in lonlat(new))
    fitted = events.mpp.fit(seed=seed).mpp.intensity(x=x, y=y, interval=None).intensity.values
    return np.mean(np.log(EVENTS * cluster.pdf(new) / RADIUS_KM**2 / fitted))


def report(label, lon, lat, window=GLOBE):
    losses = [loss(lon, lat, window, seed) for seed in range(REPEATS)]
    show(label, f"{np.mean(losses):.3f}", f"± {stats.sem(losses):.3f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    report("In an azimuthal plane centred on the cluster", 0, 0, (-50, -50, 50, 50))
    for latitude in (0, 30, 60, 75, 85, 90):
        report(f"In the world's plane, at latitude {latitude}", 0, latitude)
    report("In the world's plane, on the seam at the equator", 180, 0)
