"""Background points: the places at which an event could have been recorded, with weights.

They take the place of the lattice. Every integral of the rate is a weighted sum over them, so whatever bias they share
with the events drops out, and the intensity that is left is relative to their own density.
"""

import functools
from dataclasses import dataclass

import numpy as np
import xarray as xr

_NEIGHBOUR = 4  # a normal whose sd is the distance to this one spreads over about 15 points


@dataclass(frozen=True, eq=False)
class Background:
    """Each array is (place). The events' own places are among them, and neighbours in the list are near each other."""

    places: dict[str, np.ndarray]
    """Working coordinates: x, y, and time unless the points stand for the whole period."""
    weights: np.ndarray
    """They sum to 1."""
    values: dict[str, np.ndarray]
    """Of each covariate, as its effect takes them."""

    @functools.cached_property
    def spacing(self) -> float:
        """The finest detail that the points can weigh."""
        from scipy.spatial import KDTree

        points = np.unique(np.c_[self.places["x"], self.places["y"]], axis=0)
        distances, _ = KDTree(points).query(points, [min(1 + _NEIGHBOUR, len(points))])
        return float(np.median(distances))

    def to_dataset(self, key: str) -> xr.Dataset:
        """As a fit stores it."""
        arrays = {axis: (values, f"working {axis}") for axis, values in self.places.items()}
        arrays["weight"] = (self.weights, "weight")
        arrays |= {f"value{k}": (values, name) for k, (name, values) in enumerate(self.values.items())}
        return xr.Dataset(
            {
                f"{key}_{name}": (f"{key}_place", values, {"long_name": f"{text} at each background point"})
                for name, (values, text) in arrays.items()
            }
        )

    @classmethod
    def from_dataset(cls, fit: xr.Dataset, key: str, axes: list[str], covariates: list[str]) -> "Background":
        places = {axis: fit[f"{key}_{axis}"].values for axis in axes}
        values = {name: fit[f"{key}_value{k}"].values for k, name in enumerate(covariates)}
        return cls(places, fit[f"{key}_weight"].values, values)
