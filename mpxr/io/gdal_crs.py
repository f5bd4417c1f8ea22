"""Keep the CRS of a GeoTIFF whose own keys cannot hold it, as with a rotated pole or most Equal Earth maps.

GDAL, and so QGIS, rasterio and terra, then read it from a second file, NAME.aux.xml.
"""

import warnings
from pathlib import Path
from xml.etree import ElementTree

import pyproj

from mpxr._atomic import replacing
from mpxr._errors import warn

_SIDECARS = (".aux.xml", ".ovr", ".msk")  # what GIS programs leave beside a GeoTIFF, and trust above it


def holds_crs(geotiff: Path) -> bool:
    """Whether the file has a CRS by itself."""
    import rasterio

    with rasterio.Env(GDAL_PAM_ENABLED="NO"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with rasterio.open(geotiff) as file:
            return bool(file.crs) and (file.crs.is_geographic or file.crs.is_projected)


def renew_sidecars(geotiff: Path, crs: pyproj.CRS | None) -> None:
    """Remove those of an earlier file of this name, and write one for `crs` if that is given."""
    for suffix in _SIDECARS:
        geotiff.with_name(geotiff.name + suffix).unlink(missing_ok=True)
    if crs is None:
        return
    root = ElementTree.Element("PAMDataset")
    ElementTree.SubElement(root, "SRS").text = crs.to_wkt()
    sidecar = geotiff.with_name(geotiff.name + ".aux.xml")
    with replacing(sidecar) as draft:
        draft.write_text(ElementTree.tostring(root, encoding="unicode"), encoding="utf-8")
    warn(f"GeoTIFF cannot hold this CRS, so it is in {sidecar.name!r}. Keep the two files together, or write NetCDF.")
