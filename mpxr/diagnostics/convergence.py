"""R-hat and effective sample sizes, of quantities that do not depend on how components are labelled.

Both are rank-normalised and split, after Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
"""

import numpy as np
import xarray as xr
from scipy import special

from mpxr.evaluate.fields import IntensityField
from mpxr.evaluate.tiling import evaluate_block
from mpxr.events import working_places
from mpxr.model.observed import hilbert_order
from mpxr.model.terms import Request
from mpxr.posterior.layout import Posterior

PROBES = 12
_LEAST_DRAWS = 8
_MOST_DRAWS = 500  # for each chain, in the check that ends a fit


def monitored(posterior: Posterior) -> dict[str, np.ndarray]:
    """Each quantity's draws on (chain, draw). The probes are events spread evenly through the pattern."""
    axes, sizes = posterior.domain.axes, posterior.read("component_size")
    places = working_places(posterior.events, axes)
    order = hilbert_order(places["x"], places["y"]) if "x" in axes else np.argsort(places["time"], kind="stable")
    probes = np.unique(order[((np.arange(PROBES) + 0.5) * len(order) / PROBES).astype(int)])
    points = {axis: values[probes] for axis, values in places.items()}
    field = IntensityField(posterior, Request(axes))
    intensity = evaluate_block(field, slice(0, 1), points, np.ones(len(probes), bool), None, True, np.float64)[:, 0]
    quantities = {name: posterior.read(name) for name in ("total_intensity", "alpha", "n_components")}
    quantities["entropy"] = special.entr(sizes / np.maximum(sizes.sum(axis=1, keepdims=True), 1)).sum(axis=1)
    for k, column in enumerate(posterior.effects.columns if posterior.effects else ()):
        quantities[f"coefficient of {column.label}"] = posterior.read("coefficient")[:, k]
    quantities |= {f"intensity at event {event}": values for event, values in zip(probes, intensity.T, strict=True)}
    return {name: values.reshape(posterior.sample_sizes.get("chain", 1), -1) for name, values in quantities.items()}


def is_decisive(quantity: str) -> bool:
    """Verdicts rest on what users take from a fit. The number of components may wander while the map stands still."""
    return quantity.startswith(("intensity", "coefficient"))


def worst_rhat(fit: xr.Dataset) -> tuple[float, str]:
    """Of the decisive quantities. Too few draws count as not converged."""
    if fit.sizes["draw"] < _LEAST_DRAWS:
        return np.inf, f"only {fit.sizes['draw']} draws in a chain"
    step = -(-fit.sizes["draw"] // _MOST_DRAWS)
    quantities = monitored(Posterior(fit.isel(draw=slice(None, None, step))))
    return max(
        (np.nan_to_num(rhat(values), nan=1.0), f"the {name}")
        for name, values in quantities.items()
        if is_decisive(name)
    )


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Each chain split in two, with values replaced by the normal scores of their ranks."""
    half = values.shape[1] // 2
    split = np.concatenate([values[:, :half], values[:, values.shape[1] - half :]])
    _, inverse, counts = np.unique(split, return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - (counts - 1) / 2)[inverse].reshape(split.shape)
    return special.ndtri((ranks - 0.375) / (split.size + 0.25))


def _variances(scores: np.ndarray) -> tuple[float, float]:
    within, length = scores.var(axis=1, ddof=1).mean(), scores.shape[1]
    return within, within * (length - 1) / length + scores.mean(axis=1).var(ddof=1)


def rhat(values: np.ndarray) -> float:
    """The larger of the bulk and the folded R-hat; NaN for a constant, or for too few draws."""
    if values.shape[1] < 4 or np.ptp(values) == 0:
        return np.nan
    pairs = (_variances(_normal_scores(each)) for each in (values, np.abs(values - np.median(values))))
    return max(
        float(np.sqrt(overall / within)) if within > 1e-20 else (np.inf if overall > 1e-20 else 1.0)
        for within, overall in pairs
    )


def effective_size(values: np.ndarray) -> float:
    """The bulk effective sample size, by Geyer's initial monotone sequence."""
    if values.shape[1] < 4 or np.ptp(values) == 0:
        return np.nan
    scores = _normal_scores(values)
    (within, overall), length = _variances(scores), scores.shape[1]
    spectrum = np.abs(np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)) ** 2
    correlation = 1 - (within - np.fft.irfft(spectrum)[:, :length].mean(axis=0) / length) / overall
    correlation[0] = 1
    pairs = correlation[: length - length % 2].reshape(-1, 2).sum(axis=1)
    positive = pairs[: np.argmax(np.append(pairs, 0) <= 0)]
    return scores.size / max(2 * np.minimum.accumulate(positive).sum() - 1, 1 / np.log10(scores.size))
