"""Take the Monte Carlo noise of unoccupied components out of a map's mean and standard deviation.

Each draw gives the share alpha / (alpha + n) of its weight, on average, to atoms that no event chose. They come
straight from the base measure. A narrow one is a tall spike at a random place, and the mean of the draws is speckled
with them. But the default kernel's base measure is exactly flat: for any size of component, E[k(x)] = 1 / |W| in the
window W. So, by the laws of total expectation and variance, with a = total * weight for each unoccupied atom,

    E[intensity]   = E[flattened intensity]
    Var[intensity] = Var[flattened intensity] + E[sum of a^2 * excess] / |W|^2        excess = |W| * integral of k^2 - 1

where a *flattened* draw has a flat density in place of each unoccupied atom's. Here k is the atom's mean over a cell,
for which its covariance is widened by the cell's. The last term is taken as the same all over the window, though it is
up to twice as large on the boundary. With effort or covariates it is scaled as a broad component's would be.

Credible intervals need none of this, since a spike is in too few draws to move them.
"""

from dataclasses import dataclass

import numpy as np

from mpxr.domain.division import Division
from mpxr.model.distributions.gaussian import Gaussian
from mpxr.model.kernels.base import Arrays
from mpxr.model.kernels.windowed import Windowed
from mpxr.model.terms import Request
from mpxr.model.window_geometry import Extent
from mpxr.posterior.layout import Posterior
from mpxr.posterior.substituting import with_components

_PARTS = {"space": ("x", "y"), "time": ("time",)}
_SAMPLED_ATOMS = 64


@dataclass(frozen=True)
class Flattening:
    flattened: Posterior
    removed: Posterior | None
    """A few stand-in draws of one flat atom each. Their mean square intensity is the variance that was removed."""


def flatten_unoccupied(posterior: Posterior, request: Request, needs_marks: bool) -> Flattening | None:
    """None if the cells are not the default kernel's, or if there is one draw, whose map is that draw itself."""
    assert request.cells is not None
    position = _windowed_kernel(posterior, request.cells.cells.axes)
    is_unoccupied = (posterior.urn_sizes == 0) & (posterior.weight > 0)
    if position is None or posterior.count == 1 or not is_unoccupied.any():
        return None
    atoms = list(posterior.atoms)
    flat_atom = _flat_atoms(posterior, position)
    atoms[position] = _replaced(atoms[position], flat_atom, is_unoccupied)
    weight = posterior.weight * _share_kept(posterior, position, request, flat_atom, is_unoccupied)

    expected = np.where(is_unoccupied, posterior.total[:, None] * weight, 0.0)
    removed = _removed_variance(posterior, position, request, atoms, expected)
    if not needs_marks and set(posterior.domain.axes) <= set(posterior.model.kernels[position].names):
        weight, atoms = _merged(weight, atoms, is_unoccupied)
    return Flattening(with_components(posterior, weight, atoms), removed)


def _windowed_kernel(posterior: Posterior, axes: tuple[str, ...]) -> int | None:
    for position, kernel in enumerate(posterior.model.kernels):
        if isinstance(kernel.spec, Windowed) and set(axes) <= set(kernel.names):
            return position
    return None


def _flat_atoms(posterior: Posterior, position: int) -> Arrays:
    """One for each draw, on (draw, 1). Like any flat atom in a fit, it has infinite variances."""
    flat = {name: values[:, 0].copy() for name, values in posterior.atoms[position].items()}
    for part, axes in _PARTS.items():
        if f"{part}_mean" in flat:
            flat[f"{part}_mean"][:] = Extent(posterior.domain, axes).centre
            flat[f"{part}_covariance"][:] = np.diag(np.full(len(axes), np.inf))
            flat[f"{part}_mass"][:] = 1.0
    flat |= posterior.model.kernels[position].derive(flat, posterior.hyper[position], np.arange(posterior.count))
    return {name: values[:, None] for name, values in flat.items()}


def _replaced(atoms: Arrays, flat_atom: Arrays, is_unoccupied: np.ndarray) -> Arrays:
    def for_each(values: np.ndarray) -> np.ndarray:
        return is_unoccupied.reshape(is_unoccupied.shape + (1,) * (values.ndim - 2))

    return {name: np.where(for_each(values), flat_atom[name], values) for name, values in atoms.items()}


def _share_kept(
    posterior: Posterior, position: int, request: Request, flat_atom: Arrays, is_unoccupied: np.ndarray
) -> np.ndarray:
    """The factor by which each flattened atom keeps its own expected events, so that maps add up to `count()`.

    It is 1 unless the query is for part of the period, for other covariates, or for unit effort. Its mean is 1.
    """
    effects, kernel = posterior.effects, posterior.model.kernels[position]
    is_as_fitted = effects is None or (not effects.is_scenario and (posterior.recorded or not effects.has_effort))
    during = {name: condition for name, condition in request.given.items() if name == "time"}
    if is_as_fitted and not during:
        return np.ones(())
    (own,) = kernel.terms(posterior.atoms[position], Request(given=during))
    (flat,) = kernel.terms(flat_atom, Request(given=during))
    with np.errstate(invalid="ignore"):
        ratio = np.nan_to_num(np.exp(own.log_scale.constant - flat.log_scale.constant))
    return np.where(is_unoccupied, ratio, 1.0)


def _merged(weight: np.ndarray, atoms: list[Arrays], is_unoccupied: np.ndarray) -> tuple[np.ndarray, list[Arrays]]:
    """With each draw's flattened atoms as one, which is all that a query without marks can tell apart."""
    draws, first = np.arange(len(weight)), is_unoccupied.argmax(axis=1)
    merged = np.where(is_unoccupied, 0.0, weight)
    merged[draws, first] += (weight * is_unoccupied).sum(axis=1)
    used = 1 + np.flatnonzero(merged.any(axis=0)).max(initial=0)
    return merged[:, :used], [{name: values[:, :used] for name, values in own.items()} for own in atoms]


def _removed_variance(
    posterior: Posterior, position: int, request: Request, flattened_atoms: list[Arrays], expected: np.ndarray
) -> Posterior | None:
    """By importance sampling: atoms are chosen by a rough size, and only those chosen meet the window's outline."""
    assert request.cells is not None
    is_unoccupied = expected > 0
    unoccupied = {name: values[is_unoccupied] for name, values in posterior.atoms[position].items()}
    parts = [part for part, axes in _PARTS.items() if f"{part}_mean" in unoccupied and set(axes) <= set(request.at)]
    blurred = {part: _CellMeanOfAtoms(posterior, unoccupied, part, request.cells) for part in parts}

    rough = np.prod([np.maximum(each.roughness_in_plane(), 1.0) for each in blurred.values()], axis=0)
    sizes = np.cumsum(expected[is_unoccupied] ** 2 * rough)
    if not sizes.size:
        return None
    chosen = np.searchsorted(sizes, sizes[-1] * (np.arange(_SAMPLED_ATOMS) + 0.5) / _SAMPLED_ATOMS)
    excess = np.prod([each.roughness_in_window(chosen) for each in blurred.values()], axis=0) - 1
    amplitude = np.sqrt(sizes[-1] / posterior.count * np.maximum(excess, 0) / rough[chosen])
    if not amplitude.any():
        return None

    draw, component = (index[chosen] for index in np.nonzero(is_unoccupied))
    atoms = [{name: values[draw, component, None] for name, values in own.items()} for own in flattened_atoms]
    return with_components(posterior, (amplitude / posterior.total[draw])[:, None], atoms, draws=draw)


class _CellMeanOfAtoms:
    """A list of atoms in space or in time, widened by a cell. An atom's *roughness* is |W| * integral of k^2."""

    def __init__(self, posterior: Posterior, atoms: Arrays, part: str, division: Division) -> None:
        self._extent = Extent(posterior.domain, _PARTS[part])
        self._mean = atoms[f"{part}_mean"]
        covariance = atoms[f"{part}_covariance"]
        self._is_flat = np.isinf(covariance[:, 0, 0])
        covariance = np.where(
            self._is_flat[:, None, None], self._extent.size**2 * np.eye(len(_PARTS[part])), covariance
        )
        self._covariance = covariance + _cell_covariance(division, part)

    def roughness_in_plane(self) -> np.ndarray:
        """As if the window cut nothing off."""
        return self._extent.measure / np.sqrt(np.linalg.det(4 * np.pi * self._covariance))

    def roughness_in_window(self, chosen: np.ndarray) -> np.ndarray:
        """The square of a normal density is a multiple of the density with half its covariance."""
        mean, covariance = self._mean[chosen], self._covariance[chosen]
        mass = self._extent.mass(Gaussian.of(self._extent.axes, mean, covariance))
        mass_of_square = self._extent.mass(Gaussian.of(self._extent.axes, mean, covariance / 2))
        roughness = self.roughness_in_plane()[chosen] * mass_of_square / np.maximum(mass, 1e-12) ** 2
        return np.where(self._is_flat[chosen], 1.0, np.maximum(roughness, 1.0))


def _cell_covariance(division: Division, part: str) -> np.ndarray | float:
    """Of the normal that is as rough as a cell: for an even cell of length h, the variance h^2 / (4 pi)."""
    cells = division.cells
    if part == "space":
        return cells.shape.covariance * 3 / np.pi if "x" in cells.axes else 0.0
    return np.median(np.diff(cells.edges["time"])) ** 2 / (4 * np.pi) if "time" in cells.axes else 0.0
