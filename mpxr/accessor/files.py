"""Accessor methods that write files."""

from mpxr import io
from mpxr.accessor.base import Base, Path


class Files(Base):
    def to_netcdf(self, path: Path, *, progress: bool | None = None) -> None:
        """Write events, a fit or a result to a compressed NetCDF file.

        A lazy result is computed a few tiles at a time, so it may be larger than memory.

        Parameters
        ----------
        path : str or path
            A file of this name is replaced only once the new one is complete.
        progress : bool, optional
            Whether to show a bar. By default it is shown on a terminal or in a notebook.

        Examples
        --------
        >>> mpxr.datasets.longleaf().mpp.to_netcdf("trees.nc")  # doctest: +SKIP
        """
        io.to_netcdf(self._dataset, path, progress=progress)

    def to_zarr(self, path: Path, *, progress: bool | None = None) -> None:
        """Write events, a fit or a result to a Zarr store. Under dask.distributed the workers write it in parallel.

        Parameters
        ----------
        path : str or path
            A folder. An earlier store is replaced only once the new one is complete, and any other folder is refused.
        progress : bool, optional
            Whether to show a bar. By default it is shown on a terminal or in a notebook.

        Examples
        --------
        >>> fit.mpp.intensity().mpp.to_zarr("intensity.zarr")  # doctest: +SKIP
        """
        io.to_zarr(self._dataset, path, progress=progress)

    def to_geotiff(self, path: Path, *, progress: bool | None = None) -> None:
        """Write a map as a north-up, cloud-optimised GeoTIFF, with a band for each variable.

        Parameters
        ----------
        path : str or path
            A file of this name is replaced only once the new one is complete. A CRS that GeoTIFF cannot hold goes
            beside it, in NAME.aux.xml.
        progress : bool, optional
            Whether to show a bar. By default it is shown on a terminal or in a notebook.

        Examples
        --------
        >>> fit.mpp.intensity().mpp.to_geotiff("intensity.tif")  # doctest: +SKIP
        """
        io.to_geotiff(self._dataset, path, progress=progress)

    def to_table(self, path: Path) -> None:
        """Write a row for each region, point or event.

        Parameters
        ----------
        path : str or path
            Ending in .csv, or in .gpkg for a GeoPackage, which keeps the shapes and the CRS.

        Examples
        --------
        >>> fit.mpp.count(region="counties.gpkg").mpp.to_table("counts.gpkg")  # doctest: +SKIP
        """
        io.to_table(self._dataset, path)
