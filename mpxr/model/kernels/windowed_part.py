"""One part, space or time, of the windowed kernel. With W the window or the period, in d dimensions,

    k(x) = N(x; mu, Sigma) / A        A = the normal's mass in W        g0(mu, Sigma) = p(Sigma) A / |W|

A integrates to |W| over mu whatever Sigma is. So to draw from g0, draw Sigma from p, a uniform place in W, and then mu
from a normal about that place. At a level with the scale s, p has Sigma^-1 ~ W(nu, nu s^2 I).

Its atoms are PART_mean on (..., d), PART_covariance on (..., d, d), and PART_mass, which is A. A flat atom has
infinite variances.
"""

from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from mpxr._compiled.families.window.levels import FLAT
from mpxr._compiled.families.window.part import LEAST_MASS, LOG_PART_MASS, PART_COLUMNS, W00, W10, W11
from mpxr.model.distributions.gaussian import Gaussian, edges_of
from mpxr.model.distributions.matrices import factorise, invert_lower, normal_volume, times_transpose, times_vector
from mpxr.model.distributions.simplex import draw_category
from mpxr.model.kernels.base import Arrays
from mpxr.model.priors import wishart_roots
from mpxr.model.smoothing import is_above_floor, share_above_floor
from mpxr.model.terms import Affine, Coordinate, Request, Term, Within, constant, variable
from mpxr.model.window_geometry import Extent, crossings

# The standard deviation at each level, as a share of the window's longer side or of the period.
SCALES = 0.5 ** np.arange(1, FLAT + 1)
_SCALES_AND_FLAT = np.append(SCALES, 1.0)  # the flat level's is a harmless stand-in
_FLAT_SCALE = 1e4  # queries treat the flat atom as a normal this wide, which is flat within 1e-8
_WHITENER_COLUMNS = {1: [W00], 2: [W00, W10, W11]}  # its lower triangle, by d


class PartFields(TypedDict):
    """What all chains share of the compiled `Part`, which describes each field."""

    d: int
    row: int
    column: int
    log_measure: float
    outline: np.ndarray
    clearance: np.ndarray
    freedom: float
    psi: np.ndarray
    log_psi: np.ndarray
    concentration: np.ndarray
    least_variance: float
    log_kept: np.ndarray


@dataclass(frozen=True)
class WindowedPart:
    name: str  # "space" or "time"
    extent: Extent
    nu: float
    least_sd: float  # 0 with no smoothing

    @property
    def d(self) -> int:
        return len(self.extent.axes)

    def compiled_fields(self, row: int, column: int, level_prior: np.ndarray) -> PartFields:
        """`row` is that of its first coordinate in the features, and `column` that of its parameters in an atom."""
        extent = self.extent
        freedom = 2 * self.nu
        psi = freedom * _SCALES_AND_FLAT**2
        least_variance = (self.least_sd / extent.size) ** 2
        kept = np.ones(len(psi))
        if least_variance:
            allowed = np.flatnonzero(level_prior[:FLAT])
            kept[allowed] = share_above_floor(freedom, self.d, psi[allowed] / least_variance)
        return {
            "d": self.d,
            "row": row,
            "column": column,
            "log_measure": np.log(extent.measure / extent.size**self.d),
            "outline": extent.unit_outline(),
            "clearance": extent.unit_clearance(),
            "freedom": freedom,
            "psi": psi,
            "log_psi": np.log(psi),
            "concentration": level_prior,
            "least_variance": least_variance,
            "log_kept": np.log(kept),
        }

    def read_atoms(self, columns: np.ndarray) -> Arrays:
        """From the sampler's columns: in unit coordinates, with the inverse of Sigma's Cholesky factor."""
        is_flat = columns[:, W00] == 0
        whitener = np.zeros((len(columns), self.d, self.d))
        whitener[:, *np.tril_indices(self.d)] = columns[:, _WHITENER_COLUMNS[self.d]]
        whitener[is_flat] = np.eye(self.d)
        root = invert_lower(whitener) * self.extent.size
        mean = self.extent.from_unit(columns[:, : self.d])
        return self._atoms(mean, root, np.exp(columns[:, LOG_PART_MASS]), is_flat)

    def compiled_columns(self, atoms: Arrays) -> np.ndarray:
        """The inverse of `read_atoms`."""
        covariance = atoms[f"{self.name}_covariance"]
        curved = np.flatnonzero(np.isfinite(covariance[:, 0, 0]))
        whitener = invert_lower(factorise(covariance[curved])) * self.extent.size
        columns = np.zeros((len(covariance), PART_COLUMNS))
        columns[curved, : self.d] = self.extent.to_unit(atoms[f"{self.name}_mean"][curved])
        columns[curved[:, None], _WHITENER_COLUMNS[self.d]] = whitener[:, *np.tril_indices(self.d)]
        columns[curved, LOG_PART_MASS] = np.log(atoms[f"{self.name}_mass"][curved])
        return columns

    def _atoms(self, mean: np.ndarray, root: np.ndarray, mass: np.ndarray, is_flat: np.ndarray) -> Arrays:
        infinite = np.diag(np.full(self.d, np.inf))
        return {
            f"{self.name}_mean": mean,
            f"{self.name}_covariance": np.where(is_flat[:, None, None], infinite, times_transpose(root)),
            f"{self.name}_mass": np.where(is_flat, 1.0, mass),
        }

    def draw_atoms(self, level_probabilities: np.ndarray, places: Arrays, rng: np.random.Generator) -> Arrays:
        """From g0: one atom for each row of probabilities, about its own place."""
        extent = self.extent
        level = draw_category(level_probabilities, rng)
        root = self._draw_roots(level, rng)
        mean = extent.stacked(places) + times_vector(root, rng.standard_normal((len(level), self.d)))
        mass = extent.mass(Gaussian.of(extent.axes, mean, times_transpose(root)))
        # The few atoms that the sampler's prior leaves out would not integrate well here either.
        misses_window = mass <= LEAST_MASS * np.minimum(1, extent.measure / normal_volume(root))
        is_flat = (level == FLAT) | misses_window
        return self._atoms(np.where(is_flat[:, None], extent.centre, mean), root, mass, is_flat)

    def _draw_roots(self, level: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Cholesky factors of Sigma at these levels. Under smoothing, each is drawn again until it is wide enough."""
        scale = _SCALES_AND_FLAT[level] * self.extent.size * np.sqrt(2 * self.nu)

        def draw(scale: np.ndarray) -> np.ndarray:
            whitener = wishart_roots(np.full(len(scale), self.nu), np.eye(self.d), rng)
            return invert_lower(whitener) * scale[:, None, None]

        root = draw(scale)
        waiting = np.flatnonzero(~is_above_floor(root, self.least_sd)) if self.least_sd else np.zeros(0, int)
        while waiting.size:
            root[waiting] = draw(scale[waiting])
            waiting = waiting[~is_above_floor(root[waiting], self.least_sd)]
        return root

    def draw_events(self, atoms: Arrays, rng: np.random.Generator) -> Arrays:
        mean, covariance, _ = self._as_normals(atoms)
        points = self.extent.draw_inside(mean, factorise(covariance), rng)
        return dict(zip(self.extent.axes, points.T, strict=True))

    def _as_normals(self, atoms: Arrays) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Mean, covariance and mass in the window, with a very wide normal for each flat atom."""
        covariance = atoms[f"{self.name}_covariance"]
        wide_variance = (_FLAT_SCALE * self.extent.size) ** 2
        wide_mass = self.extent.measure / (2 * np.pi * wide_variance) ** (self.d / 2)
        mass = np.where(np.isinf(covariance[..., 0, 0]), wide_mass, atoms[f"{self.name}_mass"])
        return atoms[f"{self.name}_mean"], np.where(np.isinf(covariance), wide_variance, covariance), mass

    def terms(self, atoms: Arrays, request: Request) -> list[Term]:
        at = [axis for axis in self.extent.axes if axis in request.at]
        during = request.given.get("time") if self.name == "time" else None
        region = request.region if self.name == "space" else None
        if not at and during is None and region is None:
            return [Term()]
        mean, covariance, mass = self._as_normals(atoms)
        gaussian = Gaussian.of(self.extent.axes, mean, covariance)
        term = Term(Affine(-np.log(mass)))
        if isinstance(during, Within):
            return [term * constant(self.extent.mass(gaussian, during.spans))]
        if not at:
            return [term * constant(gaussian.polygon_mass(edges_of(region)))]
        for axis in at:
            term *= gaussian.density(axis, variable(Coordinate(axis)))
            gaussian = gaussian.given(axis, variable(Coordinate(axis)))
        if len(at) == self.d:
            return [term]
        # Along one of x and y, the other is integrated over each stretch of the window that the line crosses.
        (across,) = gaussian.means
        stretches = crossings(self.extent.domain.window, at[0])
        return [term * gaussian.mass(across, variable(enter), variable(leave)) for enter, leave in stretches]
