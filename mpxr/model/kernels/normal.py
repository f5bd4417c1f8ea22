"""The paper's conjugate kernel: a multivariate normal over d transformed locations and marks, z (its A.1 and A.2).

    k(z) = N(z; mu, Sigma)        mu ~ N(delta, Sigma / kappa)        Sigma^-1 ~ W(nu, omega)

An atom's `mean` is mu, on (..., d), and its `covariance` is Sigma, on (..., d, d). The setting `mean` is delta.
`normal_terms` answers queries.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from mpxr._compiled.families.normal import layout
from mpxr._compiled.families.normal.atoms import FAMILY
from mpxr._compiled.families.normal.predictive import CONJUGATE
from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.model import priors
from mpxr.model.distributions.gaussian import Gaussian
from mpxr.model.distributions.marks import NormalDistribution
from mpxr.model.distributions.matrices import factorise, invert_lower, times_transpose, times_vector
from mpxr.model.kernels.base import Arrays, Kernel, names_from
from mpxr.model.kernels.factor import Factor, feature_table
from mpxr.model.kernels.normal_terms import FAR, normal_terms
from mpxr.model.kernels.protocol import BoundKernel, bind
from mpxr.model.observed import AXES, Observed, extent
from mpxr.model.priors import Gamma, Wishart, draw_setting, number_or_gamma, shape_and_rate, starting_value
from mpxr.model.spec import filled
from mpxr.model.terms import Affine, Request, Term
from mpxr.model.transforms import Identity, Logit, Transform
from mpxr.model.validation import positive_definite, vector

_LEAST_LOGIT_SPREAD = 0.5  # a lone or constant location says nothing of the scale, but the logit has one of its own


@dataclass(frozen=True, eq=False, repr=False)
class Normal(Kernel):
    """N(z; mu, Sigma) for the transformed variables z, with mu ~ N(mean, Sigma / kappa) and Sigma^-1 ~ W(nu, omega).

    W(nu, omega) has 2 nu degrees of freedom and mean nu omega^-1. A number fixes a setting, and a prior learns it.

    Parameters
    ----------
    variables : str, list of str, or mapping from str to transform
        Given names alone, locations take `Logit()` and marks `Identity()`.
    mean : array_like or priors.Normal, optional
        By default fixed at the data's mean.
    kappa : float or priors.Gamma, optional
    nu : float or priors.Gamma, optional
        A `Gamma` is the prior of its excess over (d - 1) / 2, for d variables.
    omega : array_like or priors.Wishart, optional
        A number or a list stands for a diagonal matrix. One variable may take a `priors.Gamma`.

    Examples
    --------
    >>> from mpxr.transforms import Log, Logit
    >>> Normal({"x": Logit(), "y": Logit(), "dbh": Log(shift=2)}, kappa=0.01)
    Normal({'x': Logit(), 'y': Logit(), 'dbh': Log(shift=2)}, kappa=0.01)
    """

    variables: str | Sequence[str] | Mapping[str, Transform | None]
    _: KW_ONLY
    mean: ArrayLike | priors.Normal | None = None
    kappa: float | Gamma | None = None
    nu: float | Gamma | None = None
    omega: ArrayLike | Gamma | Wishart | None = None

    _prefix = "normal"
    _kinds: ClassVar[tuple[str, ...]] = ("location", "continuous", "count")

    def __post_init__(self) -> None:
        self._set(variables=_checked_transforms(self.variables))
        d = len(self.variables)
        self._set(mean=_checked_mean(self.mean, d), omega=_checked_omega(self.omega, d))
        self._set(kappa=number_or_gamma(self.kappa, "Normal's kappa"), nu=number_or_gamma(self.nu, "Normal's nu"))
        if isinstance(self.nu, float) and self.nu <= (d - 1) / 2:
            raise InputError(f"Normal's nu={self.nu:g} is improper for {d} variables. Use nu > {(d - 1) / 2:g}.")

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(self.variables)

    @property
    def _transforms(self) -> dict[str, Transform]:
        return cast(dict[str, Transform], self.variables)

    def _transforms_on(self, domain: Domain) -> dict[str, Transform]:
        """With each location's bounds taken from the window or period."""
        return {name: Logit(*extent(domain, name)) if name in AXES else each for name, each in self._transforms.items()}

    def _transformed(self, observed: Observed) -> np.ndarray:
        """z, on (variable, event)."""
        transforms = self._transforms_on(observed.domain)
        return np.array([each.forward(_inside_support(observed, name, each)) for name, each in transforms.items()])

    def _resolve(self, observed: Observed) -> Self:
        transforms = {
            name: each if name in AXES else each._fitted(_inside_support(observed, name, each))
            for name, each in self._transforms.items()
        }
        fitted = self._with(variables=transforms)
        return fitted._with_defaults(fitted._transformed(observed))

    def _with_defaults(self, values: np.ndarray) -> Self:
        """After the paper's A.1, but with heavier tails, and with kappa learned."""
        d = len(values)
        is_location = np.array([name in AXES for name in self._names])
        centre, spread = centre_and_spread(values, is_location)
        if is_location.any():
            nu = self.nu or d / 2 + 0.25
            kappa = self.kappa or Gamma(1, 5)
            expected_omega = (spread / 3) ** 2
        else:  # Marks alone may not vary with place at all, and then every component wants the same mean and spread.
            nu = self.nu or Gamma(1, 0.1)
            kappa = self.kappa or Gamma(0.5, 0.05)
            expected_omega = starting_value(nu) * spread**2 / 2
        return self._with(
            mean=centre if self.mean is None else self.mean,
            kappa=kappa,
            nu=nu,
            omega=Wishart((d + 1) / 2, (d + 1) / 2 / expected_omega) if self.omega is None else self.omega,
        )


def _checked_transforms(variables: str | Sequence[str] | Mapping[str, Transform | None]) -> dict[str, Transform]:
    names = names_from(variables, "Normal")
    if len(set(names)) < len(names):
        raise InputError(f"Normal names a variable twice: {list(names)}.")
    chosen = variables if isinstance(variables, Mapping) else {}
    transforms = {name: chosen.get(name) or (Logit() if name in AXES else Identity()) for name in names}
    for name, transform in transforms.items():
        if not isinstance(transform, Transform):
            raise InputError(f"Normal needs a transform for {name!r}, such as transforms.Log(), not {transform!r}.")
        if name in AXES and transform != Logit():
            raise InputError(
                f"The location {name!r} takes Logit() in a Normal kernel, with the window's bounds, not "
                f"{transform!r}. For untransformed normals cut to the window, use kernels.Windowed."
            )
    return transforms


def _checked_mean(mean: object, d: int) -> np.ndarray | priors.Normal | None:
    if isinstance(mean, priors.Normal):
        vector(mean.mean, "the mean of the prior on Normal's mean", d)
        return mean
    return None if mean is None else vector(mean, "Normal's mean", d)


def _checked_omega(omega: object, d: int) -> np.ndarray | Wishart | None:
    if isinstance(omega, Gamma) and d == 1:
        omega = Wishart(omega.shape, omega.rate)
    if isinstance(omega, Wishart):
        positive_definite(omega.omega, "the matrix of the prior on Normal's omega", d)
        return omega
    return None if omega is None else positive_definite(omega, "Normal's omega", d)


def _inside_support(observed: Observed, name: str, transform: Transform) -> np.ndarray:
    return observed.jittered(name, *transform._support(), owner=repr(transform))


def centre_and_spread(values: np.ndarray, is_location: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each variable. A constant mark takes its spread from its size."""
    centre, sd = np.nanmean(values, axis=1), np.nanstd(values, axis=1)
    of_marks = np.where(sd > 0, sd, np.maximum(abs(centre), 1) / 2)
    return centre, np.where(is_location, np.maximum(sd, _LEAST_LOGIT_SPREAD), of_marks)


@bind.register(Normal)
class BoundNormal(BoundKernel[Normal]):
    takes_regions = True

    def __init__(self, spec: Normal, domain: Domain) -> None:
        super().__init__(spec, domain)
        self._d = len(self.names)
        self._transforms = spec._transforms_on(domain)
        self._delta = cast(np.ndarray | priors.Normal, spec.mean)
        self._omega = cast(np.ndarray | Wishart, spec.omega)
        self._kappa = filled(spec.kappa)
        self._nu = filled(spec.nu)
        self._nu_offset = (self._d - 1) / 2 if isinstance(self._nu, Gamma) else 0.0  # a prior is on the excess

    def factors(self, observed: Observed) -> list[Factor]:
        d = self._d
        values = self.spec._transformed(observed)
        is_missing = np.isnan(values)
        present = ~is_missing.all(axis=0)
        # An event that has some of the variables has the others imputed, starting from delta.
        is_imputed = is_missing & present
        imputes = bool(is_imputed.any())
        started = np.where(is_missing, starting_value(self._delta)[:, None], values)
        factor = Factor(
            FAMILY,
            feature_table(present, *started, *(is_imputed if imputes else ())),
            atom_size=1 + d + d * d,
            hyper=self._starting_hyper(),
            setup=self._hyperpriors(),
            work_size=layout.work_size(d),
            size=d,
            imputes=imputes,
            conjugate=CONJUGATE,
            summary_size=layout.summary_size(d),
        )
        return [factor]

    def _starting_hyper(self) -> np.ndarray:
        """In the order of `layout`. The third number is derived there."""
        numbers = [starting_value(self._kappa), starting_value(self._nu) + self._nu_offset, 0.0]
        return np.concatenate([numbers, starting_value(self._delta), starting_value(self._omega).ravel()])

    def _hyperpriors(self) -> np.ndarray:
        """In the order of `layout`, with zeros for what is fixed."""
        zeros = np.zeros((self._d, self._d))
        delta, omega = self._delta, self._omega
        delta_precision = np.linalg.inv(np.asarray(delta.covariance)) if isinstance(delta, priors.Normal) else zeros
        omega_nu, omega_matrix = (omega.nu, omega.omega) if isinstance(omega, Wishart) else (0, zeros)
        numbers = [*shape_and_rate(self._kappa), *shape_and_rate(self._nu), omega_nu, isinstance(delta, priors.Normal)]
        return np.concatenate([numbers, starting_value(delta), delta_precision.ravel(), np.ravel(omega_matrix)])

    def dims(self) -> dict[str, tuple[str, ...]]:
        one, two = ("variable",), ("variable", "variable_2")
        return {"mean": one, "covariance": two, "delta": one, "omega": two}

    def labels(self) -> dict[str, list]:
        return {"variable": list(self.names), "variable_2": list(self.names)}

    def read_atoms(self, rows: list[np.ndarray]) -> Arrays:
        """The sampler holds the log normaliser, mu, and the inverse of Sigma's Cholesky factor."""
        d = self._d
        _, mean, whitener = np.split(rows[0], [1, 1 + d], axis=1)
        return {"mean": mean, "covariance": times_transpose(invert_lower(whitener.reshape(-1, d, d)))}

    def read_hyper(self, rows: list[np.ndarray]) -> Arrays:
        d = self._d
        (hyper,) = rows
        return {
            "kappa": hyper[:, layout.KAPPA],
            "nu": hyper[:, layout.NU],
            "delta": hyper[:, layout.DELTA : layout.DELTA + d],
            "omega": hyper[:, layout.DELTA + d :].reshape(-1, d, d),
        }

    def draw_hyper(self, count: int, rng: np.random.Generator) -> Arrays:
        return {
            "kappa": draw_setting(self._kappa, count, rng),
            "nu": draw_setting(self._nu, count, rng) + self._nu_offset,
            "delta": draw_setting(self._delta, count, rng),
            "omega": draw_setting(self._omega, count, rng),
        }

    def draw_atoms(self, hyper: Arrays, count: int, rng: np.random.Generator) -> Arrays:
        whitener = priors.wishart_roots(hyper["nu"], invert_lower(factorise(2 * hyper["omega"])), rng)
        root = invert_lower(whitener)
        offset = times_vector(root, rng.standard_normal(hyper["delta"].shape))
        return {"mean": hyper["delta"] + offset / np.sqrt(hyper["kappa"])[:, None], "covariance": times_transpose(root)}

    def draw_events(self, atoms: Arrays, rng: np.random.Generator) -> Arrays:
        noise = rng.standard_normal(atoms["mean"].shape)
        z = atoms["mean"] + times_vector(factorise(atoms["covariance"]), noise)
        return {name: np.minimum(self._transforms[name].inverse(z[:, k]), FAR) for k, name in enumerate(self.names)}

    def distribution(self, atoms: Arrays) -> NormalDistribution:
        (transform,) = self._transforms.values()
        return NormalDistribution(Affine(atoms["mean"][..., 0]), np.sqrt(atoms["covariance"][..., 0, 0]), transform)

    def terms(self, atoms: Arrays, request: Request) -> list[Term]:
        return normal_terms(Gaussian.of(self.names, atoms["mean"], atoms["covariance"]), self._transforms, request)

    def heavy_tail_start(self, mark: str) -> float | None:
        start, stop = self._transforms[mark]._support()
        return start if np.isfinite(start) and np.isinf(stop) else None
