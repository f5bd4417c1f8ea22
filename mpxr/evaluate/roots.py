"""Where increasing functions reach 0, for a whole array of them at once, each within a bracket."""

from collections.abc import Callable

import numpy as np

_MOST_STEPS = 100
Increasing = Callable[[np.ndarray], np.ndarray]


def least_count(function: Increasing, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The least whole number at which each is at least 0, by bisection."""
    for _ in range(_MOST_STEPS):
        if not (low < high).any():
            break
        middle = np.floor((low + high) / 2)
        is_reached = function(middle) >= 0
        low = np.where(is_reached, low, np.minimum(middle + 1, high))
        high = np.where(is_reached, middle, high)
    return high


def find_root(function: Increasing, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """By false position with the Illinois rule, which halves the value at an end that has not moved."""
    old, at_old = low, function(low)
    new, at_new = high, function(high)
    tolerance = 1e-7 * np.minimum(np.abs(at_old), np.abs(at_new)) + 1e-13
    for _ in range(_MOST_STEPS):
        is_unsettled = np.abs(at_new) > tolerance
        if not is_unsettled.any():
            break
        tried = np.where(is_unsettled & (at_new != at_old), new - at_new * (new - old) / (at_new - at_old), new)
        at_tried = function(tried)
        has_crossed = at_tried * at_new < 0
        old = np.where(has_crossed, new, old)
        at_old = np.where(has_crossed, at_new, at_old / 2)
        new, at_new = tried, at_tried
    return new
