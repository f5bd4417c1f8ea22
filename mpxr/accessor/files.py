"""Accessor methods that write files."""

from mpxr import io
from mpxr.accessor.base import Base, Path


class Files(Base):
    def to_netcdf(self, path: Path, *, progress: bool | None = None) -> None:
        """Write events, a fit or a result. Lazy results are streamed, and the write is atomic."""
        io.to_netcdf(self._dataset, path, progress=progress)

    def to_zarr(self, path: Path, *, progress: bool | None = None) -> None:
        """Write a Zarr store; under dask.distributed the workers write it in parallel."""
        io.to_zarr(self._dataset, path, progress=progress)

    def to_geotiff(self, path: Path, *, progress: bool | None = None) -> None:
        """Write a map as a cloud-optimised GeoTIFF."""
        io.to_geotiff(self._dataset, path, progress=progress)

    def to_table(self, path: Path) -> None:
        """Write results for regions as CSV or GeoPackage, by the path's suffix."""
        io.to_table(self._dataset, path)
