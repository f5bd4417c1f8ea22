"""Conditioning and integrating a multivariate normal, for every atom at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from mpxr._compiled.polygons import edge_table, polygon_masses
from mpxr.model.terms import Affine, Term, standard_density, standard_mass


@dataclass(frozen=True)
class Gaussian:
    """Named variables whose means may vary with the place, once some have been conditioned on it."""

    means: dict[str, Affine]
    covariances: dict[tuple[str, str], np.ndarray]

    @classmethod
    def of(cls, names: tuple[str, ...], mean: np.ndarray, covariance: np.ndarray) -> "Gaussian":
        pairs = list(enumerate(names))
        means = {name: Affine(mean[..., a]) for a, name in pairs}
        return cls(means, {(first, second): covariance[..., a, b] for a, first in pairs for b, second in pairs})

    def sd(self, name: str) -> np.ndarray:
        return np.sqrt(self.covariances[name, name])

    def score(self, name: str, value: Any) -> Affine:
        return (value - self.means[name]) * (1 / self.sd(name))

    def density(self, name: str, value: Any) -> Term:
        return standard_density(self.score(name, value), -np.log(self.sd(name)))

    def mass(self, name: str, low: Any, high: Any) -> Term:
        return standard_mass(self.score(name, low), self.score(name, high))

    def given(self, name: str, value: Any) -> "Gaussian":
        rest, surprise = [other for other in self.means if other != name], value - self.means[name]
        slopes = {other: self.covariances[other, name] / self.covariances[name, name] for other in rest}
        covariances = {
            (a, b): self.covariances[a, b] - slopes[a] * self.covariances[name, b] for a in rest for b in rest
        }
        for other in rest:  # rounding must not leave a variance at or below 0
            covariances[other, other] = np.maximum(covariances[other, other], 1e-14 * self.covariances[other, other])
        return Gaussian({other: self.means[other] + surprise * slopes[other] for other in rest}, covariances)

    def polygon_mass(self, edges: np.ndarray) -> np.ndarray:
        """Of x and y, whose means must not vary with the place."""
        slope, rest = self.covariances["x", "y"] / self.covariances["x", "x"], self.given("x", 0.0).sd("y")
        columns = self.means["x"].constant, self.means["y"].constant, 1 / self.sd("x"), -slope / rest, 1 / rest
        normals = np.stack(np.broadcast_arrays(*columns), axis=-1)
        masses = np.empty(normals.shape[:-1])
        polygon_masses(edges, normals.reshape(-1, 5), masses.reshape(-1))
        return masses


def rings_of(geometry: Any) -> list[np.ndarray]:
    """Each ring's closed list of vertices: outer ones anticlockwise, holes clockwise."""
    polygons = [part for part in shapely.get_parts(geometry) if part.geom_type == "Polygon" and not part.is_empty]
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.orient_polygons(polygons))]


def edges_of(geometry: Any) -> np.ndarray:
    return edge_table(rings_of(geometry))
