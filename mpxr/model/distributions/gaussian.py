"""Conditioning and integrating a multivariate normal, for every atom at once.

Given z_k = v, each other variable has the mean mu_a + slope_a (v - mu_k) and the covariances C_ab - slope_a C_kb, where
slope_a = C_ak / C_kk. If v varies with the place, so do the means, which is why they are `Affine`.
"""

from dataclasses import dataclass

import numpy as np
import shapely

from mpxr._compiled.polygons import edge_table, polygon_masses
from mpxr.model.terms import Affine, Term, standard_density, standard_mass

Value = float | np.ndarray | Affine

_LEAST_VARIANCE_LEFT = 1e-14  # as a share: rounding must not leave a variance at or below 0


@dataclass(frozen=True)
class Gaussian:
    means: dict[str, Affine]
    covariances: dict[tuple[str, str], np.ndarray]

    @classmethod
    def of(cls, names: tuple[str, ...], mean: np.ndarray, covariance: np.ndarray) -> "Gaussian":
        """From arrays on (..., variable) and (..., variable, variable)."""
        numbered = list(enumerate(names))
        means = {name: Affine(mean[..., a]) for a, name in numbered}
        covariances = {(first, second): covariance[..., a, b] for a, first in numbered for b, second in numbered}
        return cls(means, covariances)

    def sd(self, name: str) -> np.ndarray:
        return np.sqrt(self.covariances[name, name])

    def score(self, name: str, value: Value) -> Affine:
        """How many standard deviations the value lies above the mean."""
        return self._surprise(name, value) * (1 / self.sd(name))

    def _surprise(self, name: str, value: Value) -> Affine:
        return (value if isinstance(value, Affine) else Affine(value)) - self.means[name]

    def density(self, name: str, value: Value) -> Term:
        return standard_density(self.score(name, value), -np.log(self.sd(name)))

    def mass(self, name: str, low: Value, high: Value) -> Term:
        return standard_mass(self.score(name, low), self.score(name, high))

    def given(self, name: str, value: Value) -> "Gaussian":
        """The other variables."""
        rest = [other for other in self.means if other != name]
        before = self.covariances
        slopes = {a: before[a, name] / before[name, name] for a in rest}
        after = {(a, b): before[a, b] - slopes[a] * before[name, b] for a in rest for b in rest}
        for a in rest:
            after[a, a] = np.maximum(after[a, a], _LEAST_VARIANCE_LEFT * before[a, a])
        surprise = self._surprise(name, value)
        return Gaussian({a: self.means[a] + surprise * slopes[a] for a in rest}, after)

    def polygon_mass(self, edges: np.ndarray) -> np.ndarray:
        """Of x and y, whose means must not vary with the place."""
        slope = self.covariances["x", "y"] / self.covariances["x", "x"]
        sd_given_x = self.given("x", 0.0).sd("y")
        centre = self.means["x"].constant, self.means["y"].constant
        whitener = 1 / self.sd("x"), -slope / sd_given_x, 1 / sd_given_x  # the lower triangle of it
        normals = np.stack(np.broadcast_arrays(*centre, *whitener), axis=-1)
        masses = np.empty(normals.shape[:-1])
        polygon_masses(edges, normals.reshape(-1, normals.shape[-1]), masses.reshape(-1))
        return masses


def rings_of(geometry: shapely.Geometry) -> list[np.ndarray]:
    """Each ring's closed list of vertices: outer ones anticlockwise, holes clockwise."""
    polygons = [part for part in shapely.get_parts(geometry) if part.geom_type == "Polygon" and not part.is_empty]
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.orient_polygons(polygons))]


def edges_of(geometry: shapely.Geometry) -> np.ndarray:
    return edge_table(rings_of(geometry))
