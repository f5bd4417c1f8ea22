"""The rate of recording on the lattice, in the form that compiled code integrates:

    s(x, t) = effort(x, t) exp(beta . z(x, t))

z are the standardised covariates and beta their coefficients. s is constant on each cell of the lattice and each slab
of time. Grids are on (..., y, x), in single precision.
"""

import itertools
from typing import NotRequired, TypedDict

import numpy as np
import shapely

from mpxr._compiled.families.window import effects as compiled
from mpxr._compiled.families.window.part import PART_COLUMNS
from mpxr._compiled.lanes import WIDTH, padded
from mpxr.model.effects.lattice import time_slabs
from mpxr.model.effects.surfaces import Effects, lattice_design
from mpxr.model.effects.zooming import Selection, zoomed_to
from mpxr.model.kernels.base import Arrays
from mpxr.model.terms import Spans
from mpxr.model.window_geometry import Extent

_MOST_TRIES = 50  # to land in the window's part of a cell; the few places still outside are within a cell of it
_HIDDEN_DETAIL = 4  # times that a raster may rise above its values on a lattice that is not its own


class RateFields(TypedDict):
    """What all chains share of the compiled `Effects`, which describes each field."""

    has_space: bool
    time_column: int
    columns: int
    coverage: np.ndarray
    effort: np.ndarray
    slabs: np.ndarray
    in_space: np.ndarray
    in_time: np.ndarray
    prior_precision: float
    left: NotRequired[float]
    bottom: NotRequired[float]
    cell_width: NotRequired[float]
    cell_height: NotRequired[float]


def rate_fields(
    effects: Effects,
    coefficient_sd: float,
    axes: tuple[str, ...],
    *,
    region: shapely.Geometry | None = None,
    spans: Spans | None = None,
    with_effort: bool = True,
) -> RateFields:
    """For the mean of s over a region and spans of time, with only those layers that vary along `axes`."""
    domain, sampled = effects.domain, effects.sampled
    if region is None:
        lattice, coverage = sampled.lattice, sampled.coverage
        in_view: Selection = (...,)
    else:
        lattice, in_view = zoomed_to(sampled.lattice, region)
        coverage = lattice.coverage(region)
    in_space, effort = _over_space(effects, in_view, coverage, "x" in axes, with_effort)
    in_time, levels = _over_time(effects, "time" in axes, with_effort)
    peak = effort.max() or 1.0  # single precision should not have to hold the user's unit of effort

    slabs = sampled.slabs if spans is None else time_slabs(np.asarray(spans), effects.layers)
    source_slab = np.searchsorted(sampled.slabs[:, 0], slabs.mean(axis=1), "right") - 1
    layer = source_slab if len(effort) > 1 else np.zeros(len(slabs))
    ends = Extent(domain, ("time",)).to_unit(slabs) if domain.clock else slabs
    first_time_column = PART_COLUMNS if domain.space else 0

    fields: RateFields = {
        "has_space": bool(domain.space),
        "time_column": first_time_column if domain.clock else -1,
        "columns": lattice.columns,
        "coverage": _as_grid(coverage),
        "effort": _as_grid(effort / peak),
        "slabs": np.c_[ends, levels[source_slab] * peak, layer],
        "in_space": _as_grid(in_space),
        "in_time": np.nan_to_num(in_time)[:, source_slab],
        "prior_precision": coefficient_sd**-2,
    }
    if domain.space:
        space = Extent(domain, ("x", "y"))
        fields["left"], fields["bottom"] = space.to_unit(np.array([lattice.left, lattice.bottom]))
        fields["cell_width"] = lattice.width / space.size
        fields["cell_height"] = lattice.height / space.size
    return fields


def _over_space(
    effects: Effects, in_view: Selection, coverage: np.ndarray, is_counted: bool, with_effort: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The covariates, and the layers of effort times the coverage, in the cells that are in view."""
    design = lattice_design(effects, True)[in_view]
    if not is_counted:
        return np.zeros_like(design), coverage[None]
    effort = effects.sampled.effort[in_view] if with_effort else np.ones((1, *coverage.shape))
    in_gap = np.isnan(design).any(axis=0)
    return design, effort * coverage * ~in_gap


def _over_time(effects: Effects, is_counted: bool, with_effort: bool) -> tuple[np.ndarray, np.ndarray]:
    """The covariates, and the level of effort, in each slab."""
    design = lattice_design(effects, False)
    if not is_counted:
        return np.zeros_like(design), np.ones(design.shape[1])
    in_gap = np.isnan(design).any(axis=0)
    return design, (effects.sampled.levels if with_effort else 1.0) * ~in_gap


def _as_grid(values: np.ndarray) -> np.ndarray:
    """With a spare vector of zeros at the end of each row, so that vectors may run past it."""
    columns = values.shape[-1]
    padding = [(0, 0)] * (values.ndim - 1) + [(0, padded(columns) + WIDTH - columns)]
    return np.pad(np.nan_to_num(values), padding).astype(np.float32)


def effects_struct(fields: RateFields, **of_one_chain: object) -> compiled.Effects:
    count = len(fields["in_space"]) + len(fields["in_time"])
    return compiled.Effects(
        gain=np.zeros(fields["coverage"].shape),
        slab_gain=np.ones(len(fields["slabs"])),
        trial=np.zeros(count),
        noise=np.zeros(count),
        flat_parts=np.zeros(2 * PART_COLUMNS),
        **fields,
        **of_one_chain,
    )


def mean_rates(fields: RateFields, coefficients: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """The mean of s under each atom, given its row of coefficients and its row of compiled parts."""
    struct = effects_struct(fields)
    rates = np.empty(len(parts))
    for run in _runs(coefficients):
        compiled.mean_rates(struct, np.array(coefficients[run.start]), parts[run], rates[run])
    return rates


def highest_rates(effects: Effects, fields: RateFields, coefficients: np.ndarray) -> np.ndarray:
    """A bound on s over the window and period, for each row of coefficients."""
    sampled = effects.sampled
    highest = np.empty(len(coefficients))
    for run in _runs(coefficients):
        of_space, of_time = np.split(coefficients[run.start], [len(fields["in_space"])])
        in_space = np.exp(np.tensordot(of_space, fields["in_space"], 1))[:, : sampled.lattice.columns]
        in_time = np.exp(of_time @ fields["in_time"]) * sampled.levels
        highest[run] = (sampled.effort * in_space)[:, sampled.coverage > 0].max() * in_time.max()
    return highest if sampled.lattice.is_exact else highest * _HIDDEN_DETAIL


def draw_places(effects: Effects, fields: RateFields, coefficients: np.ndarray, rng: np.random.Generator) -> Arrays:
    """One place for each row of coefficients, with a density in proportion to s."""
    domain, sampled = effects.domain, effects.sampled
    places = domain.sample(len(coefficients), rng)
    slabs, cells = _draw_slabs_and_cells(effects, fields, coefficients, rng)
    if "time" in places:
        places["time"] = rng.uniform(*sampled.slabs[slabs].T)
    if sampled.coverage.size > 1:
        lattice = sampled.lattice
        rows, columns = np.divmod(cells, fields["coverage"].shape[1])
        waiting = np.arange(len(coefficients))
        for _ in range(_MOST_TRIES):
            places["x"][waiting] = lattice.left + (columns[waiting] + rng.random(len(waiting))) * lattice.width
            places["y"][waiting] = lattice.bottom + (rows[waiting] + rng.random(len(waiting))) * lattice.height
            waiting = waiting[~domain.contains(places["x"][waiting], places["y"][waiting])]
    return places


def _draw_slabs_and_cells(
    effects: Effects, fields: RateFields, coefficients: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A slab by its total of s, and then a cell within that slab's layer of effort."""
    layer_of_slab = fields["slabs"][:, compiled.LAYER].astype(int)
    effort_in_slab = np.ptp(effects.sampled.slabs, axis=1) * fields["slabs"][:, compiled.LEVEL]
    slabs = np.zeros(len(coefficients), int)
    cells = np.zeros(len(coefficients), int)
    for run in _runs(coefficients):
        of_space, of_time = np.split(coefficients[run.start], [len(fields["in_space"])])
        linear = np.tensordot(of_space.astype(np.float32), fields["in_space"], 1)
        by_cell = (fields["effort"] * np.exp(linear - linear.max())).reshape(len(fields["effort"]), -1)
        by_slab = effort_in_slab * np.exp(of_time @ fields["in_time"]) * by_cell.sum(axis=1)[layer_of_slab]
        slabs[run] = _choose(by_slab, run.stop - run.start, rng)
        layers = layer_of_slab[slabs[run]]
        for layer in np.unique(layers):
            own = run.start + np.flatnonzero(layers == layer)
            cells[own] = _choose(by_cell[layer], len(own), rng)
    return slabs, cells


def _runs(coefficients: np.ndarray) -> list[slice]:
    """Stretches of rows that share their coefficients, as the atoms of one draw do."""
    changes = 1 + np.flatnonzero((np.diff(coefficients, axis=0) != 0).any(axis=1))
    return [slice(start, stop) for start, stop in itertools.pairwise([0, *changes, len(coefficients)]) if start < stop]


def _choose(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    cumulative = np.cumsum(weights, dtype=float)
    return np.searchsorted(cumulative, rng.random(count) * cumulative[-1], side="right")
