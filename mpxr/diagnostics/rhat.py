"""R-hat and the effective sample size of draws on (chain, draw).

Each chain is split in two, and each value is replaced by the normal score of its rank. With W the mean variance within
the halves, and V the estimate of the overall variance that also counts their means,

    R-hat = sqrt(V / W)        effective size = draws / (1 + 2 sum_t rho_t)

where rho_t is the autocorrelation at lag t. Both follow Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
"""

import numpy as np
from scipy import special

_LEAST_DRAWS = 4
_NO_VARIANCE = 1e-20


def _can_be_judged(values: np.ndarray) -> bool:
    return bool(values.shape[1] >= _LEAST_DRAWS and np.isfinite(values).all() and np.ptp(values) > 0)


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """On (half chain, draw). Ties share their mean rank."""
    half = values.shape[1] // 2
    split = np.concatenate([values[:, :half], values[:, -half:]])
    _, inverse, counts = np.unique(split, return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - (counts - 1) / 2)[inverse].reshape(split.shape)
    return special.ndtri((ranks - 0.375) / (split.size + 0.25))  # Blom's plotting positions


def _variances(scores: np.ndarray) -> tuple[float, float]:
    """W and V."""
    length = scores.shape[1]
    within = scores.var(axis=1, ddof=1).mean()
    return within, within * (length - 1) / length + scores.mean(axis=1).var(ddof=1)


def _plain_rhat(values: np.ndarray) -> float:
    within, overall = _variances(_normal_scores(values))
    if within > _NO_VARIANCE:
        return float(np.sqrt(overall / within))
    return np.inf if overall > _NO_VARIANCE else 1.0


def rhat(values: np.ndarray) -> float:
    """The larger of the bulk and the folded R-hat. NaN if the draws are too few, constant, or not all finite."""
    if not _can_be_judged(values):
        return np.nan
    folded = np.abs(values - np.median(values))
    return max(_plain_rhat(values), _plain_rhat(folded))


def effective_size(values: np.ndarray) -> float:
    """The bulk effective sample size, by Geyer's initial monotone sequence. NaN where R-hat is."""
    if not _can_be_judged(values):
        return np.nan
    scores = _normal_scores(values)
    length = scores.shape[1]
    correlations = _autocorrelations(scores)
    pairs = correlations[: length - length % 2].reshape(-1, 2).sum(axis=1)
    positive_pairs = pairs[: np.argmax(np.append(pairs, 0) <= 0)]
    autocorrelation_time = 2 * np.minimum.accumulate(positive_pairs).sum() - 1
    return scores.size / max(autocorrelation_time, 1 / np.log10(scores.size))


def _autocorrelations(scores: np.ndarray) -> np.ndarray:
    """At each lag, over all the chains."""
    within, overall = _variances(scores)
    length = scores.shape[1]
    spectrum = np.abs(np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)) ** 2
    autocovariances = np.fft.irfft(spectrum)[:, :length].mean(axis=0) / length
    correlations = 1 - (within - autocovariances) / overall
    correlations[0] = 1
    return correlations
