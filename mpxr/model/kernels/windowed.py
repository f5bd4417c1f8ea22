"""The default kernel for locations: normals of any size, cut to the window.

It is the product of up to two *parts*, "space" and "time". `windowed_part` has the equations of one.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Self

import numpy as np

from mpxr._compiled.families.field.lattice import NODE_SD
from mpxr._compiled.families.interface import Block
from mpxr._compiled.families.window import atoms as compiled
from mpxr._compiled.families.window.part import PART_COLUMNS, Part
from mpxr._compiled.families.window.smoothed import SMOOTHED_FAMILY
from mpxr._compiled.lanes import WIDTH
from mpxr._compiled.structs import Struct
from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.model.distributions.simplex import draw_dirichlet
from mpxr.model.field_lattice import MOST_NODES_ALONG, default_spacing
from mpxr.model.kernels.base import Arrays, Kernel, names_from
from mpxr.model.kernels.factor import Factor, feature_table
from mpxr.model.kernels.protocol import BoundKernel, bind
from mpxr.model.kernels.windowed_part import SCALES, PartFields, WindowedPart
from mpxr.model.observed import AXES, Observed
from mpxr.model.spec import STORED_IF_SET, filled
from mpxr.model.terms import Request, Term, product
from mpxr.model.validation import positive
from mpxr.model.window_geometry import Extent

_AXES_OF_PART = {"space": ("x", "y"), "time": ("time",)}
_FINEST_DIVISIONS = 512  # of the window or period, unless there are many thousands of events
_TAPER_FROM = 1 / 16  # of the window: finer scales get less of the prior
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Windowed(Kernel):
    """Normals in space and in time, each cut to the window or period and scaled to integrate to 1 there.

    It takes any window, has no edge effect, and its prior mean is exactly flat. Each component picks a level: flat, or
    a scale s from half the window's size down by halves, with Sigma^-1 ~ W(nu, nu s^2 I). The levels' probabilities
    are learned, under a Dirichlet prior.

    Parameters
    ----------
    variables : ["x", "y"], "time", or all three
    nu : float
        At least 1. A small value allows long, thin components.
    concentration : float
        The Dirichlet prior's weight on each of the broad scales. The fine ones get less.
    flat : float
        Its weight on the flat level.
    smallest : mapping from "space" or "time" to float, optional
        The least scale, in the fit's units. It defaults to half the precision of the coordinates, or to 1/512 of the
        window (less, for many thousands of events) if that is more. A component may be narrower than its scale.
    smoothing : mapping from "space" or "time" to float, optional
        A standard deviation that no component goes below, in any direction, in the fit's units. `fit(smoothing=...)`
        sets it.
    field : bool or float, optional
        Whether one component takes the shape of a smooth random field, as it does in the default model of places
        without times. A number is the spacing of the field's lattice, in the fit's units; True suits it to the number
        of events.

    Examples
    --------
    >>> Windowed(["x", "y"], smoothing={"space": 20})
    Windowed(['x', 'y'], smoothing={'space': 20})
    """

    variables: str | Sequence[str]
    _: KW_ONLY
    nu: float = 2.0
    concentration: float = 0.1
    flat: float = 0.5
    smallest: Mapping[str, float] | None = None
    smoothing: Mapping[str, float] | None = dataclasses.field(default=None, metadata=STORED_IF_SET)
    field: bool | float | None = dataclasses.field(default=None, metadata=STORED_IF_SET)

    _prefix = "windowed"
    _kinds = ("location",)
    _fits_any_window = True

    def __post_init__(self) -> None:
        names = set(names_from(self.variables, "Windowed"))
        if names not in ({"time"}, {"x", "y"}, set(AXES)):
            raise InputError(f"Windowed takes ['x', 'y'], 'time' or all three, not {self.variables!r}.")
        self._set(
            variables=[axis for axis in ("x", "y", "time") if axis in names],
            nu=positive(self.nu, "Windowed's nu"),
            concentration=positive(self.concentration, "Windowed's concentration"),
            flat=positive(self.flat, "Windowed's flat"),
        )
        if self.nu < 1:
            raise InputError(f"Windowed's nu={self.nu:g} gives components too thin to integrate. Use nu >= 1.")
        self._set(
            smallest=self._by_part(self.smallest, "smallest"), smoothing=self._by_part(self.smoothing, "smoothing")
        )
        if self.field is not None and self.field is not True:
            self._set(field=None if self.field is False else positive(self.field, "Windowed's field"))
        if self.field and "time" in names:
            raise InputError("A smooth field is for places without times. Leave out field=, or the events' time.")

    def _by_part(self, sizes: object, name: str) -> dict[str, float] | None:
        if sizes is None:
            return None
        if not isinstance(sizes, Mapping) or not set(sizes) <= set(self._parts):
            raise InputError(f"Windowed's {name} maps {self._parts} to scales, not {sizes!r}.")
        return {part: positive(size, f"Windowed's {name}") for part, size in sizes.items()}

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(self.variables)

    @property
    def _parts(self) -> list[str]:
        return [part for part, axes in _AXES_OF_PART.items() if axes[0] in self.variables]

    def _resolve(self, observed: Observed) -> Self:
        for part, least_sd in (self.smoothing or {}).items():
            _require_room_for(least_sd, part, observed.domain)
        smallest = {part: _default_smallest(part, observed) for part in self._parts}
        smallest |= self.smallest or {}
        return self._with(smallest=smallest, field=self.field and self._field_spacing(observed, smallest["space"]))

    def _field_spacing(self, observed: Observed, smallest: float) -> float:
        """The nodes are no narrower than any other component may be."""
        space = Extent(observed.domain, _AXES_OF_PART["space"])
        places = space.stacked({axis: observed.exact(axis) for axis in space.axes})  # the same for any seed
        spacing = default_spacing(space, places) if self.field is True else filled(self.field)
        if spacing * MOST_NODES_ALONG < space.size * (1 - _ROUNDING):
            raise InputError(
                f"Windowed's field={spacing:g} would need over {MOST_NODES_ALONG} nodes along the window. Use a "
                f"spacing of at least {space.size / MOST_NODES_ALONG:.3g}, or field=True."
            )
        return max(spacing, smallest / NODE_SD, (self.smoothing or {}).get("space", 0.0) / NODE_SD)


def _default_smallest(part: str, observed: Observed) -> float:
    """Any finer, and duplicated or heaped events would become spikes."""
    extent = Extent(observed.domain, _AXES_OF_PART[part])
    divisions_for_events = 8 * np.sqrt(observed.count) if part == "space" else observed.count / 8
    finest_share = 1 / max(_FINEST_DIVISIONS, divisions_for_events)
    precision = min(observed.resolution(axis) for axis in extent.axes)
    return max(precision / 2, extent.size * finest_share)


def _require_room_for(least_sd: float, part: str, domain: Domain) -> None:
    size = Extent(domain, _AXES_OF_PART[part]).size
    if least_sd * (1 - _ROUNDING) > SCALES[0] * size:
        whole, unit = ("window", domain.units) if part == "space" else ("period", domain.time_units)
        raise InputError(
            f"smoothing is {least_sd:g} {unit or 'units'}, over half the length of the {whole} ({size:.6g}), so the "
            f"intensity could only be flat. A plain number is in {unit or 'the same units'}: give a smaller one, or "
            "name its unit, as in '200 m' or '30 days'."
        )


@dataclass
class WindowFactor(Factor):
    """Its `hyper` starts with each part's log probabilities of the levels."""

    parts: tuple[PartFields, ...] = ()

    def inputs(self) -> list[np.ndarray]:
        return [self.features, *(part["outline"] for part in self.parts)]

    def block(self) -> tuple[Block, list[Struct]]:
        block, _ = super().block()
        parts = [
            Part(log_pi=block.hyper[_level_columns(position)], level_shares=np.zeros(WIDTH), **fields)
            for position, fields in enumerate(self.parts)
        ]
        window = compiled.Window(parts=[part.address for part in parts])
        block.extra = window.address
        return block, [window, *parts]


def _level_columns(position: int) -> slice:
    """Of a part, among the hyperparameters."""
    return slice(position * WIDTH, (position + 1) * WIDTH)


def _first_column(position: int) -> int:
    """Of a part, in an atom."""
    return compiled.FIRST_PART + position * PART_COLUMNS


@bind.register(Windowed)
class BoundWindowed(BoundKernel[Windowed]):
    takes_regions = True

    def __init__(self, spec: Windowed, domain: Domain) -> None:
        super().__init__(spec, domain)
        smoothing = spec.smoothing or {}
        self.parts = [
            WindowedPart(name, Extent(domain, _AXES_OF_PART[name]), spec.nu, smoothing.get(name, 0.0))
            for name in spec._parts
        ]

    def _least_scale(self, part: WindowedPart) -> float:
        return max(filled(self.spec.smallest)[part.name], part.least_sd) * (1 - _ROUNDING)

    def _level_prior(self, part: WindowedPart) -> np.ndarray:
        """The Dirichlet prior's weight on each scale, and then on the flat level."""
        is_allowed = SCALES * part.extent.size >= self._least_scale(part)
        # Scales far below the window's must be earned: prior mass there would only speckle the map of a small survey.
        taper = np.minimum(1, np.sqrt(SCALES / _TAPER_FROM))
        return np.append(self.spec.concentration * is_allowed * taper, self.spec.flat)

    def factors(self, observed: Observed) -> list[Factor]:
        return [self._window_factor(observed)]

    def _window_factor(self, observed: Observed) -> WindowFactor:
        coordinates: list[np.ndarray] = []
        fields = []
        for position, part in enumerate(self.parts):
            fields.append(part.compiled_fields(1 + len(coordinates), _first_column(position), self._level_prior(part)))
            coordinates += list(part.extent.to_unit(part.extent.stacked(observed.locations)).T)
        level_shares = [each["concentration"] / each["concentration"].sum() for each in fields]
        with np.errstate(divide="ignore"):
            hyper = np.log(np.concatenate(level_shares))
        atom_size = _first_column(len(self.parts))
        return WindowFactor(
            SMOOTHED_FAMILY if self.spec.smoothing else compiled.FAMILY,
            feature_table(np.ones(observed.count), *coordinates),
            atom_size,
            hyper,
            work_size=atom_size + WIDTH,
            reach_column=0,
            parts=tuple(fields),
        )

    def dims(self) -> dict[str, tuple[str, ...]]:
        dims: dict[str, tuple[str, ...]] = {}
        for part in self.parts:
            axis = f"{part.name}_axis"
            dims[f"{part.name}_mean"] = (axis,)
            dims[f"{part.name}_covariance"] = (axis, f"{axis}_2")
            dims[f"{part.name}_levels"] = ("level",)
        return dims

    def labels(self) -> dict[str, list]:
        labels = {f"{part.name}_axis{copy}": list(part.extent.axes) for part in self.parts for copy in ("", "_2")}
        return labels | {"level": [*SCALES, np.inf]}

    def read_atoms(self, rows: list[np.ndarray]) -> Arrays:
        atoms: Arrays = {}
        for position, part in enumerate(self.parts):
            atoms |= part.read_atoms(rows[0][:, _first_column(position) :])
        return atoms

    def read_hyper(self, rows: list[np.ndarray]) -> Arrays:
        return {
            f"{part.name}_levels": np.exp(rows[0][:, _level_columns(position)])
            for position, part in enumerate(self.parts)
        }

    def draw_hyper(self, count: int, rng: np.random.Generator) -> Arrays:
        return {
            f"{part.name}_levels": draw_dirichlet(np.tile(self._level_prior(part), (count, 1)), rng)
            for part in self.parts
        }

    def _draw_places(self, hyper: Arrays, count: int, rng: np.random.Generator) -> Arrays:
        """From the prior mean of the kernel, which is flat."""
        return self.domain.sample(count, rng)

    def draw_atoms(self, hyper: Arrays, count: int, rng: np.random.Generator) -> Arrays:
        places = self._draw_places(hyper, count, rng)
        atoms: Arrays = {}
        for part in self.parts:
            atoms |= part.draw_atoms(hyper[f"{part.name}_levels"], places, rng)
        return atoms

    def draw_events(self, atoms: Arrays, rng: np.random.Generator) -> Arrays:
        events: Arrays = {}
        for part in self.parts:
            events |= part.draw_events(atoms, rng)
        return events

    def terms(self, atoms: Arrays, request: Request) -> list[Term]:
        return product(*(part.terms(atoms, request) for part in self.parts))
