"""What mpxr is measured against: a textbook collapsed Gibbs sampler in scalar Numba, and maps in plain NumPy."""

import math
import time

import numpy as np
from numba import njit
from scipy import special

# The fixed problem, for values centred on the prior mean: kappa, twice nu, alpha; and 2 Omega = I.
KAPPA, FREEDOM, ALPHA = 0.01, 8.0, 2.0
_ROOM = 1024


@njit(fastmath=True, error_model="numpy")
def _student(slot, counts, first, second, means, whiteners, constants, factor, gamma_terms):
    """The predictive density of one component, from its sums."""
    d, kappa = first.shape[1], KAPPA + counts[slot]
    determinant = 1.0
    for row in range(d):
        means[slot, row] = first[slot, row] / kappa
        for column in range(row + 1):
            entry = second[slot, row, column] - first[slot, row] * first[slot, column] / kappa + (row == column)
            entry *= 1 + 1 / kappa
            for k in range(column):
                entry -= factor[row, k] * factor[column, k]
            factor[row, column] = entry / factor[column, column] if column < row else math.sqrt(entry)
        determinant *= factor[row, row]
        whiteners[slot, row, row] = 1 / factor[row, row]
        for column in range(row):
            entry = 0.0
            for k in range(column, row):
                entry += factor[row, k] * whiteners[slot, k, column]
            whiteners[slot, row, column] = -entry / factor[row, row]
    constants[slot] = gamma_terms[counts[slot]] - math.log(determinant)


@njit(fastmath=True, inline="always")
def _count(values, event, slot, sign, counts, first, second):
    counts[slot] += sign
    for row in range(values.shape[1]):
        first[slot, row] += sign * values[event, row]
        for column in range(row + 1):
            second[slot, row, column] += sign * values[event, row] * values[event, column]


@njit(fastmath=True, error_model="numpy")
def _scan(values, labels, gamma_terms, rng):
    n, d = values.shape
    counts, first, second = np.zeros(_ROOM, np.int64), np.zeros((_ROOM, d)), np.zeros((_ROOM, d, d))
    means, whiteners, constants = np.zeros((_ROOM, d)), np.zeros((_ROOM, d, d)), np.zeros(_ROOM)
    factor, running, last = np.zeros((d, d)), np.zeros(_ROOM), labels.max() + 1
    for event in range(n):
        _count(values, event, labels[event], 1, counts, first, second)
    for slot in range(last + 1):
        _student(slot, counts, first, second, means, whiteners, constants, factor, gamma_terms)
    for event in range(n):
        _count(values, event, labels[event], -1, counts, first, second)
        _student(labels[event], counts, first, second, means, whiteners, constants, factor, gamma_terms)
        whole, offered = 0.0, False
        for slot in range(last + 1):
            if counts[slot] or not offered:
                offered |= counts[slot] == 0
                distance = 0.0
                for row in range(d):
                    score = 0.0
                    for column in range(row + 1):
                        score += whiteners[slot, row, column] * (values[event, column] - means[slot, column])
                    distance += score * score
                density = math.exp(constants[slot] - (FREEDOM + 1 + counts[slot]) / 2 * math.log(1 + distance))
                whole += density * (counts[slot] or ALPHA)
            running[slot] = whole
        target, slot = whole * rng.random(), 0
        while running[slot] < target:
            slot += 1
        labels[event] = slot
        _count(values, event, slot, 1, counts, first, second)
        _student(slot, counts, first, second, means, whiteners, constants, factor, gamma_terms)
        if slot == last:
            last += 1
            _student(last, counts, first, second, means, whiteners, constants, factor, gamma_terms)
    return counts[:last]


def plain_gibbs(values, sweeps, seed=0, labels=None):
    """The components' sizes after each sweep."""
    rng, (n, d) = np.random.default_rng(seed), values.shape
    half = (FREEDOM + 1 + np.arange(n + 1)) / 2
    gamma_terms = special.gammaln(half) - special.gammaln(half - d / 2)
    labels, kept = rng.integers(10, size=n) if labels is None else labels.astype(np.int64), []
    for _ in range(sweeps):
        counts = _scan(values, labels, gamma_terms, rng)
        labels = np.cumsum(counts > 0)[labels] - 1
        kept.append(counts[counts > 0])
    return kept


def geyer_size(trace):
    """The effective size of one chain, by the initial monotone sequence."""
    n = len(trace) // 2 * 2
    covariance = np.fft.irfft(np.abs(np.fft.rfft(trace - trace.mean(), 2 * len(trace))) ** 2)[:n]
    pairs = (covariance[::2] + covariance[1::2]) / covariance[0]
    return len(trace) / (2 * np.minimum.accumulate(pairs[: np.append(pairs > 0, False).argmin()]).sum() - 1)


def numpy_map_seconds(side, draws, atoms, rows=0, inside=1.0, joint=False):
    """For a side x side map with its mean, sd and interval, from a timed sample: the cost ignores the values.

    `rows` is the number of conditional quantities that are averaged with the atoms' weights; 0 is the intensity.
    With `joint`, each varies with the place and takes an exponential. Only the `inside` share of cells is charged for.
    """
    rng, sample = np.random.default_rng(0), 100 // (1 + rows)
    across, up = np.linspace(-3, 3, side), np.linspace(-3, 3, min(side, 1024))[:, None]
    sums, started = np.zeros((1 + rows, up.size, across.size)), time.perf_counter()
    for x, y, a, b, c in rng.uniform(0.2, 1, (sample, 5)):
        term = np.exp(-1 - (a * (across - x)) ** 2 - (b * (across - x) + c * (up - y)) ** 2)
        sums[0] += term
        for row in sums[1:]:
            row += (np.exp(-((a * across + b * up) ** 2)) if joint else a) * term
        del term  # as if it had no name, which changes how often the memory goes back to the system
    per_term = (time.perf_counter() - started) / (sample * sums[0].size)
    stack, started = rng.random((draws, 20_000)), time.perf_counter()
    stack.mean(axis=0), stack.std(axis=0), np.quantile(stack, [0.05, 0.95], axis=0)
    per_cell = (time.perf_counter() - started) / stack.shape[1]
    return inside * side**2 * (draws * atoms * per_term + max(rows, 1) * per_cell)
