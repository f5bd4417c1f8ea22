"""A survey as a fit holds it. docs/fit-format.md is the reference."""

import functools
import json
from dataclasses import dataclass

import numpy as np
import shapely
import xarray as xr

from mpxr.domain import Domain
from mpxr.model.effects.background import Background
from mpxr.model.surveys.detection import KINDS, Sightings
from mpxr.model.surveys.pieces import Pieces

_OF_PIECES = ("sample", "x", "y", "start", "stop")
_PROBES_EACH = 100


@dataclass(frozen=True, eq=False)
class Survey:
    """Neighbours in the list of pieces are near each other."""

    domain: Domain
    kind: str  # "plots", "lines", "points", or "counts" if the events are known only to their polygons
    outlines: np.ndarray  # (sample): as the user drew them, in the working plane
    pieces: Pieces
    has_times: bool  # whether the pieces have; otherwise each stands for the whole period
    effort: np.ndarray  # (piece): the weight of its sample
    patch: np.ndarray  # (piece); all 0 if there are no patches
    values: dict[str, np.ndarray]  # (piece): each covariate, as its effect takes it
    piece_of_event: np.ndarray
    least_sds: dict[str, float]  # of a component, in "space" and perhaps in "time"
    sightings: Sightings | None = None

    @property
    def patches(self) -> int:
        """One patch alone could not differ from any other."""
        return int(self.patch.max()) + 1 if self.patch.any() else 0

    @property
    def pools(self) -> np.ndarray | None:
        """For each piece, a number that tells its patch and its step of time."""
        pairs = np.column_stack([self.patch, self.pieces.start])
        return np.unique(pairs, axis=0, return_inverse=True)[1] if self.patches else None

    @property
    def moves_events(self) -> bool:
        """Whether places are sampled. Within one patch they are summed out instead."""
        if self.kind != "counts" or not self.patches:
            return self.kind == "counts"
        polygons = self.pieces.sample
        return len(np.unique(np.column_stack([polygons, self.patch]), axis=0)) > len(np.unique(polygons))

    @functools.cached_property
    def _shares(self) -> np.ndarray:
        """Each piece's effort, times its share of the window and period."""
        pieces = self.pieces
        during = (pieces.stop - pieces.start) / self.domain.duration if self.has_times else 1.0
        return self.effort * shapely.area(pieces.ground) / self.domain.area * during

    @property
    def mean_effort(self) -> float:
        """Over the window and period."""
        return float(self._shares.sum())

    @functools.cached_property
    def points(self) -> Background:
        """The pieces as places with weights, where the mixture sees them: each at the centre of its patch.

        A slope across one patch comes from detail that no component may have. If the mixture saw it, the far tail of
        a component would take it up, and put a crowd of events where nobody looked.
        """
        places = centres_of(self.pieces, self.has_times)
        for axis in "xy" if self.patches else "":
            sums = np.bincount(self.patch, self._shares * places[axis])
            places[axis] = (sums / np.bincount(self.patch, self._shares))[self.patch]
        return Background(places, self._shares / self.mean_effort, self.values)

    @functools.cached_property
    def stand_ins(self) -> Background:
        """The distinct places of those, each weighted by the share of the domain that is nearest to it."""
        from scipy.spatial import KDTree

        places = self.points.places
        units = [self.least_sds["time" if axis == "time" else "space"] for axis in places]
        distinct = np.unique(np.column_stack(list(places.values())), axis=0)
        probes = self.domain.sample(_PROBES_EACH * len(distinct), np.random.default_rng(0))
        _, nearest = KDTree(distinct / units).query(np.column_stack([probes[axis] for axis in places]) / units)
        shares = np.bincount(nearest, minlength=len(distinct)) / len(nearest)
        return Background(dict(zip(places, distinct.T, strict=True)), shares, {})

    def to_dataset(self, key: str) -> xr.Dataset:
        arrays = {name: getattr(self.pieces, name) for name in _OF_PIECES} | {
            "effort": self.effort,
            "patch": self.patch,
        }
        arrays |= {f"value{k}": values for k, values in enumerate(self.values.values())}
        variables = {name: (f"{key}_piece", values) for name, values in arrays.items()}
        variables["piece_of_event"] = (f"{key}_record", self.piece_of_event)
        for name, shapes in (("ground", self.pieces.ground), ("outlines", self.outlines)):
            variables[name] = (f"{key}_{name}_byte", np.frombuffer(shapely.geometrycollections(shapes).wkb, np.uint8))
        if self.sightings and self.sightings.shares.size:
            variables["distance"] = (f"{key}_record", self.sightings.shares)
        return xr.Dataset(
            {f"{key}_{name}": (*each, {"long_name": f"{name} in the survey"}) for name, each in variables.items()}
        )

    def to_json(self) -> str:
        about: dict[str, object] = {"kind": self.kind, "has_times": self.has_times, "least_sds": self.least_sds}
        if self.sightings:
            function = self.sightings.function
            width = function.width if isinstance(function.width, str) else float(function.width)
            about["detection"] = [type(function).__name__, function.distance, width]
        return json.dumps(about)

    @classmethod
    def from_dataset(cls, fit: xr.Dataset, key: str, text: str, covariates: list[str], domain: Domain) -> "Survey":
        def read(name: str) -> np.ndarray:
            return fit.variables[f"{key}_{name}"].values

        def read_shapes(name: str) -> np.ndarray:
            return shapely.get_parts(shapely.from_wkb(read(name).astype(np.uint8).tobytes()))

        about, sightings = json.loads(text), None
        if "detection" in about:
            name, distance, width = about["detection"]
            shares = read("distance") if f"{key}_distance" in fit.variables else np.zeros(0)
            sightings = Sightings(KINDS[name](distance, width=width), about["kind"] == "points", shares, domain.units)
        return cls(
            domain,
            about["kind"],
            read_shapes("outlines"),
            Pieces(read_shapes("ground"), *map(read, _OF_PIECES)),
            about["has_times"],
            read("effort"),
            read("patch"),
            {name: read(f"value{k}") for k, name in enumerate(covariates)},
            read("piece_of_event"),
            about["least_sds"],
            sightings,
        )


def centres_of(pieces: Pieces, has_times: bool) -> dict[str, np.ndarray]:
    centres = {"x": pieces.x, "y": pieces.y}
    return centres | {"time": (pieces.start + pieces.stop) / 2} if has_times else centres
