"""The working plane as a CRS, so that PROJ can check the way into it."""

import pyproj

from mpxr.domain.crs import load
from mpxr.domain.units import metres_in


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
