"""Generalised linear models: a polynomial trend in the location, fitted by statsmodels."""

import itertools
import warnings
from dataclasses import KW_ONLY, dataclass
from typing import Any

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
_PROPOSAL_FREEDOM = 8
_WILD_ERROR = 100.0  # on the logit or log scale: a standard error that only separation gives


@dataclass(frozen=True, eq=False, repr=False)
class GLM(MarkModel):
    """link(E[mark]) is a polynomial of the given `degree` in the location, with a flat prior on its coefficients.

    `family` is "normal", "binomial" (logit link) or "poisson" (log link), and defaults to the one that suits the
    mark's kind. A normal family models `transform(mark)`, has the prior 1 / sd, and its draws are exact. The others
    come from a Metropolis chain that proposes about the maximum-likelihood fit. A binomial mark has two categories,
    of which the second is success, or counts the successes in `trials`.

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
        if self.trials is not None and (whole(self.trials, "GLM's trials", 1) and self.family != "binomial"):
            raise InputError(f"GLM takes trials only with family='binomial', not {self.family!r}.")
        if checked_transform(self.transform, "GLM") and self.family not in (None, "normal"):
            raise InputError(f"GLM takes a transform only with family='normal', not {self.family!r}.")

    @property
    def _is_discrete(self) -> bool:
        return self.family != "normal"

    def _resolve(self, observed: Observed) -> "GLM":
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
        bases = np.polynomial.legendre.legvander(places.T, self.degree)
        powers = [
            each for each in itertools.product(range(self.degree, -1, -1), repeat=axes) if sum(each) <= self.degree
        ]
        return np.stack([bases[range(axes), :, each].prod(axis=0) for each in sorted(powers, key=sum)], axis=-1)

    def _maximise(self, observed: Observed) -> tuple[Any, np.ndarray, np.ndarray]:
        """The statsmodels fit, with its design and values."""
        api = import_extra("statsmodels.api", "regression", "A GLM")
        places, values = self._data(observed, self.transform)
        design, trials = self._design(places), self.trials or 1
        if len(values) <= design.shape[1] + 2 or np.linalg.matrix_rank(design) < design.shape[1]:
            raise InputError(
                f"{self!r} has {design.shape[1]} coefficients, which the {len(values)} events with this mark are too "
                "few, or too nearly in line, to fix. Lower its degree."
            )
        if self.family == "normal":
            result = api.OLS(values, design).fit()
            if result.scale <= (1e-14 * np.abs(values).max()) ** 2:
                raise InputError(f"{self!r} fits {self.mark!r} exactly, so it has no spread to model. Drop the mark.")
            return result, design, values
        most = trials if self.family == "binomial" else np.inf
        if (bad := values[(values < 0) | (values > most) | (values % 1 != 0)]).size:
            mend = "Set trials=, or choose another family" if self.family == "binomial" else "Choose another family"
            raise InputError(f"{self!r} takes whole numbers from 0 to {most}, but one is {bad[0]:g}. {mend}.")
        response = np.c_[values, trials - values] if self.family == "binomial" else values
        family = api.families.Binomial() if self.family == "binomial" else api.families.Poisson()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of separation, which is refused below
            result = api.GLM(response, design, family).fit() if 0 < values.mean() < most else None
        if result is None or not result.converged or not result.bse.max() < _WILD_ERROR:
            raise InputError(
                f"{self!r} has no finite fit: the location separates the values of {self.mark!r} perfectly. Lower its "
                "degree, or give the mark a kernel instead."
            )
        return result, design, values

    def _draw(self, observed: Observed, count: int, rng: np.random.Generator) -> Arrays:
        result, design, values = self._maximise(observed)
        root = np.linalg.cholesky(result.normalized_cov_params)
        if self.family == "normal":
            sd = np.sqrt(result.ssr / rng.chisquare(result.df_resid, count))
            return {
                "coefficient": result.params + sd[:, None] * rng.standard_normal((count, len(root))) @ root.T,
                "sd": sd,
            }
        return {"coefficient": self._metropolis(result.params, root, design, values, count, rng)}

    def _metropolis(
        self, mode: Any, root: np.ndarray, design: np.ndarray, values: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Independent t proposals. With many events the posterior is near normal, and needs less thinning."""
        thin, size = int(np.clip(2e5 / len(values), 3, 20)), len(mode)
        freedom, steps = _PROPOSAL_FREEDOM + 2 * size, thin * (count + 10)
        scores = rng.standard_normal((steps, size)) / np.sqrt(rng.chisquare(freedom, (steps, 1)) / freedom)
        proposals = mode + scores @ root.T
        log_ratio = (freedom + size) / 2 * np.log1p((scores**2).sum(axis=1) / freedom) + proposals @ (values @ design)
        for rows in np.array_split(np.arange(steps), 1 + steps * len(values) // 4_000_000):
            linear = proposals[rows] @ design.T
            cumulant = np.exp(np.minimum(linear, 600)) if self.family == "poisson" else np.logaddexp(0, linear)
            log_ratio[rows] -= (self.trials or 1) * cumulant.sum(axis=1)
        states, slack = np.zeros(steps, int), rng.standard_exponential(steps)
        for step in range(1, steps):
            states[step] = step if log_ratio[step] + slack[step] > log_ratio[states[step - 1]] else states[step - 1]
        kept = states[thin - 1 :: thin][10:]
        if len(set(kept)) < count / 2:
            warn(
                f"Only {len(set(kept))} of the {count} draws of {self!r} differ, because the data barely fix its "
                "coefficients. Lower its degree.",
                ConvergenceWarning,
            )
        return proposals[kept]

    def _distribution(self, parameters: Arrays, points: Points, domain: Domain) -> RegressedDistribution:
        linear = parameters["coefficient"] @ self._design(scaled(points, domain)).T
        if self.family == "normal":
            return RegressedNormal(Affine(linear), parameters["sd"][:, None], self.transform or Identity())
        from scipy import stats  # slow to import

        if self.family == "poisson":
            return RegressedPoisson(stats.poisson(np.exp(np.minimum(linear, 600))), linear.shape, True)
        return RegressedSciPy(stats.binom(self.trials or 1, special.expit(linear)), linear.shape, True)
