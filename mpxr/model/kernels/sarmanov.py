"""Sarmanov's bivariate beta kernel (the paper's 2.2), for two variables scaled to s and t in (0, 1):

    k(s, t) = b(s; mu_1, tau_1) b(t; mu_2, tau_2) (1 + rho (s - mu_1) (t - mu_2))

The last factor is bilinear, and t Beta(t; a, b) is proportional to Beta(t; a + 1, b). So k is a mixture of four
products of betas, each leaning to one corner of the square. Queries and simulation use that form.
"""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np

from mpxr._compiled.families import beta as compiled
from mpxr._compiled.families.generic.bases import HYPER_COLUMNS
from mpxr._errors import InputError
from mpxr.model.distributions.simplex import draw_category
from mpxr.model.kernels.base import Arrays
from mpxr.model.kernels.beta import Beta, BoundBeta, exponents
from mpxr.model.kernels.factor import Factor
from mpxr.model.kernels.generic import Density, Parameter, generic_factor
from mpxr.model.kernels.protocol import bind
from mpxr.model.observed import Observed
from mpxr.model.terms import Request, Term, Within, constant, product

_DENSITY = Density(compiled.sarmanov_log_density, compiled.sarmanov_complete, compiled.sarmanov_guess, derived=2)
_CORNERS = np.array(list(itertools.product((0, 1), repeat=2)))
_MARGIN_PARAMETERS = 2  # mu and tau


@dataclass(frozen=True, eq=False, repr=False)
class Sarmanov(Beta):
    """b(s; mu_1, tau_1) b(t; mu_2, tau_2) (1 + rho (s - mu_1) (t - mu_2)) for two variables, usually x and y.

    rho is uniform over the range that keeps the last factor positive.

    Parameters
    ----------
    variables : list of two str
    shape, rate, bounds : optional
        Of the margins, as for `Beta`.

    Examples
    --------
    >>> Sarmanov(["x", "y"], shape=2)
    Sarmanov(['x', 'y'], shape=2)
    """

    _prefix = "sarmanov"

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.variables) != 2:
            raise InputError(f"Sarmanov takes two variables, such as ['x', 'y'], not {self.variables}.")

    def _resolve(self, observed: Observed) -> Self:
        first, second = (np.isnan(observed.exact(name)) for name in self._names)
        if (first != second).any():
            raise InputError(
                f"Sarmanov needs both or neither of {self.variables}, and some events have only one. Use kernels.Beta."
            )
        return super()._resolve(observed)


@bind.register(Sarmanov)
class BoundSarmanov(BoundBeta):
    def factors(self, observed: Observed) -> list[Factor]:
        first, second = self.parameters
        s, t = (self.spec._distances(name, observed) for name in self.names)
        features = np.array([*np.log([*s, *t]), s[0], t[0]])
        return [generic_factor(_DENSITY, [*first, *second, Parameter.share("rho")], features)]

    def read_atoms(self, rows: list[np.ndarray]) -> Arrays:
        (both,) = rows
        return super().read_atoms([both, both[:, _MARGIN_PARAMETERS:]]) | {"rho": both[:, compiled.RHO]}

    def read_hyper(self, rows: list[np.ndarray]) -> Arrays:
        (both,) = rows
        return super().read_hyper([both, both[:, _MARGIN_PARAMETERS * HYPER_COLUMNS :]])

    def draw_atoms(self, hyper: Arrays, count: int, rng: np.random.Generator) -> Arrays:
        atoms = super().draw_atoms(hyper, count, rng)
        s, t = atoms["mean"].T
        least = -1 / np.maximum(s * t, (1 - s) * (1 - t))
        most = 1 / np.maximum(s * (1 - t), t * (1 - s))
        return atoms | {"rho": rng.uniform(least, most)}

    def draw_events(self, atoms: Arrays, rng: np.random.Generator) -> Arrays:
        a, b = exponents(atoms)
        corner = _CORNERS[draw_category(_corner_weights(atoms), rng)]
        return self._draw_between_ends(a + corner, b + 1 - corner, rng)

    def terms(self, atoms: Arrays, request: Request) -> list[Term]:
        if not set(self.names) <= {*request.at, *request.given, request.target}:
            return super().terms(atoms, request)  # either margin is a plain beta
        first, second = (request.given.get(name) for name in self.names)
        if request.target not in self.names and isinstance(first, Within) and isinstance(second, Within):
            return [self._box_mass(atoms, request, first, second)]
        a, b = exponents(atoms)
        leanings = [
            [self._term(name, a[..., k] + side, b[..., k] + 1 - side, request) for side in (0, 1)]
            for k, name in enumerate(self.names)
        ]
        weights = np.moveaxis(_corner_weights(atoms), -1, 0)
        return [constant(weight) * term for weight, term in zip(weights, product(*leanings), strict=True)]

    def _box_mass(self, atoms: Arrays, request: Request, first: Within, second: Within) -> Term:
        """In one term, where the corners would take four."""
        a, b = exponents(atoms)
        s, t = (self._margin(name, a[..., k], b[..., k]) for k, name in enumerate(self.names))
        (independent,) = super().terms(atoms, request)
        return constant(
            np.exp(independent.log_scale.constant) + atoms["rho"] * s.lean(first.spans) * t.lean(second.spans)
        )


def _corner_weights(atoms: Arrays) -> np.ndarray:
    """Along a new last axis, in the order of `_CORNERS`."""
    mean = atoms["mean"][..., None, :]
    factor_at_corner = 1 + atoms["rho"][..., None] * (_CORNERS - mean).prod(axis=-1)
    return np.maximum(factor_at_corner, 0) * np.where(_CORNERS, mean, 1 - mean).prod(axis=-1)
