"""A multivariate normal over many transformed marks, z, with one covariance for all components.

    k(z) = N(z; delta + R m, R R')        m ~ N(0, I / kappa)        (R R')^-1 ~ W(nu, omega)

An atom is its `offset` m, on (..., d). The hyperparameter `root` is the covariance's Cholesky factor R.
"""

from dataclasses import dataclass
from typing import Self, cast

import numpy as np

from mpxr._compiled.families import tied_normal as compiled
from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.model import priors
from mpxr.model.distributions.gaussian import Gaussian
from mpxr.model.distributions.matrices import factorise, invert_lower, times_vector
from mpxr.model.kernels.base import Arrays
from mpxr.model.kernels.factor import Factor, feature_table
from mpxr.model.kernels.normal import Normal, centre_and_spread
from mpxr.model.kernels.normal_terms import FAR, normal_terms
from mpxr.model.kernels.protocol import BoundKernel, bind
from mpxr.model.observed import Observed
from mpxr.model.priors import Gamma, draw_setting, shape_and_rate, starting_value
from mpxr.model.spec import filled
from mpxr.model.terms import Request, Term


@dataclass(frozen=True, eq=False, repr=False)
class TiedNormal(Normal):
    """As `Normal`, but all components share one learned covariance, and differ only in their means.

    It is the default for nine or more numeric marks. A component then costs a number for each mark, and not for each
    pair of them, and marks that go together need no extra components to say so.

    Parameters
    ----------
    variables : list of str, or mapping from str to transform
        Marks. Given names alone, they take `Identity()`.
    mean : array_like, optional
        By default the data's mean.
    kappa : float or priors.Gamma, optional
        The components' means vary about `mean` with the shared covariance over kappa.
    nu : float, optional
    omega : array_like, optional
        The shared precision is W(nu, omega).

    Examples
    --------
    >>> TiedNormal(["height", "girth"], kappa=1)
    TiedNormal({'height': Identity(), 'girth': Identity()}, kappa=1)
    """

    _prefix = "tied"
    _kinds = ("continuous", "count")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("mean", "nu", "omega"):
            if isinstance(getattr(self, name), priors.Prior):
                raise InputError(f"TiedNormal learns one covariance, and takes no prior for {name}. Give it a value.")

    def _with_defaults(self, values: np.ndarray) -> Self:
        """The weakest prior under which the covariance has a mean, which is the marks' own variances."""
        d = len(values)
        centre, spread = centre_and_spread(values, np.zeros(d, bool))
        return self._with(
            mean=centre if self.mean is None else self.mean,
            kappa=self.kappa or Gamma(0.5, 0.05),
            nu=self.nu or d / 2 + 1,
            omega=spread**2 / 2 if self.omega is None else self.omega,
        )


@bind.register(TiedNormal)
class BoundTiedNormal(BoundKernel[TiedNormal]):
    unused_by_base = ("root",)

    def __init__(self, spec: TiedNormal, domain: Domain) -> None:
        super().__init__(spec, domain)
        self._d = len(self.names)
        self._transforms = spec._transforms
        self._delta = cast(np.ndarray, spec.mean)
        self._omega = cast(np.ndarray, spec.omega)
        self._nu = cast(float, spec.nu)
        self._kappa = filled(spec.kappa)

    def factors(self, observed: Observed) -> list[Factor]:
        d = self._d
        centred = self.spec._transformed(observed) - self._delta[:, None]
        is_missing = np.isnan(centred)
        present = ~is_missing.all(axis=0)
        is_imputed = is_missing & present
        imputes = bool(is_imputed.any())
        derived = np.zeros((1 + d, observed.count))
        whitener = np.diag(1 / np.sqrt(2 * self._omega.diagonal()))
        factor = Factor(
            compiled.FAMILY,
            feature_table(present, *derived, *np.nan_to_num(centred), *(is_imputed if imputes else ())),
            atom_size=d + 1,
            hyper=np.append(starting_value(self._kappa), whitener),
            setup=np.append([*shape_and_rate(self._kappa), self._nu], self._omega),
            work_size=compiled.work_size(d),
            size=d,
            imputes=imputes,
            derives_features=True,
        )
        return [factor]

    def dims(self) -> dict[str, tuple[str, ...]]:
        return {"offset": ("variable",), "root": ("variable", "variable_2")}

    def labels(self) -> dict[str, list]:
        return {"variable": list(self.names), "variable_2": list(self.names)}

    def shared_by_atoms(self) -> tuple[str, ...]:
        return ("root",)

    def read_atoms(self, rows: list[np.ndarray]) -> Arrays:
        return {"offset": rows[0][:, : self._d]}

    def read_hyper(self, rows: list[np.ndarray]) -> Arrays:
        (hyper,) = rows
        whitener = hyper[:, compiled.WHITENER :].reshape(-1, self._d, self._d)
        return {"kappa": hyper[:, compiled.KAPPA], "root": invert_lower(whitener)}

    def draw_hyper(self, count: int, rng: np.random.Generator) -> Arrays:
        inverse_factor = invert_lower(factorise(2 * self._omega[None]))
        whitener = priors.wishart_roots(np.full(count, self._nu), inverse_factor, rng)
        return {"kappa": draw_setting(self._kappa, count, rng), "root": invert_lower(whitener)}

    def draw_atoms(self, hyper: Arrays, count: int, rng: np.random.Generator) -> Arrays:
        return {"offset": rng.standard_normal((count, self._d)) / np.sqrt(hyper["kappa"])[:, None]}

    def draw_events(self, atoms: Arrays, rng: np.random.Generator) -> Arrays:
        whitened = atoms["offset"] + rng.standard_normal(atoms["offset"].shape)
        z = self._delta + times_vector(atoms["root"], whitened)
        return {name: np.minimum(self._transforms[name].inverse(z[:, k]), FAR) for k, name in enumerate(self.names)}

    def terms(self, atoms: Arrays, request: Request) -> list[Term]:
        """From the normal of only those marks that the request names."""
        names = tuple(name for name in self.names if name == request.target or name in request.given)
        if not names:
            return [Term()]
        chosen = [self.names.index(name) for name in names]
        rows = atoms["root"][:, 0, chosen]  # (draw, chosen mark, mark)
        mean = self._delta[chosen] + atoms["offset"] @ rows.mT
        covariance = np.broadcast_to((rows @ rows.mT)[:, None], (*mean.shape, len(names)))
        transforms = {name: self._transforms[name] for name in names}
        return normal_terms(Gaussian.of(names, mean, covariance), transforms, request)

    def heavy_tail_start(self, mark: str) -> float | None:
        start, stop = self._transforms[mark]._support()
        return start if np.isfinite(start) and np.isinf(stop) else None
