"""The paper's conjugate kernel: a multivariate normal over transformed locations and continuous marks."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import shapely

from mpxr._compiled.families.normal import layout
from mpxr._compiled.families.normal.atoms import FAMILY
from mpxr._compiled.families.normal.predictive import CONJUGATE
from mpxr._compiled.polygons import edge_table
from mpxr._errors import ImpossibleError, InputError
from mpxr.domain import Domain
from mpxr.model import priors
from mpxr.model.distributions.gaussian import Gaussian, rings_of
from mpxr.model.distributions.marks import NormalDistribution, PointDistribution, normal_nodes
from mpxr.model.distributions.matrices import factorise, invert_lower, times_transpose
from mpxr.model.kernels.base import Arrays, Factor, Kernel, feature_table, names_from
from mpxr.model.observed import AXES, Observed, extent
from mpxr.model.priors import Gamma, Wishart, draw_setting, number_or_gamma, shape_and_rate, starting_value
from mpxr.model.terms import Affine, Exactly, Request, Term, Within, constant, variable
from mpxr.model.transforms import Identity, Logit, Transform
from mpxr.model.validation import positive_definite, vector

_EDGE = 25.0  # stands for the infinite logit of a place on the window's edge
_FAR = 1e150  # stands for an infinite transformed mark


@dataclass(frozen=True)
class _Transformed:
    axis: str
    transform: Transform

    def __call__(self, place: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.clip(self.transform.forward(place[self.axis]), -_EDGE, _EDGE)


@dataclass(frozen=True)
class _LogJacobian(_Transformed):
    def __call__(self, place: Mapping[str, np.ndarray]) -> np.ndarray:
        return self.transform.log_slope(super().__call__(place))


@dataclass(frozen=True, eq=False, repr=False)
class Normal(Kernel):
    """N(z; mu, Sigma) for the transformed variables z, with mu ~ N(mean, Sigma / kappa) and Sigma^-1 ~ W(nu, omega).

    `variables` maps each name to its transform. Given names alone, locations take `Logit()` and marks `Identity()`.
    W(nu, omega) has 2 nu degrees of freedom and mean nu omega^-1. Each hyperparameter takes a number or a prior:
    `priors.Normal` for `mean`, `priors.Gamma` for `kappa`, `priors.Wishart` for `omega` (or `priors.Gamma` for one
    variable), and `priors.Gamma` for `nu`, as a prior on its excess over (d - 1) / 2.

    >>> from mpxr.transforms import Log, Logit
    >>> Normal({"x": Logit(), "y": Logit(), "dbh": Log(shift=2)}, kappa=0.01)
    Normal({'x': Logit(), 'y': Logit(), 'dbh': Log(shift=2)}, kappa=0.01)
    """

    variables: Any
    _: KW_ONLY
    mean: Any = None
    kappa: Any = None
    nu: Any = None
    omega: Any = None

    _prefix = "normal"
    _kinds = ("location", "continuous", "count")
    _takes_regions = True

    def __post_init__(self) -> None:
        names = names_from(self.variables, "Normal")
        if len(set(names)) < len(names):
            raise InputError(f"Normal names a variable twice: {list(names)}.")
        chosen = self.variables if isinstance(self.variables, Mapping) else {}
        transforms = {name: chosen.get(name) or (Logit() if name in AXES else Identity()) for name in names}
        for name, transform in transforms.items():
            if not isinstance(transform, Transform):
                raise InputError(f"Normal needs a transform for {name!r}, such as transforms.Log(), not {transform!r}.")
            if name in AXES and transform != Logit():
                raise InputError(
                    f"The location {name!r} takes Logit() in a Normal kernel, with the window's bounds, not "
                    f"{transform!r}. For untransformed normals cut to the window, use kernels.Windowed."
                )
        d, mean, omega = len(names), self.mean, self.omega
        if isinstance(mean, priors.Normal):
            vector(mean.mean, "the mean of the prior on Normal's mean", d)
        elif mean is not None:
            mean = vector(mean, "Normal's mean", d)
        if isinstance(omega, Gamma) and d == 1:
            omega = Wishart(omega.shape, omega.rate)
        if isinstance(omega, Wishart):
            positive_definite(omega.omega, "the matrix of the prior on Normal's omega", d)
        elif omega is not None:
            omega = positive_definite(omega, "Normal's omega", d)
        kappa, nu = number_or_gamma(self.kappa, "Normal's kappa"), number_or_gamma(self.nu, "Normal's nu")
        if isinstance(nu, float) and nu <= (d - 1) / 2:
            raise InputError(f"Normal's nu={nu:g} is improper for {d} variables. Use nu > {(d - 1) / 2:g}.")
        self._set(variables=transforms, mean=mean, kappa=kappa, nu=nu, omega=omega)

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(self.variables)

    @property
    def _nu_offset(self) -> float:
        return (len(self.variables) - 1) / 2 if isinstance(self.nu, Gamma) else 0.0

    def _transform(self, name: str, domain: Domain) -> Transform:
        return Logit(*extent(domain, name)) if name in AXES else self.variables[name]

    def _heavy_tail_start(self, name: str) -> float | None:
        start, stop = self.variables[name]._support()
        return start if np.isfinite(start) and np.isinf(stop) else None

    def _values(self, name: str, observed: Observed) -> np.ndarray:
        transform = self._transform(name, observed.domain)
        return observed.jittered(name, *transform._support(), owner=repr(transform))

    def _transformed(self, observed: Observed) -> np.ndarray:
        return np.array(
            [self._transform(name, observed.domain).forward(self._values(name, observed)) for name in self._names]
        )

    def _resolve(self, observed: Observed) -> "Normal":
        transforms = {
            name: transform if name in AXES else transform._fitted(self._values(name, observed))
            for name, transform in self.variables.items()
        }
        fitted = self._with(variables=transforms)
        return fitted._with_defaults(fitted._transformed(observed))

    def _with_defaults(self, values: np.ndarray) -> "Normal":
        """After the paper's A.1, but with heavier tails, and with kappa learned."""
        d, centre, spread = len(values), np.nanmean(values, axis=1), np.nanstd(values, axis=1)
        located = np.array([name in AXES for name in self._names])
        # A lone or constant value says nothing of the scale. The logit has one of its own.
        spread = np.where(
            located, np.maximum(spread, 0.5), np.where(spread > 0, spread, np.maximum(abs(centre), 1) / 2)
        )
        # Marks alone may not vary with place at all, and then every component wants the same mean and spread.
        nu = self.nu or (d / 2 + 0.25 if located.any() else Gamma(1, 0.1))
        expected = (spread / 3) ** 2 if located.any() else starting_value(nu) * spread**2 / 2
        return self._with(
            mean=centre if self.mean is None else self.mean,
            kappa=self.kappa or (Gamma(1, 5) if located.any() else Gamma(0.5, 0.05)),
            nu=nu,
            omega=Wishart((d + 1) / 2, (d + 1) / 2 / expected) if self.omega is None else self.omega,
        )

    def _factors(self, observed: Observed) -> list[Factor]:
        return [self._factor(self._transformed(observed))]

    def _factor(self, values: np.ndarray) -> Factor:
        d, missing, centre = len(values), np.isnan(values), starting_value(self.mean)
        present = ~missing.all(axis=0)
        imputed = missing & present
        rows = [*np.where(missing, centre[:, None], values), *(imputed if imputed.any() else [])]
        learn_mean, learn_omega = isinstance(self.mean, priors.Normal), isinstance(self.omega, Wishart)
        setup = [
            [*shape_and_rate(self.kappa), *shape_and_rate(self.nu), self.omega.nu if learn_omega else 0, learn_mean],
            centre,
            np.linalg.inv(self.mean.covariance) if learn_mean else np.zeros((d, d)),
            self.omega.omega if learn_omega else np.zeros((d, d)),
        ]
        scalars = [starting_value(self.kappa), starting_value(self.nu) + self._nu_offset, 0.0]
        return Factor(
            FAMILY,
            feature_table(present, *rows),
            atom_size=1 + d + d * d,
            hyper=np.concatenate([scalars, centre, starting_value(self.omega).ravel()]),
            setup=np.concatenate([np.ravel(part) for part in setup]),
            work_size=layout.work_size(d),
            size=d,
            imputes=bool(imputed.any()),
            conjugate=CONJUGATE,
            summary_size=layout.summary_size(d),
        )

    def _dims(self) -> dict[str, tuple[str, ...]]:
        one, two = ("variable",), ("variable", "variable_2")
        return {"mean": one, "covariance": two, "delta": one, "omega": two}

    def _labels(self) -> dict[str, list]:
        return {"variable": list(self._names), "variable_2": list(self._names)}

    def _read_atoms(self, atoms: list[np.ndarray], domain: Domain) -> Arrays:
        d = len(self.variables)
        root = invert_lower(atoms[0][:, 1 + d :].reshape(-1, d, d))
        return {"mean": atoms[0][:, 1 : 1 + d], "covariance": times_transpose(root)}

    def _read_hyper(self, hyper: list[np.ndarray]) -> Arrays:
        d, rows = len(self.variables), hyper[0]
        return {
            "kappa": rows[:, layout.KAPPA],
            "nu": rows[:, layout.NU],
            "delta": rows[:, layout.DELTA : layout.DELTA + d],
            "omega": rows[:, layout.DELTA + d :].reshape(-1, d, d),
        }

    def _draw_hyper(self, count: int, domain: Domain, rng: np.random.Generator) -> Arrays:
        return {
            "kappa": draw_setting(self.kappa, count, rng),
            "nu": draw_setting(self.nu, count, rng) + self._nu_offset,
            "delta": draw_setting(self.mean, count, rng),
            "omega": draw_setting(self.omega, count, rng),
        }

    def _draw_atoms(self, hyper: Arrays, count: int, domain: Domain, rng: np.random.Generator) -> Arrays:
        root = invert_lower(priors.wishart_roots(hyper["nu"], invert_lower(factorise(2 * hyper["omega"])), rng))
        offset = np.einsum("nab,nb->na", root, rng.standard_normal(hyper["delta"].shape))
        return {"mean": hyper["delta"] + offset / np.sqrt(hyper["kappa"])[:, None], "covariance": times_transpose(root)}

    def _draw_events(self, atoms: Arrays, domain: Domain, rng: np.random.Generator) -> Arrays:
        noise = rng.standard_normal(atoms["mean"].shape)
        values = atoms["mean"] + np.einsum("nab,nb->na", factorise(atoms["covariance"]), noise)
        inverses = (self._transform(name, domain).inverse(values[:, a]) for a, name in enumerate(self._names))
        return {name: np.minimum(drawn, _FAR) for name, drawn in zip(self._names, inverses, strict=True)}

    def _response(self, atoms: Arrays) -> NormalDistribution:
        """Of a kernel with one mark."""
        (transform,) = self.variables.values()
        return NormalDistribution(Affine(atoms["mean"][..., 0]), np.sqrt(atoms["covariance"][..., 0, 0]), transform)

    def _terms(self, atoms: Arrays, request: Request, domain: Domain) -> list[Term]:
        transforms = {name: self._transform(name, domain) for name in self._names}
        gaussian, term = Gaussian.of(self._names, atoms["mean"], atoms["covariance"]), Term()
        intervals = {}
        for name, transform in transforms.items():
            condition = request.given.get(name)
            if isinstance(condition, Within):
                intervals[name] = np.clip(transform.forward(np.reshape(condition.spans, (-1, 2))), -_FAR, _FAR)
            elif isinstance(condition, Exactly):
                value = transform.forward(np.array(condition.value))
                if not np.isfinite(value):
                    raise ImpossibleError(
                        f"given {name}={condition.value:g} is on or beyond the bound of {transform!r}."
                    )
                term *= gaussian.density(name, value) * Term(Affine(transform.log_slope(value)))
                gaussian = gaussian.given(name, value)
        target = request.target if request.target in transforms else None
        in_region = request.region is not None and {"x", "y"} <= set(transforms)
        by_nodes = in_region or request.by_nodes
        if target is not None and by_nodes:
            intervals.setdefault(target, np.array([[-_FAR, _FAR]]))
        elif target is not None:
            intervals.pop(target, None)  # the query cuts the response itself
        # One interval is exact, if nothing else depends on its variable. The others take quadrature.
        truncated = intervals.popitem() if intervals and target is None and not in_region else None
        branches = [(term, gaussian)]
        for name, spans in intervals.items():
            mark = transforms[name] if name == target else None
            branches = [node for branch in branches for span in spans for node in _nodes(*branch, name, span, mark)]
        edges = _transformed_edges(request.region, transforms) if in_region else None
        terms = []
        for term, gaussian in branches:
            for axis in request.at:
                if axis in transforms:
                    place = variable(_Transformed(axis, transforms[axis]))
                    term *= gaussian.density(axis, place) * Term(shared=(_LogJacobian(axis, transforms[axis]),))
                    gaussian = gaussian.given(axis, place)
            if edges is not None:
                term *= constant(gaussian.polygon_mass(edges))
            if target is not None and not by_nodes:
                term *= Term(
                    response=NormalDistribution(gaussian.means[target], gaussian.sd(target), transforms[target])
                )
            terms += [term * gaussian.mass(truncated[0], *span) for span in truncated[1]] if truncated else [term]
        return terms


def _nodes(term: Term, gaussian: Gaussian, name: str, span: Any, mark: Transform | None) -> list[tuple[Term, Gaussian]]:
    """Replace an interval by quadrature nodes. With `mark`, each carries its value as the response."""
    scores, weights = normal_nodes(*(gaussian.score(name, end).constant for end in span))
    branches = []
    for score, weight in zip(np.moveaxis(scores, -1, 0), np.moveaxis(weights, -1, 0), strict=True):
        value = gaussian.means[name].constant + gaussian.sd(name) * score
        node = constant(weight) * Term(response=mark and PointDistribution(mark.inverse(value)))
        branches.append((term * node, gaussian.given(name, value)))
    return branches


def _transformed_edges(region: Any, transforms: dict[str, Transform]) -> np.ndarray:
    """The logit bends slanting edges, so they are cut short first."""
    (left, right), (bottom, top) = transforms["x"]._support(), transforms["y"]._support()
    unit = shapely.transform(region, lambda points: (points - [left, bottom]) / [right - left, top - bottom])
    rings = rings_of(unit)
    if any((np.abs(np.diff(ring, axis=0)).min(axis=1) > 1e-12).any() for ring in rings):
        rings = rings_of(shapely.segmentize(unit, 1 / 256))
    return edge_table([np.clip(Logit().forward(ring), -1e9, 1e9) for ring in rings])
