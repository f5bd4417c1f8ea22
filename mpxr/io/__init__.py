"""Files: events in; results, fits and tables out."""

from mpxr.io.files import open_dataset, write
from mpxr.io.geotiff import to_geotiff
from mpxr.io.netcdf import to_netcdf
from mpxr.io.reading import read_events
from mpxr.io.table import to_table
from mpxr.io.zarr import to_zarr

__all__ = ["open_dataset", "read_events", "to_geotiff", "to_netcdf", "to_table", "to_zarr", "write"]
