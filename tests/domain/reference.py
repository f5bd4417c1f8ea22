"""Independent checks of the working plane: PROJ for the way into it, and geodesics for areas."""

import geopandas as gpd
import pyproj
import shapely

from mpxr.domain.crs import load
from mpxr.domain.units import metres_in

GLOBE_KM2 = 510_065_621.7  # the WGS 84 ellipsoid


def true_km2(polygon, crs=4326):
    dense = shapely.segmentize(shapely.orient_polygons(polygon), polygon.length / 20_000)
    lonlat = gpd.GeoSeries([dense], crs=crs).to_crs(4326).iloc[0]
    # An area of more than half the globe comes back as minus the rest.
    return pyproj.Geod(ellps="WGS84").geometry_area_perimeter(lonlat)[0] / 1e6 % GLOBE_KM2


def plane_crs(domain):
    """The CRS whose coordinates are those of the plane."""
    plane = domain.space.plane
    crs = load(plane.projection or plane.crs)
    if plane.scale == 1:
        return crs
    description = crs.to_json_dict()
    own = description.get("source_crs", description)
    own.pop("id", None)
    own["name"] += f" ({plane.units})"
    for axis in own["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": plane.units, "conversion_factor": metres_in(plane.units)}
    return pyproj.CRS.from_json_dict(description)
