"""Generalised linear models: a polynomial trend in the location, fitted by statsmodels.

    link(E[mark at a place]) = design(place) . coefficient

The design holds products of Legendre polynomials in the scaled axes, on (place, term). The draws of `coefficient` are
on (draw, term), under a flat prior.
"""

import itertools
import warnings
from dataclasses import KW_ONLY, dataclass
from types import ModuleType
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from mpxr._errors import ConvergenceWarning, InputError, import_extra, warn
from mpxr.domain import Domain
from mpxr.model.distributions.regressed import RegressedDistribution, RegressedNormal, RegressedPoisson, RegressedSciPy
from mpxr.model.kernels.base import Arrays
from mpxr.model.observed import Observed
from mpxr.model.regressions.base import MarkModel, Points, checked_transform, scaled
from mpxr.model.terms import Affine
from mpxr.model.transforms import Identity, Transform
from mpxr.model.validation import whole

_FAMILIES = {"continuous": "normal", "categorical": "binomial", "count": "poisson"}
_MOST_DEGREE = 12
_PROPOSAL_FREEDOM = 8  # of Student's t, with 2 more for each coefficient
_BURN_IN = 10  # draws
_BATCH_VALUES = 4_000_000
_MOST_LOG_MEAN = 600
_WILD_ERROR = 100.0  # on the logit or log scale: a standard error that only separation gives


class _Maximum(NamedTuple):
    """The maximum-likelihood fit, with its data."""

    design: np.ndarray  # (event, term)
    values: np.ndarray
    coefficients: np.ndarray
    root: np.ndarray  # the Cholesky factor of their covariance; for the normal family, at unit variance
    squares: float = 0.0  # the normal family's residual sum


@dataclass(frozen=True, eq=False, repr=False)
class GLM(MarkModel):
    """link(E[mark]) is a polynomial of the given `degree` in the location, with a flat prior on its coefficients.

    A normal family has the prior 1 / sd, and its draws are exact. The others come from a Metropolis chain that
    proposes about the maximum-likelihood fit.

    Parameters
    ----------
    mark : str
    family : {"normal", "binomial", "poisson"}, optional
        With the identity, logit and log link. By default the one that suits the mark's kind.
    degree : int
        The polynomial's total degree in x, y and time.
    trials : int, optional
        For a binomial mark that counts successes. Otherwise it has two categories, of which the second is success.
    transform : transform, optional
        A normal family models `transform(mark)`.

    Examples
    --------
    >>> GLM("stations", family="poisson", degree=2)
    GLM('stations', family='poisson', degree=2)
    """

    _: KW_ONLY
    family: str | None = None
    degree: int = 1
    trials: int | None = None
    transform: Transform | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.family not in (None, *_FAMILIES.values()):
            raise InputError(f"GLM's family={self.family!r} is not a choice. Use one of {list(_FAMILIES.values())}.")
        if whole(self.degree, "GLM's degree", 0) > _MOST_DEGREE:
            raise InputError(
                f"GLM's degree={self.degree} is above {_MOST_DEGREE}. Use GaussianProcess for such detail."
            )
        if self.trials is not None:
            whole(self.trials, "GLM's trials", 1)
            if self.family != "binomial":
                raise InputError(f"GLM takes trials only with family='binomial', not {self.family!r}.")
        if checked_transform(self.transform, "GLM") and self.family not in (None, "normal"):
            raise InputError(f"GLM takes a transform only with family='normal', not {self.family!r}.")

    @property
    def _is_discrete(self) -> bool:
        return self.family != "normal"

    def _resolve(self, observed: Observed) -> Self:
        kind = observed.kind(self.mark)
        resolved = self._with(family=self.family or ("normal" if self.transform else _FAMILIES[kind]))
        if kind == "categorical":
            names = observed.categories(self.mark)
            if resolved.family != "binomial" or len(names) != 2 or self.trials not in (None, 1):
                raise InputError(
                    f"{resolved!r} cannot model the categories {names!r:.200}. GLM takes two categories, with "
                    "family='binomial' and one trial; use kernels.Categorical for more."
                )
        resolved._maximise(observed)
        return resolved

    def _design(self, places: np.ndarray) -> np.ndarray:
        """Products of Legendre polynomials: the constant, then each axis, then the higher degrees."""
        axes = places.shape[1]
        polynomials = np.polynomial.legendre.legvander(places.T, self.degree)  # (axis, place, degree)
        every_product = itertools.product(range(self.degree, -1, -1), repeat=axes)
        terms = sorted((degrees for degrees in every_product if sum(degrees) <= self.degree), key=sum)
        return np.stack([polynomials[range(axes), :, degrees].prod(axis=0) for degrees in terms], axis=-1)

    def _maximise(self, observed: Observed) -> _Maximum:
        api = import_extra("statsmodels.api", "regression", "A GLM")
        places, values = self._data(observed, self.transform)
        design = self._design(places)
        terms = design.shape[1]
        if len(values) <= terms + 2 or np.linalg.matrix_rank(design) < terms:
            raise InputError(
                f"{self!r} has {terms} coefficients, which the {len(values)} events with this mark are too few, or "
                "too nearly in line, to fix. Lower its degree."
            )
        if self.family == "normal":
            return self._least_squares(api, design, values)
        return self._maximise_for_counts(api, design, values)

    def _least_squares(self, api: ModuleType, design: np.ndarray, values: np.ndarray) -> _Maximum:
        result = api.OLS(values, design).fit()
        if result.scale <= (1e-14 * np.abs(values).max()) ** 2:
            raise InputError(f"{self!r} fits {self.mark!r} exactly, so it has no spread to model. Drop the mark.")
        return _Maximum(design, values, result.params, np.linalg.cholesky(result.normalized_cov_params), result.ssr)

    def _maximise_for_counts(self, api: ModuleType, design: np.ndarray, values: np.ndarray) -> _Maximum:
        is_binomial = self.family == "binomial"
        most = (self.trials or 1) if is_binomial else np.inf
        impossible = values[(values < 0) | (values > most) | (values % 1 != 0)]
        if impossible.size:
            mend = "Set trials=, or choose another family" if is_binomial else "Choose another family"
            raise InputError(f"{self!r} takes whole numbers from 0 to {most}, but one is {impossible[0]:g}. {mend}.")
        response = np.c_[values, most - values] if is_binomial else values
        family = api.families.Binomial() if is_binomial else api.families.Poisson()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of separation, which is refused below
            result = api.GLM(response, design, family).fit() if 0 < values.mean() < most else None
        if result is None or not result.converged or not result.bse.max() < _WILD_ERROR:
            raise InputError(
                f"{self!r} has no finite fit: the location separates the values of {self.mark!r} perfectly. Lower its "
                "degree, or give the mark a kernel instead."
            )
        return _Maximum(design, values, result.params, np.linalg.cholesky(result.normalized_cov_params))

    def _draw(self, observed: Observed, count: int, rng: np.random.Generator) -> Arrays:
        maximum = self._maximise(observed)
        if self.family != "normal":
            return {"coefficient": self._metropolis(maximum, count, rng)}
        events, terms = maximum.design.shape
        sd = np.sqrt(maximum.squares / rng.chisquare(events - terms, count))
        errors = sd[:, None] * rng.standard_normal((count, terms)) @ maximum.root.T
        return {"coefficient": maximum.coefficients + errors, "sd": sd}

    def _metropolis(self, maximum: _Maximum, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent t proposals. With many events the posterior is near normal, and fewer steps make a draw."""
        events, terms = maximum.design.shape
        steps_per_draw = int(np.clip(2e5 / events, 3, 20))
        steps = steps_per_draw * (count + _BURN_IN)
        freedom = _PROPOSAL_FREEDOM + 2 * terms
        scores = rng.standard_normal((steps, terms)) / np.sqrt(rng.chisquare(freedom, (steps, 1)) / freedom)
        proposals = maximum.coefficients + scores @ maximum.root.T
        log_proposal = -(freedom + terms) / 2 * np.log1p((scores**2).sum(axis=1) / freedom)
        states = _independence_chain(self._log_likelihoods(proposals, maximum) - log_proposal, rng)
        kept = states[steps_per_draw - 1 :: steps_per_draw][_BURN_IN:]
        if len(set(kept)) < count / 2:
            warn(
                f"Only {len(set(kept))} of the {count} draws of {self!r} differ, because the data barely fix its "
                "coefficients. Lower its degree.",
                ConvergenceWarning,
            )
        return proposals[kept]

    def _log_likelihoods(self, coefficients: np.ndarray, maximum: _Maximum) -> np.ndarray:
        """Of each row, up to a constant: the sum over events of value x linear predictor - cumulant."""
        logs = coefficients @ (maximum.values @ maximum.design)
        batches = 1 + len(coefficients) * len(maximum.values) // _BATCH_VALUES
        for rows in np.array_split(np.arange(len(coefficients)), batches):
            linear = coefficients[rows] @ maximum.design.T
            if self.family == "poisson":
                logs[rows] -= np.exp(np.minimum(linear, _MOST_LOG_MEAN)).sum(axis=1)
            else:
                logs[rows] -= (self.trials or 1) * np.logaddexp(0, linear).sum(axis=1)
        return logs

    def _distribution(self, parameters: Arrays, points: Points, domain: Domain) -> RegressedDistribution:
        linear = parameters["coefficient"] @ self._design(scaled(points, domain)).T
        if self.family == "normal":
            return RegressedNormal(Affine(linear), parameters["sd"][:, None], self.transform or Identity())
        from scipy import stats  # slow to import

        if self.family == "poisson":
            return RegressedPoisson(stats.poisson(np.exp(np.minimum(linear, _MOST_LOG_MEAN))), linear.shape, True)
        return RegressedSciPy(stats.binom(self.trials or 1, special.expit(linear)), linear.shape, True)


def _independence_chain(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The proposal that the chain holds after each step, given each one's log of posterior over proposal density."""
    slack = rng.standard_exponential(len(log_weights))
    states = np.zeros(len(log_weights), int)
    for step in range(1, len(log_weights)):
        current = states[step - 1]
        states[step] = step if log_weights[step] + slack[step] > log_weights[current] else current
    return states
