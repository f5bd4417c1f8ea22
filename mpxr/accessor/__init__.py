"""The `.mpp` accessor on events, fits and results. It keeps no state."""

import xarray as xr

from mpxr.accessor.checking import Checking
from mpxr.accessor.files import Files
from mpxr.accessor.fitting import Fitting
from mpxr.accessor.functionals import Functionals
from mpxr.accessor.pictures import Pictures
from mpxr.accessor.surfaces import Surfaces


@xr.register_dataset_accessor("mpp")
class Accessor(Fitting, Surfaces, Functionals, Checking, Files, Pictures):
    """Marked point patterns: fit events, query a fit, and write or plot a result.

    Queries share these arguments:

    x, y, time
        Plain arrays make a grid; DataArrays on a shared dimension make scattered points. An axis left out is
        integrated over. Outside the window the value is NaN.
    resolution, shape, like, crs
        A cell-centred grid of this cell size, of (ny, nx) cells or like a raster, in `crs` if given.
    given
        Other marks, as values, lists of categories or slices, and time as a slice. It conditions a mark query, and
        restricts an intensity or a count.
    interval, per_draw
        NAME is the posterior mean, beside NAME_sd, NAME_lower and NAME_upper for `interval` (0.9). `interval=None`
        gives the mean alone. `per_draw=True` gives NAME on (chain, draw, ...).
    recorded, covariates
        With effort, results are at unit effort unless `recorded=True`. `covariates` replaces some of the fit's.
    chunks
        As in xarray.
    """
