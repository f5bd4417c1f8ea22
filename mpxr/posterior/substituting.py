"""Posteriors whose mixture has been changed on purpose, for estimates that integrate part of it out."""

import copy

import numpy as np

from mpxr.model.kernels.base import Arrays
from mpxr.posterior.layout import Posterior


def with_components(
    posterior: Posterior, weight: np.ndarray, atoms: list[Arrays], draws: np.ndarray | slice = slice(None)
) -> Posterior:
    """A copy for these draws, with other weights and atoms on (draw, component). The weights need not sum to 1.

    It serves to build fields from. Its `fit` is still the original, so nothing more may be read from that.
    """
    changed = copy.copy(posterior)
    changed.count = len(weight)
    changed.weight = weight
    changed.atoms = atoms
    changed.total = posterior.total[draws]
    changed.hyper = [_selected(hyper, draws) for hyper in posterior.hyper]
    changed.regressions = {mark: _selected(own, draws) for mark, own in posterior.regressions.items()}
    return changed


def some_draws(posterior: Posterior, draws: slice) -> Posterior:
    """As `with_components`, for these draws as they are."""
    return with_components(
        posterior, posterior.weight[draws], [_selected(own, draws) for own in posterior.atoms], draws
    )


def _selected(arrays: Arrays, draws: np.ndarray | slice) -> Arrays:
    return {name: values[draws] for name, values in arrays.items()}
