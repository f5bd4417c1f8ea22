"""A made-up survey with rasters of it in many encodings, and a way to read any raster as a fit would."""

from pathlib import Path

import numpy as np
import xarray as xr

from mpxr.domain import Domain
from mpxr.domain.rasters import one_raster
from mpxr.model.effects.cropping import read_layer

DATA = Path(__file__).parent / "data"
UTM = "EPSG:32633"
WINDOW = (400_000, 5_500_000, 420_000, 5_520_000)
YEAR = ("2021-01-01", "2022-01-01")
SURVEY = Domain.create(window=WINDOW, period=YEAR, crs=UTM)


def plain():
    return xr.load_dataset(DATA / "plain.nc", decode_coords="all").warmth


def layer_of(source, domain=SURVEY):
    return read_layer(one_raster(source, "the raster"), "raster", domain)


def read_at(source, domain=SURVEY, **place):
    """The raster at places in the user's coordinates."""
    working = {"time": domain.to_clock(place["time"])} if "time" in place else {}
    if "x" in place:
        working["x"], working["y"] = np.broadcast_arrays(*domain.to_plane(place["x"], place["y"]))
    return layer_of(source, domain).lookup(domain, fill_rim=False)(working)


def assert_reads_as(source, expected, **tolerance):
    """`expected` is on x and y in UTM. Compared at random places in the window."""
    x, y = np.random.default_rng(0).uniform(WINDOW[:2], WINDOW[2:], (2000, 2)).T
    wanted = expected.sel(x=xr.DataArray(x), y=xr.DataArray(y), method="nearest")
    np.testing.assert_allclose(read_at(source, x=x, y=y), wanted, **({"atol": 1e-5} | tolerance))
