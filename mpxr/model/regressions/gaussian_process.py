"""Gaussian process regression, with hyperparameters from scikit-learn and draws that are whole functions.

A draw is a sum of sines on a box somewhat larger than the domain, whose weights have the covariance's spectral density
as their prior variance (Solin and Särkkä's reduced-rank method). So it can be stored, and evaluated anywhere later.
Along an axis with the length scale l, on a box from -B to B,

    basis_j(x) = sqrt(S(w_j) / B) sin(w_j (x + B))        w_j = j pi / 2 B        S(w) = sqrt(2 pi) l exp(-(w l)^2 / 2)

With several axes the basis is the product of theirs. The draws of `weight` are on (draw, sine).
"""

import warnings
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy import linalg

from mpxr._errors import InputError, import_extra, warn
from mpxr.domain import Domain
from mpxr.model.distributions.regressed import RegressedDistribution, RegressedNormal
from mpxr.model.kernels.base import Arrays
from mpxr.model.observed import Observed, extent
from mpxr.model.regressions.base import MarkModel, Points, axes_of, checked_transform, scaled
from mpxr.model.spec import filled
from mpxr.model.terms import Affine
from mpxr.model.transforms import Identity, Transform
from mpxr.model.validation import positive

if TYPE_CHECKING:
    from sklearn.gaussian_process import GaussianProcessRegressor

# Both in length scales. Together they keep the covariance within 1e-3 of the exact one. Stored weights depend on them.
_MARGIN, _TOP_FREQUENCY = 2.0, 4.3
_MOST_SINES = 4000
_SHORTEST = {1: 2 / 500, 2: 2 / 45, 3: 2 / 10}  # scaled lengths that stay under that limit, by number of axes
_LONGEST = 20.0
_TUNING_EVENTS = 1000  # the exact likelihood costs the cube of this
_LEAST_EVENTS = 5
_NOTABLE_SIGNAL = 0.3  # over the noise: with less, a length scale that stops at its bound does no harm
_BATCH_VALUES = 4_000_000


class _Sines:
    """The basis for unit variance and these length scales, on places from -1 to 1."""

    def __init__(self, lengths: np.ndarray) -> None:
        self._half = 1 + _MARGIN * lengths
        steps = np.pi / (2 * self._half)
        counts = (_TOP_FREQUENCY / (steps * lengths)).astype(int)
        if np.prod(counts, dtype=float) > 2 * _MOST_SINES or counts.max() > _MOST_SINES:
            raise InputError(
                f"GaussianProcess's length_scale is as little as {lengths.min() / 2:.2g} of the domain, which needs "
                f"over {_MOST_SINES} basis functions. Lengthen it, or give the mark a kernel instead."
            )
        self._frequencies = [step * np.arange(1, count + 1) for step, count in zip(steps, counts, strict=True)]
        by_axis = [(frequencies * length) ** 2 for frequencies, length in zip(self._frequencies, lengths, strict=True)]
        squares = np.asarray(sum(np.ix_(*by_axis)))  # (w l)^2, summed over the axes for every combination of sines
        self._chosen = np.nonzero(squares <= _TOP_FREQUENCY**2)
        variances = np.prod(np.sqrt(2 * np.pi) * lengths / self._half) * np.exp(-squares[self._chosen] / 2)
        self._sd = np.sqrt(variances)
        self.size = len(variances)

    def __call__(self, places: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        """On (sine, place)."""
        basis = self._sd[:, None].astype(dtype)
        for column, half, own, chosen in zip(places.T, self._half, self._frequencies, self._chosen, strict=True):
            basis = basis * np.sin(own[:, None] * (column + half)).astype(dtype)[chosen]
        return basis

    def batches(self, count: int) -> list[slice]:
        step = _BATCH_VALUES // self.size
        return [slice(start, start + step) for start in range(0, max(count, 1), step)]


@dataclass(frozen=True, eq=False, repr=False)
class GaussianProcess(MarkModel):
    """transform(mark) = mean + f(place) + N(0, sd^2), where f has a squared-exponential covariance.

    Settings that are left out maximise the marginal likelihood of up to 1,000 events. The draws of f, the mean and the
    sd use every event, but take those settings as known, so they understate the uncertainty a little.

    Parameters
    ----------
    mark : str
    transform : transform, optional
    length_scale : mapping from "x", "y" and "time" to float, optional
        In the fit's units, for each axis that the events have.
    signal_to_noise : float, optional
        The standard deviation of f over that of the noise.

    Examples
    --------
    >>> from mpxr.transforms import Log
    >>> GaussianProcess("dbh", transform=Log())
    GaussianProcess('dbh', transform=Log())
    """

    _: KW_ONLY
    transform: Transform | None = None
    length_scale: Mapping[str, float] | None = None
    signal_to_noise: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checked_transform(self.transform, "GaussianProcess")
        if self.signal_to_noise is not None:
            self._set(signal_to_noise=positive(self.signal_to_noise, "GaussianProcess's signal_to_noise"))
        if self.length_scale is not None:
            if not isinstance(self.length_scale, Mapping):
                raise InputError(
                    f"GaussianProcess's length_scale maps axes to lengths, such as {{'x': 20, 'y': 20}}, not "
                    f"{self.length_scale!r}."
                )
            lengths = self.length_scale.items()
            self._set(length_scale={axis: positive(size, "GaussianProcess's length_scale") for axis, size in lengths})

    def _lengths(self, domain: Domain) -> np.ndarray:
        """On the scale of the scaled places."""
        stated = filled(self.length_scale)
        if set(stated) != set(axes_of(domain)):
            raise InputError(f"GaussianProcess's length_scale names {list(stated)}. Give {axes_of(domain)}.")
        return np.array([stated[axis] for axis in axes_of(domain)]) / _half_extents(domain)

    def _resolve(self, observed: Observed) -> Self:
        places, values = self._data(observed, self.transform)
        if len(values) < _LEAST_EVENTS or np.ptp(values) == 0:
            raise InputError(
                f"GaussianProcess needs {self.mark!r} to vary over at least {_LEAST_EVENTS} events, but it has "
                f"{len(np.unique(values))} distinct values in {len(values)}. Give the mark a kernel instead."
            )
        stated = None if self.length_scale is None else self._lengths(observed.domain)
        if stated is not None:
            _Sines(stated)  # refuses lengths that are too short
            if self.signal_to_noise is not None:
                return self
        # Events are in spatial order, so this subset is spread as they are.
        chosen = np.unique(np.linspace(0, len(values) - 1, _TUNING_EVENTS).round().astype(int))
        standardised = (values[chosen] - values.mean()) / values.std()
        lengths, ratio = _tune(places[chosen], standardised, stated, self.signal_to_noise)
        if stated is None and ratio > _NOTABLE_SIGNAL and lengths.min() < 1.001 * _SHORTEST[len(lengths)]:
            warn(
                f"{self.mark!r} varies over shorter distances than GaussianProcess can follow, so its length_scale "
                "stopped at the least allowed and the finer detail counts as noise. A kernel would follow it."
            )
        in_units = [float(f"{length:.4g}") for length in lengths * _half_extents(observed.domain)]
        learned = dict(zip(axes_of(observed.domain), in_units, strict=True))
        return self._with(length_scale=self.length_scale or learned, signal_to_noise=self.signal_to_noise or ratio)

    def _draw(self, observed: Observed, count: int, rng: np.random.Generator) -> Arrays:
        """A linear model in the sines, with a flat prior on the mean and 1 / sd on the sd: normal-inverse-gamma."""
        places, values = self._data(observed, self.transform)
        centred = values - values.mean()
        precision, projection = self._normal_equations(_Sines(self._lengths(observed.domain)), places, centred)
        root = linalg.cholesky(precision, lower=True)
        whitened = linalg.solve_triangular(root, projection, lower=True)
        squares = max(centred @ centred - whitened @ whitened, 1e-14 * centred @ centred)
        sd = np.sqrt(squares / rng.chisquare(len(values) - 1, count))
        noisy = whitened[:, None] + sd * rng.standard_normal((len(whitened), count))
        weights = linalg.solve_triangular(root, noisy, lower=True, trans="T").T
        return {"mean": values.mean() + weights[:, 0], "sd": sd, "weight": weights[:, 1:].astype(np.float32)}

    def _normal_equations(self, sines: _Sines, places: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """X'X plus the prior's precision, and X'y, for a design X of a constant and then the sines."""
        prior_precision = np.append(0, np.full(sines.size, filled(self.signal_to_noise) ** -2.0))
        precision = np.diag(prior_precision)
        projection = np.zeros(1 + sines.size)
        for rows in sines.batches(len(values)):
            design = np.vstack([np.ones(len(places[rows])), sines(places[rows])])
            precision += design @ design.T
            projection += design @ values[rows]
        return precision, projection

    def _distribution(self, parameters: Arrays, points: Points, domain: Domain) -> RegressedDistribution:
        places = scaled(points, domain)
        sines = _Sines(self._lengths(domain))
        parts = [parameters["weight"] @ sines(places[rows], np.float32) for rows in sines.batches(len(places))]
        mean = parameters["mean"][:, None] + np.hstack(parts)
        return RegressedNormal(Affine(mean), parameters["sd"][:, None], self.transform or Identity())


def _half_extents(domain: Domain) -> np.ndarray:
    return np.array([np.ptp(extent(domain, axis)) / 2 for axis in axes_of(domain)])


def _tune(
    places: np.ndarray, values: np.ndarray, lengths: np.ndarray | None, ratio: float | None
) -> tuple[np.ndarray, float]:
    """The scaled lengths and the signal-to-noise ratio, by maximum marginal likelihood where not given."""
    process = import_extra("sklearn.gaussian_process", "regression", "Gaussian process regression")
    kernels = process.kernels
    shortest = _SHORTEST[places.shape[1]]

    def regressor(start: np.ndarray, **options: object) -> "GaussianProcessRegressor":
        smooth = kernels.RBF(start, (shortest, _LONGEST) if lengths is None else "fixed")
        noise = kernels.WhiteKernel((ratio or 1.0) ** -2, "fixed" if ratio else (1e-6, 1e4))
        kernel = kernels.ConstantKernel(0.5, (1e-8, 1e4)) * (smooth + noise)
        return process.GaussianProcessRegressor(kernel, **options).fit(places, values)

    limits = import_extra("threadpoolctl", "regression", "Gaussian process regression").threadpool_limits
    # The likelihood may have a peak for each scale of variation, so the search starts from the best of several.
    starts = [np.full(places.shape[1], each) for each in np.geomspace(1.5 * shortest, 2, 6)]
    # Threads gain little at this size, stall on a busy machine, and would make the result depend on their number.
    with limits(1, "blas"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="sklearn")  # of reaching a bound, which a mark with no trend does
        if lengths is None:
            start = max(starts, key=lambda each: regressor(each, optimizer=None).log_marginal_likelihood_value_)
        else:
            start = lengths
        smooth_plus_noise = regressor(start).kernel_.k2
    return np.atleast_1d(smooth_plus_noise.k1.length_scale), float(smooth_plus_noise.k2.noise_level**-0.5)
