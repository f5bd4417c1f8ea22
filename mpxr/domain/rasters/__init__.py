"""The one reader of users' rasters, for covariates, effort, masks and grids to map on.

`sources` finds the rasters in a file or an xarray object. Of each, `georeference` says where its cells are, `time_axis`
when they are, and `values` what they hold.
"""

from mpxr.domain.rasters.axis import AxisCells, cell_edges, even_step
from mpxr.domain.rasters.georeference import Georeference, georeference
from mpxr.domain.rasters.sources import Raster, RasterSource, is_raster_file, one_raster, rasters_in

__all__ = [
    "AxisCells",
    "Georeference",
    "Raster",
    "RasterSource",
    "cell_edges",
    "even_step",
    "georeference",
    "is_raster_file",
    "one_raster",
    "rasters_in",
]
