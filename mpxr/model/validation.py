"""Checks on the numbers that a user puts in a model."""

import numbers

import numpy as np

from mpxr._errors import InputError


def finite(value: object, name: str) -> float:
    if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(value: object, name: str) -> float:
    number = finite(value, name)
    if number <= 0:
        raise InputError(f"{name}={value!r} is improper: it must be above 0.")
    return number


def whole(value: object, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def _numbers(value: object, name: str) -> np.ndarray:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be made of numbers, not {value!r}.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, not {value!r}.")
    return array


def vector(value: object, name: str, size: int | None = None) -> np.ndarray:
    """A number stands for `size` copies of itself."""
    array = _numbers(value, name)
    if array.ndim == 0:
        return np.full(size or 1, array)
    if array.ndim != 1 or size not in (None, len(array)):
        raise InputError(f"{name} has shape {array.shape}. Give {size or 'a list of'} numbers, one for each variable.")
    return array


def positive_definite(value: object, name: str, size: int | None = None) -> np.ndarray:
    """A number or a list stands for a diagonal matrix."""
    matrix = _numbers(value, name)
    if matrix.ndim < 2:
        matrix = np.diag(vector(matrix, name, size))
    size = size or len(matrix)
    if matrix.shape != (size, size):
        raise InputError(f"{name} has shape {matrix.shape}, but must be {size} x {size}: a row for each variable.")
    if not _is_positive_definite(matrix):
        raise InputError(f"{name} is improper: it must be symmetric and positive definite, not {matrix.tolist()}.")
    return (matrix + matrix.T) / 2


def _is_positive_definite(matrix: np.ndarray) -> bool:
    """Judged on the correlations, since the variables' units may differ by many orders."""
    sds = np.sqrt(np.abs(matrix.diagonal()))
    if sds.min() == 0:
        return False
    correlation = matrix / np.outer(sds, sds)
    return bool(np.allclose(correlation, correlation.T) and np.linalg.eigvalsh(correlation).min() > 0)
