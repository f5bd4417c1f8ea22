"""The equal-area cylinder on which a window is laid out when it is too wide for an azimuthal projection.

Lambert's cylindrical equal-area projection of an ellipsoid, PROJ's ``cea``::

    u = a k (λ - λ₀)                q(s) = (1 - e²) (s / (1 - e² s²) + artanh(e s) / e)
    v = a q(sin φ) / (2 k)          k = cos φ₁ / sqrt(1 - e² sin² φ₁)

λ and φ are longitude and latitude, λ₀ is the meridian opposite the seam, φ₁ is the latitude at which shapes are true,
a is the semi-major axis and e the eccentricity. A box of longitude and latitude is a rectangle in (u, v).

It is written out here because PROJ cannot be told which side of the seam a vertex is on, and because its inverse
fails at the poles. Arrays may have any shape: u depends only on λ, and v only on φ.
"""

from dataclasses import dataclass

import numpy as np
import pyproj
from pyproj.crs.coordinate_operation import LambertCylindricalEqualAreaConversion

from mpxr.domain.crs import Floats, load, semi_axes, wrap

TRUE_LATITUDE = 30.0
"""Half of the globe lies nearer the equator than this, and half nearer the poles."""

_SEAM_REACH = 5.0  # degrees of longitude within which an event counts as near a seam
_NEWTON_STEPS = 3  # q is so nearly linear that these reach full precision
_LEAST_ECCENTRICITY = 1e-9  # stands in for a sphere's 0, by which q divides


@dataclass(frozen=True)
class Cylinder:
    """The globe of the CRS `lonlat`, cut along the meridian `seam` and unrolled. Lengths are in metres."""

    lonlat: str
    seam: float

    @property
    def centre(self) -> float:
        """The longitude opposite the seam."""
        return float(wrap(self.seam + 180, 0))

    @property
    def circumference(self) -> float:
        """The distance along u from the seam round to the seam."""
        return 2 * np.pi * self._semi_major_axis * self._equator_scale

    def forward(self, longitude: Floats, latitude: Floats) -> tuple[Floats, Floats]:
        """u and v. A longitude exactly 180 degrees west or east of `centre` stays on its own side of the seam."""
        u = (wrap(longitude, self.centre) - self.centre) / 360 * self.circumference
        on_globe = np.where(np.abs(latitude) <= 90 + 1e-9, latitude, np.nan)
        v = self._q(np.sin(np.radians(on_globe))) * self._v_per_q
        return u, v

    def inverse(self, u: Floats, v: Floats) -> tuple[Floats, Floats]:
        """Longitude, which runs on from `centre` without a jump, and latitude, which stops at the poles."""
        longitude = self.centre + 360 * u / self.circumference
        q_at_pole = self._q(np.array(1.0))
        q = np.clip(v / self._v_per_q, -q_at_pole, q_at_pole)
        sine = q / q_at_pole
        e2 = self._eccentricity**2
        for _ in range(_NEWTON_STEPS):
            slope = 2 * (1 - e2) / (1 - e2 * sine**2) ** 2
            sine = sine + (q - self._q(sine)) / slope
        return longitude, np.degrees(np.arcsin(np.clip(sine, -1, 1)))

    def to_wkt(self) -> str:
        """The same projection as a CRS, for other programs."""
        conversion = LambertCylindricalEqualAreaConversion(TRUE_LATITUDE, self.centre)
        name = f"Lambert cylindrical equal-area with its seam at {self.seam:g}"
        return pyproj.crs.ProjectedCRS(conversion, name=name, geodetic_crs=load(self.lonlat)).to_wkt()

    def _q(self, sine: Floats) -> Floats:
        e = self._eccentricity
        return (1 - e**2) * (sine / (1 - (e * sine) ** 2) + np.arctanh(e * sine) / e)

    @property
    def _v_per_q(self) -> float:
        return self._semi_major_axis / (2 * self._equator_scale)

    @property
    def _equator_scale(self) -> float:
        true_latitude = np.radians(TRUE_LATITUDE)
        return float(np.cos(true_latitude) / np.sqrt(1 - (self._eccentricity * np.sin(true_latitude)) ** 2))

    @property
    def _semi_major_axis(self) -> float:
        return semi_axes(self.lonlat)[0]

    @property
    def _eccentricity(self) -> float:
        major, minor = semi_axes(self.lonlat)
        return max(float(np.sqrt(1 - (minor / major) ** 2)), _LEAST_ECCENTRICITY)


def emptiest_meridian(longitudes: Floats) -> float:
    """The whole degree of longitude with the fewest events near it.

    An event's weight falls with its distance but never reaches 0, so among empty meridians the loneliest wins.
    """
    meridians = np.arange(-180.0, 180.0)
    counts, edges = np.histogram(wrap(longitudes, 0), bins=np.arange(-180.0, 181.0))
    bin_centres = edges[:-1] + 0.5
    distances = wrap(meridians[:, None] - bin_centres, 0)
    nearness = (1 + (distances / _SEAM_REACH) ** 2) ** -2
    # Rounded, so that a tie falls the same way on every processor.
    crowding = np.round(np.log(nearness @ counts), 9)
    return float(meridians[crowding.argmin()])
