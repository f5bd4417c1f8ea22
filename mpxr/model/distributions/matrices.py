"""Long stacks of tiny matrices, on (matrix, row, column).

LAPACK and `@` pay a call for each matrix. These work an entry at a time, and keep each entry's values side by side.
"""

import numpy as np


def zero_stack(count: int, d: int) -> np.ndarray:
    return np.zeros((d, d, count)).transpose(2, 0, 1)


def factorise(matrices: np.ndarray) -> np.ndarray:
    """Cholesky factors, untroubled by nearly singular matrices."""
    factors = zero_stack(*matrices.shape[:2])
    for a in range(matrices.shape[-1]):
        for b in range(a + 1):
            rest = matrices[:, a, b] - _dots(factors[:, a, :b], factors[:, b, :b])
            if a == b:
                factors[:, a, a] = np.sqrt(np.maximum(rest, 1e-14 * matrices[:, a, a]))
            else:
                factors[:, a, b] = rest / factors[:, b, b]
    return factors


def invert_lower(factors: np.ndarray) -> np.ndarray:
    inverses = zero_stack(*factors.shape[:2])
    for a in range(factors.shape[-1]):
        inverses[:, a, a] = 1 / factors[:, a, a]
        for b in range(a):
            inverses[:, a, b] = -_dots(factors[:, a, b:a], inverses[:, b:a, b]) * inverses[:, a, a]
    return inverses


def times_transpose(lower: np.ndarray) -> np.ndarray:
    """L L', for lower-triangular L."""
    products = zero_stack(*lower.shape[:2])
    for a in range(lower.shape[-1]):
        for b in range(a + 1):
            products[:, a, b] = products[:, b, a] = _dots(lower[:, a, : b + 1], lower[:, b, : b + 1])
    return products


def lower_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Of lower-triangular matrices. `right` may be a single one."""
    right = np.broadcast_to(right, left.shape)
    products = zero_stack(*left.shape[:2])
    for a in range(left.shape[-1]):
        for b in range(a + 1):
            products[:, a, b] = _dots(left[:, a, b : a + 1], right[:, b : a + 1, b])
    return products


def times_vector(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("nab,nb->na", matrices, vectors)


def normal_volume(factors: np.ndarray) -> np.ndarray:
    """1 / the peak density of a normal, from its covariance's Cholesky factor."""
    return np.prod(np.sqrt(2 * np.pi) * factors.diagonal(axis1=1, axis2=2), axis=1)


def _dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Of each pair of rows, which may be empty."""
    dots = left[:, 0] * right[:, 0] if left.shape[1] else np.zeros(1)
    for k in range(1, left.shape[1]):
        dots += left[:, k] * right[:, k]
    return dots
