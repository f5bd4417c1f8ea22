"""The factor by which effort and covariates scale a query at its places."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from mpxr.model.effects.surfaces import Effects


@dataclass(frozen=True, eq=False)
class Gain:
    """effort x exp(coefficients . covariates), of the layers that vary along these axes alone."""

    effects: Effects
    axes: tuple[str, ...]
    coefficients: np.ndarray
    with_effort: bool

    def lookups(self) -> tuple[Callable, Callable]:
        effort = self.effects.effort
        if effort and self.with_effort and set(effort.edges) <= set(self.axes):
            return self.effects.designer(self.axes), self.effects.lookup(effort)
        return self.effects.designer(self.axes), lambda place: np.ones(next(iter(place.values())).shape)

    def __call__(self) -> Callable[[Mapping[str, np.ndarray]], np.ndarray]:
        (design_at, effort_at), coefficients = self.lookups(), self.coefficients.astype(np.float32)

        def gain(patch: Mapping[str, np.ndarray]) -> np.ndarray:
            effort = np.nan_to_num(effort_at(patch)).astype(np.float32)[:, None]
            if not coefficients.size:
                return effort
            linear = coefficients @ design_at(patch).astype(np.float32).transpose(1, 0, 2)
            return np.multiply(np.exp(linear, out=linear), effort, out=linear)

        return gain
