"""The rate of recording on places with weights, in the form that compiled code integrates:

    s(x, t) = effort(x, t) exp(beta . z(x, t))

z are the effects' columns and beta their coefficients. The places are the cells of the lattice, on each of which and on
each slab of time s is constant; or else they are background points. Arrays are on (..., place), in single precision.
"""

import itertools
from collections.abc import Iterator
from typing import NotRequired, TypedDict

import numpy as np
import shapely

from mpxr._compiled.families.window import effects as compiled
from mpxr._compiled.families.window import places as compiled_places
from mpxr._compiled.families.window import rejection
from mpxr._compiled.families.window.part import PART_COLUMNS, W00, W10, W11, X, Y
from mpxr._compiled.lanes import WIDE, WIDTH, aligned, padded
from mpxr.model.effects.background import Background
from mpxr.model.effects.bases import Effect, expanded
from mpxr.model.effects.lattice import time_slabs
from mpxr.model.effects.surfaces import Effects
from mpxr.model.effects.zooming import Selection, zoomed_to
from mpxr.model.kernels.base import Arrays
from mpxr.model.terms import Spans
from mpxr.model.window_geometry import Extent

_MOST_TRIES = 50  # to land in the window's part of a cell; the few places still outside are within a cell of it
HIDDEN_DETAIL = 4  # times that a raster may rise above its values on a lattice that is not its own


class RateFields(TypedDict):
    """What all chains share of the compiled `Effects`, which describes each field."""

    has_space: bool
    time_column: int
    coverage: np.ndarray
    effort: np.ndarray
    slabs: np.ndarray
    stride: int
    in_space: np.ndarray
    in_both: np.ndarray
    in_time: np.ndarray
    degrees: np.ndarray
    centres: np.ndarray
    columns: NotRequired[int]
    rows: NotRequired[int]
    left: NotRequired[float]
    bottom: NotRequired[float]
    cell_width: NotRequired[float]
    cell_height: NotRequired[float]
    points: NotRequired[np.ndarray]
    boxes: NotRequired[np.ndarray]
    area: NotRequired[float]
    duration: NotRequired[float]


def lattice_fields(
    effects: Effects,
    axes: tuple[str, ...],
    *,
    region: shapely.Geometry | None = None,
    spans: Spans | None = None,
    with_effort: bool = True,
) -> RateFields:
    """For the mean of s over a region and spans of time, with the effort and gaps that lie along `axes`."""
    domain, sampled = effects.domain, effects.sampled
    if region is None:
        lattice, coverage = sampled.lattice, sampled.coverage
        in_view: Selection = (...,)
    else:
        lattice, in_view = zoomed_to(sampled.lattice, region)
        coverage = lattice.coverage(region)
    slabs = sampled.slabs if spans is None else time_slabs(np.asarray(spans), effects.layers)
    source_slab = np.searchsorted(sampled.slabs[:, 0], slabs.mean(axis=1), "right") - 1

    of_maps, of_both, of_series = (_terms_along(effects, each) for each in ({"x", "y"}, {"x", "y", "time"}, {"time"}))
    in_space = _joined(effects, of_maps, sampled.coverage.shape)[in_view]
    in_both = _joined(effects, of_both, (len(sampled.slabs), *sampled.coverage.shape))
    in_both = in_both[:, source_slab if of_both else [0]][in_view].swapaxes(0, 1)
    series = [effect.design(effects.lattice_values[effect.covariate]) for effect in of_series]
    in_time = np.concatenate([np.zeros((0, len(sampled.slabs))), *series])

    effort, levels = coverage[None], np.ones(len(sampled.slabs))
    if "x" in axes:
        if with_effort:
            effort = (sampled.effort[source_slab] if len(sampled.effort) > 1 else sampled.effort)[in_view] * coverage
        effort = effort * ~np.isnan(in_space).any(axis=0)
        in_gap = np.isnan(in_both[:, :, coverage > 0]).any()
        effort = effort * ~np.isnan(in_both).any(axis=1) if in_gap else effort
    if "time" in axes:
        levels = (sampled.levels if with_effort else levels) * ~np.isnan(in_time).any(axis=0)
    peak = effort.max() or 1.0  # single precision should not have to hold the user's unit of effort
    layer = np.arange(len(slabs)) * (max(len(effort), len(in_both)) > 1)
    ends = Extent(domain, ("time",)).to_unit(slabs) if domain.clock else slabs

    stride = padded(lattice.columns) + WIDTH
    fields: RateFields = {
        "has_space": bool(domain.space),
        "time_column": _time_column(effects),
        "columns": lattice.columns,
        "rows": lattice.rows,
        "stride": stride,
        "coverage": _row_after_row(coverage, stride),
        "effort": _row_after_row(effort / peak, stride),
        "slabs": np.c_[ends, levels[source_slab] * peak, layer],
        "in_space": _row_after_row(in_space, stride),
        "in_both": _row_after_row(in_both, stride),
        "in_time": np.nan_to_num(in_time)[:, source_slab],
        "degrees": _degrees_of([*of_maps, *of_both]),
        "centres": _offsets_of([*of_maps, *of_both]),
    }
    if domain.space:
        space = Extent(domain, ("x", "y"))
        fields["left"], fields["bottom"] = space.to_unit(np.array([lattice.left, lattice.bottom]))
        fields["cell_width"] = lattice.width / space.size
        fields["cell_height"] = lattice.height / space.size
    return fields


def point_fields(effects: Effects, background: Background) -> RateFields:
    """For the mean of s over these points."""
    domain = effects.domain
    space = Extent(domain, ("x", "y"))
    points = list(space.to_unit(space.stacked(background.places)).T)
    duration = 1.0
    if "time" in background.places:
        time = Extent(domain, ("time",))
        points.append(time.to_unit(background.places["time"]))
        duration = time.measure / time.size
    starts = np.arange(0, len(background.weights), WIDE)
    sides = [end.reduceat(values, starts) for values in points[:2] for end in (np.minimum, np.maximum)]
    features = [effect.features(background.values[effect.covariate]) for effect in effects.terms]
    weights = as_places(background.weights)
    return {
        "has_space": True,
        "time_column": _time_column(effects),
        "points": as_places(np.array(points)),
        "boxes": np.transpose(sides),
        "area": space.measure / space.size**2,
        "duration": duration,
        "stride": WIDE,
        "coverage": weights,
        "effort": weights[None],
        "slabs": np.array([[0.0, 1.0, 1.0, 0.0]]),
        "in_space": as_places(np.concatenate([np.zeros((0, len(background.weights))), *features])),
        "in_both": np.zeros((1, 0, len(weights)), np.float32),
        "in_time": np.zeros((0, 1)),
        "degrees": _degrees_of(list(effects.terms)),
        "centres": _offsets_of(list(effects.terms)),
    }


def log_weights_of_points(fields: RateFields, parts: np.ndarray) -> np.ndarray:
    """The log of one atom's normals at each background point, up to a constant, from its compiled parts."""
    x, y, *time = fields["points"].astype(float)
    dx, dy = x - parts[X], y - parts[Y]
    squares = (parts[W00] * dx) ** 2 + (parts[W10] * dx + parts[W11] * dy) ** 2
    if time:
        in_time = parts[PART_COLUMNS:]
        squares += (in_time[W00] * (time[0] - in_time[X])) ** 2
    return -squares / 2


def _time_column(effects: Effects) -> int:
    if not effects.domain.clock:
        return -1
    return PART_COLUMNS if effects.domain.space else 0


def _terms_along(effects: Effects, axes: set[str]) -> list[Effect]:
    return [effect for effect in effects.terms if effects.axes_of(effect.covariate) == axes]


def _joined(effects: Effects, terms: list[Effect], shape: tuple[int, ...]) -> np.ndarray:
    """Their features on the lattice."""
    features = [effects.lattice_features[effect.covariate] for effect in terms]
    return np.concatenate([np.zeros((0, *shape), np.float32), *features])


def _degrees_of(terms: list[Effect]) -> np.ndarray:
    return np.array([degree for effect in terms for degree in effect.degrees], int)


def _offsets_of(terms: list[Effect]) -> np.ndarray:
    return np.concatenate([np.zeros(0), *(effect.offsets for effect in terms)])


def _row_after_row(grid: np.ndarray, stride: int) -> np.ndarray:
    """From (..., y, x) to (..., place)."""
    *others, rows, columns = grid.shape
    widened = np.pad(np.nan_to_num(grid), [(0, 0)] * (grid.ndim - 1) + [(0, stride - columns)])
    return as_places(widened.reshape(*others, rows * stride))


def as_places(values: np.ndarray) -> np.ndarray:
    """Padded with zeros to whole wide vectors."""
    *others, count = values.shape
    places = aligned((*others, count + -count % WIDE))
    places[..., :count] = values
    return places


def effects_struct(fields: RateFields, **of_one_chain: object) -> compiled_places.Effects:
    places, slabs = len(fields["coverage"]), len(fields["slabs"])
    layers = max(len(fields["effort"]), len(fields["in_both"]))
    return compiled_places.Effects(
        mean_rate=compiled.compiled_mean_rate.address,
        set_gains=compiled.compiled_set_gains.address,
        log2_coefficients=np.zeros(len(fields["centres"])),
        gain=aligned((len(fields["in_both"]), places)),
        slab_gain=np.ones(slabs),
        window_means=np.zeros(layers),
        footprint=aligned(places),
        runs=np.zeros((places // fields["stride"] + 1, 2)),
        expected=aligned((len(fields["in_both"]), places)),
        expected_evenly=np.zeros(layers),
        expected_in_slab=np.zeros(slabs),
        flat_parts=np.zeros(2 * PART_COLUMNS),
        slab_weights=np.zeros(slabs),
        layer_means=np.zeros(layers),
        column_sums=aligned((len(fields["centres"]), WIDE)),
        **fields,
        **of_one_chain,
    )


def mean_rates(fields: RateFields, coefficients: np.ndarray, owner: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """The mean of s under each atom, given its row of compiled parts and the draw that owns it."""
    struct = effects_struct(fields)
    rates = np.empty(len(parts))
    for run in runs_of(owner[:, None]):
        compiled.mean_rates(struct, np.array(coefficients[owner[run.start]]), parts[run], rates[run])
    return rates


def log_gains(fields: RateFields, coefficients: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """For each run of rows: beta . z on (layer, place), which is -inf where there is no effort, and on (slab,)."""
    maps = len(fields["in_space"])
    in_space = expanded(fields["in_space"], fields["degrees"][:maps])
    in_both = expanded(fields["in_both"].swapaxes(0, 1), fields["degrees"][maps:])
    is_surveyed = fields["effort"] > 0
    for run in runs_of(coefficients):
        of_places, of_time = np.split(coefficients[run.start], [len(fields["centres"])])
        of_space, of_both = np.split(of_places.astype(np.float32), [len(in_space)])
        log_gain = np.tensordot(of_space, in_space, 1) - np.float32(of_places @ fields["centres"])
        log_gain = log_gain + np.tensordot(of_both, in_both, 1)
        yield run, np.where(is_surveyed, log_gain, -np.inf), of_time @ fields["in_time"]


def highest_rates(effects: Effects, fields: RateFields, coefficients: np.ndarray) -> np.ndarray:
    """A bound on s over the window and period, for each row of coefficients."""
    sampled = effects.sampled
    effort = _row_after_row(sampled.effort, fields["stride"])
    highest = np.empty(len(coefficients))
    for run, in_space, in_time in log_gains(fields, coefficients):
        highest[run] = (effort * np.exp(in_space.astype(float))).max() * (np.exp(in_time) * sampled.levels).max()
    return highest if sampled.lattice.is_exact else highest * HIDDEN_DETAIL


def draw_on_lattice(
    effects: Effects, fields: RateFields, coefficients: np.ndarray, parts: np.ndarray, rng: np.random.Generator
) -> tuple[Arrays, np.ndarray]:
    """An event from each atom, as if s were constant on each cell, and that s; or 0 where no event was found."""
    struct, domain = effects_struct(fields), effects.domain
    drawn = np.zeros((len(parts), rejection.EVENT_COLUMNS))
    for run in runs_of(coefficients):
        rejection.draw_on_lattice(struct, np.array(coefficients[run.start]), parts[run], drawn[run], rng)
    events = {}
    if domain.space:
        events["x"], events["y"] = Extent(domain, ("x", "y")).from_unit(drawn[:, [X, Y]]).T
    if domain.clock:
        events["time"] = Extent(domain, ("time",)).from_unit(drawn[:, rejection.TIME])
    return events, drawn[:, rejection.RATE]


def draw_places(effects: Effects, fields: RateFields, coefficients: np.ndarray, rng: np.random.Generator) -> Arrays:
    """One place on the lattice for each row of coefficients, with a density in proportion to s."""
    domain, sampled = effects.domain, effects.sampled
    places = domain.sample(len(coefficients), rng)
    slabs, cells = _draw_slabs_and_cells(effects, fields, coefficients, rng)
    if "time" in places:
        places["time"] = rng.uniform(*sampled.slabs[slabs].T)
    if sampled.coverage.size > 1:
        lattice = sampled.lattice
        rows, columns = np.divmod(cells, fields["stride"])
        waiting = np.arange(len(coefficients))
        for _ in range(_MOST_TRIES):
            places["x"][waiting] = lattice.left + (columns[waiting] + rng.random(len(waiting))) * lattice.width
            places["y"][waiting] = lattice.bottom + (rows[waiting] + rng.random(len(waiting))) * lattice.height
            waiting = waiting[~domain.contains(places["x"][waiting], places["y"][waiting])]
    return places


def _draw_slabs_and_cells(
    effects: Effects, fields: RateFields, coefficients: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A slab by its total of s, and then a cell within that slab's layer."""
    layer_of_slab = fields["slabs"][:, compiled_places.LAYER].astype(int)
    effort_in_slab = np.ptp(effects.sampled.slabs, axis=1) * fields["slabs"][:, compiled_places.LEVEL]
    slabs = np.zeros(len(coefficients), int)
    cells = np.zeros(len(coefficients), int)
    for run, in_space, in_time in log_gains(fields, coefficients):
        by_cell = fields["effort"] * np.exp(in_space - in_space.max())
        by_slab = effort_in_slab * np.exp(in_time) * by_cell.sum(axis=1)[layer_of_slab]
        slabs[run] = choose(by_slab, run.stop - run.start, rng)
        layers = layer_of_slab[slabs[run]]
        for layer in np.unique(layers):
            own = run.start + np.flatnonzero(layers == layer)
            cells[own] = choose(by_cell[layer], len(own), rng)
    return slabs, cells


def runs_of(coefficients: np.ndarray) -> list[slice]:
    """Stretches of rows that share their coefficients, as the atoms of one draw do."""
    changes = 1 + np.flatnonzero((coefficients[1:] != coefficients[:-1]).any(axis=1))
    return [slice(start, stop) for start, stop in itertools.pairwise([0, *changes, len(coefficients)]) if start < stop]


def choose(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    cumulative = np.cumsum(weights, dtype=float)
    return np.searchsorted(cumulative, rng.random(count) * cumulative[-1], side="right")
