"""The factor by which effort and covariates scale a query at its places."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from mpxr.model.effects.surfaces import Effects

AtPlaces = Callable[[Mapping[str, np.ndarray]], np.ndarray]


@dataclass(frozen=True, eq=False)
class Gain:
    """effort x exp(the sum of the effects), of the layers that vary along these axes alone."""

    effects: Effects
    axes: tuple[str, ...]
    coefficients: np.ndarray  # (draw, column)
    with_effort: bool
    time: float | None = None  # of places that have none

    def lookups(self) -> tuple[AtPlaces, AtPlaces]:
        """Of the effects' columns, along a new first axis, and of the effort."""
        effort = self.effects.effort
        if effort and self.with_effort and set(effort.edges) <= set(self.axes):
            return self.effects.designer(self.axes), self.effects.lookup(effort)
        return self.effects.designer(self.axes), _unit_effort

    def __call__(self) -> AtPlaces:
        """A function from places on (tile, place) to the gain on (tile, draw, place), in single precision."""
        design_at, effort_at = self.lookups()
        coefficients = self.coefficients.astype(np.float32)

        def gain(patch: Mapping[str, np.ndarray]) -> np.ndarray:
            if self.time is not None:
                patch = {**patch, "time": np.full(patch["x"].shape, self.time)}
            effort = np.nan_to_num(effort_at(patch)).astype(np.float32)[:, None]
            if not coefficients.size:
                return effort
            # In place, since this is as large as the map's draws.
            values = coefficients @ design_at(patch).astype(np.float32).transpose(1, 0, 2)
            np.exp(values, out=values)
            values *= effort
            return values

        return gain


def _unit_effort(place: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.ones(next(iter(place.values())).shape)
