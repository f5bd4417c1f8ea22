"""The default kernel for locations: normals of any size, cut to the window."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from mpxr._compiled.families.window import atoms as compiled
from mpxr._compiled.families.window.levels import FLAT
from mpxr._compiled.families.window.part import LEAST_MASS, LOG_PART_MASS, PART_COLUMNS, Part
from mpxr._compiled.families.window.smoothed import SMOOTHED_FAMILY
from mpxr._compiled.lanes import WIDTH
from mpxr._compiled.structs import Struct
from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.model.distributions.gaussian import Gaussian, edges_of
from mpxr.model.distributions.matrices import factorise, invert_lower, times_transpose
from mpxr.model.kernels.base import Arrays, Factor, Kernel, feature_table, names_from
from mpxr.model.kernels.categorical import draw_category, draw_dirichlet
from mpxr.model.observed import AXES, Observed
from mpxr.model.priors import wishart_roots
from mpxr.model.smoothing import is_above_floor, share_above_floor
from mpxr.model.spec import STORED_IF_SET
from mpxr.model.terms import Affine, Coordinate, Request, Term, Within, constant, product, variable
from mpxr.model.validation import positive
from mpxr.model.window_geometry import Extent, crossings

# The standard deviation at each level, as a share of the window's longer side or of the period.
SCALES = 0.5 ** np.arange(1, FLAT + 1)
_FLAT_SCALE = 1e4  # queries treat the flat atom as a normal this wide, which is flat within 1e-8


@dataclass
class WindowFactor(Factor):
    parts: tuple[dict[str, Any], ...] = ()

    def inputs(self) -> list[np.ndarray]:
        return [self.features, *(part["outline"] for part in self.parts)]

    def block(self) -> tuple[Struct, list[Struct]]:
        block, _ = super().block()
        parts = [
            Part(log_pi=block.hyper[k * WIDTH : (k + 1) * WIDTH], level_shares=np.zeros(WIDTH), **fields)
            for k, fields in enumerate(self.parts)
        ]
        window = compiled.Window(parts=[part.address for part in parts])
        block.extra = window.address
        return block, [window, *parts]


@dataclass(frozen=True, eq=False, repr=False)
class Windowed(Kernel):
    """Normals in space and in time, each cut to the window or period and scaled to integrate to 1 there.

    It takes any window, has no edge effect, and its prior mean is exactly flat. Each component picks a level: flat, or
    a scale s from half the window's size down by halves, with Sigma^-1 ~ W(nu, nu s^2 I). The levels' probabilities
    are learned, under a Dirichlet prior that gives `concentration` to each of the broad scales, less to the fine ones,
    and `flat` to the flat level. A small `nu` allows long, thin components. `smallest` maps "space" and "time" to the
    least scale, in the fit's units; it defaults to half the precision of the coordinates, or to 1/512 of the window
    (less, for many thousands of events) if that is more. A component may be narrower than its scale. `smoothing`
    maps the same names to a standard deviation that none goes below, in any direction; `fit(smoothing=...)` sets it.
    """

    variables: Any
    _: KW_ONLY
    nu: float = 2.0
    concentration: float = 0.1
    flat: float = 0.5
    smallest: Any = None
    smoothing: Any = field(default=None, metadata=STORED_IF_SET)

    _prefix = "windowed"
    _kinds = ("location",)
    _takes_regions = True
    _fits_any_window = True

    def __post_init__(self) -> None:
        names = set(names_from(self.variables, "Windowed"))
        if names not in ({"time"}, {"x", "y"}, set(AXES)):
            raise InputError(f"Windowed takes ['x', 'y'], 'time' or all three, not {self.variables!r}.")
        self._set(variables=[axis for axis in ("x", "y", "time") if axis in names])
        self._set(
            **{name: positive(getattr(self, name), f"Windowed's {name}") for name in ("nu", "concentration", "flat")}
        )
        if self.nu < 1:
            raise InputError(f"Windowed's nu={self.nu:g} gives components too thin to integrate. Use nu >= 1.")
        for name in ("smallest", "smoothing"):
            sizes = getattr(self, name)
            if sizes is None:
                continue
            if not isinstance(sizes, Mapping) or not set(sizes) <= set(self._parts):
                raise InputError(f"Windowed's {name} maps {list(self._parts)} to scales, not {sizes!r}.")
            self._set(**{name: {part: positive(size, f"Windowed's {name}") for part, size in sizes.items()}})

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(self.variables)

    @property
    def _parts(self) -> dict[str, tuple[str, ...]]:
        return {part: axes for part, axes in (("space", ("x", "y")), ("time", ("time",))) if axes[0] in self.variables}

    def _extents(self, domain: Domain) -> dict[str, Extent]:
        return {part: Extent(domain, axes) for part, axes in self._parts.items()}

    def _least_sd(self, part: str) -> float:
        return (self.smoothing or {}).get(part, 0.0)

    def _resolve(self, observed: Observed) -> "Windowed":
        for part, extent in self._extents(observed.domain).items():
            if self._least_sd(part) > SCALES[0] * extent.size * (1 + 1e-9):
                domain = observed.domain
                whole, unit = ("window", domain.units) if part == "space" else ("period", domain.time_units)
                raise InputError(
                    f"smoothing is {self._least_sd(part):g} {unit or 'units'}, over half the length of the {whole} "
                    f"({extent.size:.6g}), so the intensity could only be flat. A plain number is in "
                    f"{unit or 'the same units'}: give a smaller one, or name its unit, as in '200 m' or '30 days'."
                )
        # Any finer, and duplicated or heaped events would become spikes that fall between the cells of a map.
        finest = {"space": 1 / max(512, 8 * np.sqrt(observed.count)), "time": 1 / max(512, observed.count / 8)}
        smallest = {
            part: max(min(map(observed.resolution, extent.axes)) / 2, extent.size * finest[part])
            for part, extent in self._extents(observed.domain).items()
        }
        return self._with(smallest=smallest | (self.smallest or {}))

    def _level_prior(self, part: str, extent: Extent) -> np.ndarray:
        allowed = SCALES * extent.size >= max(self.smallest[part], self._least_sd(part)) * (1 - 1e-9)
        # Scales far below the window's must be earned: prior mass there would only speckle the map of a small survey.
        return np.append(self.concentration * allowed * np.minimum(1, np.sqrt(16 * SCALES)), self.flat)

    def _factors(self, observed: Observed) -> list[Factor]:
        rows: list[np.ndarray] = []
        parts, psi = [], 2 * self.nu * np.append(SCALES, 1.0) ** 2
        for k, (part, extent) in enumerate(self._extents(observed.domain).items()):
            least_variance, kept = (self._least_sd(part) / extent.size) ** 2, np.ones(WIDTH)
            if least_variance:
                allowed = np.flatnonzero(self._level_prior(part, extent)[:FLAT])
                kept[allowed] = share_above_floor(2 * self.nu, len(extent.axes), psi[allowed] / least_variance)
            parts.append(
                {
                    "d": len(extent.axes),
                    "row": 1 + len(rows),
                    "column": compiled.FIRST_PART + k * PART_COLUMNS,
                    "log_measure": np.log(extent.measure / extent.size ** len(extent.axes)),
                    "outline": extent.unit_outline(),
                    "clearance": extent.unit_clearance(),
                    "freedom": 2 * self.nu,
                    "psi": psi,
                    "log_psi": np.log(psi),
                    "concentration": self._level_prior(part, extent),
                    "least_variance": least_variance,
                    "log_kept": np.log(kept),
                }
            )
            rows += list(extent.to_unit(np.stack([observed.locations[axis] for axis in extent.axes], axis=-1)).T)
        with np.errstate(divide="ignore"):
            hyper = np.log(np.concatenate([each["concentration"] / each["concentration"].sum() for each in parts]))
        size = compiled.FIRST_PART + len(parts) * PART_COLUMNS
        features = feature_table(np.ones(observed.count), *rows)
        family = SMOOTHED_FAMILY if self.smoothing else compiled.FAMILY
        return [WindowFactor(family, features, size, hyper, work_size=size + WIDTH, reach_column=0, parts=tuple(parts))]

    def _dims(self) -> dict[str, tuple[str, ...]]:
        dims: dict[str, tuple[str, ...]] = {}
        for part in self._parts:
            axis = f"{part}_axis"
            dims |= {f"{part}_mean": (axis,), f"{part}_covariance": (axis, f"{axis}_2"), f"{part}_levels": ("level",)}
        return dims

    def _labels(self) -> dict[str, list]:
        labels = {f"{part}_axis{copy}": list(axes) for part, axes in self._parts.items() for copy in ("", "_2")}
        return labels | {"level": [*SCALES, np.inf]}

    def _read_atoms(self, atoms: list[np.ndarray], domain: Domain) -> Arrays:
        named: Arrays = {}
        for k, (part, extent) in enumerate(self._extents(domain).items()):
            rows, d = atoms[0][:, compiled.FIRST_PART + k * PART_COLUMNS :], len(extent.axes)
            flat = rows[:, 2] == 0
            whitener = np.where(flat[:, None, None], np.eye(d), rows[:, [[2, 2], [3, 4]]][:, :d, :d])
            root = invert_lower(whitener) * extent.size
            named |= _part_arrays(part, extent.from_unit(rows[:, :d]), root, np.exp(rows[:, LOG_PART_MASS]), flat)
        return named

    def _read_hyper(self, hyper: list[np.ndarray]) -> Arrays:
        return {
            f"{part}_levels": np.exp(hyper[0][:, k * WIDTH : (k + 1) * WIDTH]) for k, part in enumerate(self._parts)
        }

    def _draw_hyper(self, count: int, domain: Domain, rng: np.random.Generator) -> Arrays:
        return {
            f"{part}_levels": draw_dirichlet(np.tile(self._level_prior(part, extent), (count, 1)), rng)
            for part, extent in self._extents(domain).items()
        }

    def _places(self, hyper: Arrays, count: int, domain: Domain, rng: np.random.Generator) -> Arrays:
        return domain.sample(count, rng)

    def _draw_atoms(self, hyper: Arrays, count: int, domain: Domain, rng: np.random.Generator) -> Arrays:
        """A uniform place, and a mean drawn about it: the base measure's tilt by the mass in the window."""
        named: Arrays = {}
        places = self._places(hyper, count, domain, rng)
        for part, extent in self._extents(domain).items():
            d, level = len(extent.axes), draw_category(hyper[f"{part}_levels"], rng)
            scale = np.append(SCALES, 1.0)[level] * extent.size * np.sqrt(2 * self.nu)
            root = invert_lower(wishart_roots(np.full(count, self.nu), np.eye(d), rng)) * scale[:, None, None]
            while self._least_sd(part) and (low := ~is_above_floor(root, self._least_sd(part))).any():
                again = wishart_roots(np.full(low.sum(), self.nu), np.eye(d), rng)
                root[low] = invert_lower(again) * scale[low, None, None]
            mean = np.stack([places[axis] for axis in extent.axes], axis=-1)
            mean += np.einsum("nab,nb->na", root, rng.standard_normal((count, d)))
            mass = extent.mass(Gaussian.of(extent.axes, mean, times_transpose(root)))
            # The few atoms that the sampler's prior leaves out would not integrate well here either.
            volume = np.prod(np.sqrt(2 * np.pi) * root.diagonal(axis1=1, axis2=2), axis=1)
            flat = (level == FLAT) | (mass <= LEAST_MASS * np.minimum(1, extent.measure / volume))
            named |= _part_arrays(part, np.where(flat[:, None], extent.centre, mean), root, mass, flat)
        return named

    def _draw_events(self, atoms: Arrays, domain: Domain, rng: np.random.Generator) -> Arrays:
        events: Arrays = {}
        for part, extent in self._extents(domain).items():
            mean, covariance, _ = _widened(atoms, part, extent)
            events |= dict(zip(extent.axes, extent.draw_inside(mean, factorise(covariance), rng).T, strict=True))
        return events

    def _terms(self, atoms: Arrays, request: Request, domain: Domain) -> list[Term]:
        return product(*(_part_terms(atoms, part, extent, request) for part, extent in self._extents(domain).items()))


def _part_arrays(part: str, mean: np.ndarray, root: np.ndarray, mass: np.ndarray, flat: np.ndarray) -> Arrays:
    """A flat atom is stored with infinite variances."""
    covariance = np.where(flat[:, None, None], np.diag(np.full(root.shape[-1], np.inf)), times_transpose(root))
    return {f"{part}_mean": mean, f"{part}_covariance": covariance, f"{part}_mass": np.where(flat, 1.0, mass)}


def _widened(atoms: Arrays, part: str, extent: Extent) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mean, covariance and mass in the window, with a very wide normal for each flat atom."""
    covariance, wide = atoms[f"{part}_covariance"], (_FLAT_SCALE * extent.size) ** 2
    flat_mass = extent.measure / (2 * np.pi * wide) ** (len(extent.axes) / 2)
    mass = np.where(np.isinf(covariance[..., 0, 0]), flat_mass, atoms[f"{part}_mass"])
    return atoms[f"{part}_mean"], np.where(np.isinf(covariance), wide, covariance), mass


def _part_terms(atoms: Arrays, part: str, extent: Extent, request: Request) -> list[Term]:
    at = [axis for axis in extent.axes if axis in request.at]
    during = request.given.get("time") if part == "time" else None
    region = request.region if part == "space" else None
    if not at and during is None and region is None:
        return [Term()]
    mean, covariance, mass = _widened(atoms, part, extent)
    gaussian, term = Gaussian.of(extent.axes, mean, covariance), Term(Affine(-np.log(mass)))
    if isinstance(during, Within):
        return [term * constant(extent.mass(gaussian, during.spans))]
    if not at:
        return [term * constant(gaussian.polygon_mass(edges_of(region)))]
    for axis in at:
        term *= gaussian.density(axis, variable(Coordinate(axis)))
        gaussian = gaussian.given(axis, variable(Coordinate(axis)))
    if not gaussian.means:
        return [term]
    (across,) = gaussian.means
    pairs = crossings(extent.domain.window, at[0])
    return [term * gaussian.mass(across, variable(enter), variable(leave)) for enter, leave in pairs]
