"""The windowed family: an atom's density, and its moves. The package gives the model.

Each move puts a trial atom in `block.work`. With A the mass in the window and n members, it is accepted with the ratio

    (the ratio if the window cut nothing off) * (A / A_trial)^(n - 1)

features  present (always 1), x and y if there is space, time if there is time
atom      the box it reaches, log normaliser, log A, the part of log A due to effort and covariates (see `effects`),
          the number of members at its last update, and each part's gaussian (see `part`)
hyper     each part's log pi (see `levels`)
"""

import math

from numpy.random import Generator

from mpxr._compiled.arrays import Floats, Indices, Integers, Table
from mpxr._compiled.families.interface import (
    BOTTOM,
    BOX_SIDES,
    DRAW,
    LEFT,
    RIGHT,
    SKETCH,
    TOP,
    WEIGH,
    Block,
    Family,
    call_log_density,
    call_propose,
    call_update,
    call_update_hyper,
)
from mpxr._compiled.families.window.levels import draw_own_level, log_evidence, pick_level
from mpxr._compiled.families.window.part import (
    LOG_PART_MASS,
    W00,
    W10,
    W11,
    Moments,
    Part,
    X,
    Y,
    clearance_at,
    is_flat,
    log_likelihood,
    log_peak,
    measure_mass,
    moments_of,
    part_at,
    variances,
)
from mpxr._compiled.families.window.proposals import draw_conjugate, log_natural_prior, random_walk_step
from mpxr._compiled.jit import caller, helper, implements, inlined, pasted
from mpxr._compiled.lanes import WIDTH, load, store
from mpxr._compiled.structs import Struct, pointer_to
from mpxr._compiled.variates import OVERRELAX_FROM, log_dirichlet, log_uniform, uniform

LOG_NORMALISER, LOG_MASS, LOG_MEAN_RATE, MEMBERS, FIRST_PART = range(BOX_SIDES, BOX_SIDES + 5)
_REACH = 5.0  # standard deviations

# A component counts as cut by the window if it has this many members, and they lie this near the boundary.
_CUT_FROM = 5.0
_CUT_WITHIN = 6.0  # the squared distance from their mean, over their variance
# The shares of updates that are overrelaxed.
_OVERRELAXED_IF_CLEAR, _OVERRELAXED_IF_CUT = 0.9, 0.3
# Random-walk steps for a component that is cut. Beside a large one's events, more of them cost little.
_LEAST_STEPS, _MOST_STEPS = 2, 30
_EVENTS_A_STEP = 200


class Window(Struct):
    parts: Integers  # their addresses
    # The addresses of an `effects.Effects` and of its function; both are 0 with no effort or covariates.
    effects: int
    log_mean_rate: int


window_at = pointer_to(Window)


@caller
def call_log_mean_rate(address: int, effects: int, gaussians: Floats) -> float:
    """What effort and covariates add to the log mass of an atom with these parts."""


@implements(call_log_density)
def window_log_density(block: Block, slots: Indices, features: Table, first: int, out: Table) -> None:
    atoms = block.atoms
    normalisers = 1.0  # an atom has one for all its parts, which the first adds
    for address in window_at(block.extra).parts:
        part = part_at(address)
        column = part.column
        xs = load(features, (part.row, first))
        ys = load(features, (part.row + part.d - 1, first))
        for k in range(slots.size):
            atom = atoms[slots[k]]
            gaussian = atom[column:]
            dx = xs - gaussian[X]
            u = gaussian[W00] * dx
            v = gaussian[W10] * dx + gaussian[W11] * (ys - gaussian[Y])
            store(out, (k, 0), load(out, (k, 0)) + normalisers * atom[LOG_NORMALISER] - 0.5 * (u * u + v * v))
        normalisers = 0.0


@inlined
def _set_reach(atom: Floats) -> None:
    """The box round the first part. Less mass in the window raises the density there, so the box grows."""
    gaussian = atom[FIRST_PART:]
    half_width = half_height = math.inf
    if not is_flat(gaussian):
        of_x, of_y = variances(gaussian)
        squared_reach = _REACH**2 - 2.0 * gaussian[LOG_PART_MASS]
        half_width = math.sqrt(squared_reach * of_x)
        half_height = math.sqrt(squared_reach * of_y)
    atom[LEFT] = gaussian[X] - half_width
    atom[RIGHT] = gaussian[X] + half_width
    atom[BOTTOM] = gaussian[Y] - half_height
    atom[TOP] = gaussian[Y] + half_height


@helper
def _complete(block: Block, atom: Floats, is_sketch: bool) -> bool:
    """Derive the rest of an atom from its parts, and say whether the prior allows it."""
    window = window_at(block.extra)
    log_mean_rate = 0.0
    if window.effects and not is_sketch:
        log_mean_rate = call_log_mean_rate(window.log_mean_rate, window.effects, atom[FIRST_PART:])
    log_mass = log_mean_rate
    log_peaks = 0.0
    for address in window.parts:
        part = part_at(address)
        log_mass += atom[part.column + LOG_PART_MASS]
        log_peaks += log_peak(part, atom[part.column :])
    atom[LOG_MEAN_RATE] = log_mean_rate
    atom[LOG_MASS] = log_mass
    atom[LOG_NORMALISER] = log_peaks - log_mass
    _set_reach(atom)
    return log_mean_rate > -math.inf


@helper
def propose_conjugate(part: Part, moments: Moments, keeps: bool, gaussian: Floats, rng: Generator) -> float:
    """Draw the part as if the window cut nothing off, unless it `keeps` its values. Returns the log weight for that."""
    log_weight = log_evidence(part, moments)
    if not keeps:
        draw_conjugate(part, moments, pick_level(part, rng), False, gaussian, rng)
    return log_weight


@pasted
def cut_to_window(block: Block, atom: Floats, size: int, mode: int, log_weight: float) -> float:
    """Finish a proposal whose parts are in place, and correct its log weight for the mass in the window."""
    if mode != WEIGH and not _complete(block, atom, mode == SKETCH):
        return -math.inf
    return log_weight - (size - 1) * atom[LOG_MASS]


@implements(call_propose)
def window_propose(block: Block, slot: int, members: Indices, mode: int, rng: Generator) -> float:
    atom = block.atoms[slot]
    log_weight = 0.0
    for address in window_at(block.extra).parts:
        part = part_at(address)
        gaussian = atom[part.column :]
        log_weight += propose_conjugate(part, moments_of(part, block.features, members), mode == WEIGH, gaussian, rng)
        if mode == DRAW and not measure_mass(part, gaussian):
            return -math.inf
    return cut_to_window(block, atom, members.size, mode, log_weight)


@helper
def _copy(source: Floats, target: Floats) -> None:
    for column in range(min(source.size, target.size)):
        target[column] = source[column]


@inlined
def begin_update(block: Block, atom: Floats, size: int) -> None:
    """The trial starts as a copy of the atom."""
    atom[MEMBERS] = size
    _copy(atom, block.work)


@helper
def accept_or_reject(block: Block, part: Part, atom: Floats, n: float, log_ratio: float, rng: Generator) -> None:
    """Make the atom and the trial the same again. `log_ratio` is that if the window cut nothing off."""
    trial = block.work
    is_allowed = log_ratio > -math.inf and measure_mass(part, trial[part.column :]) and _complete(block, trial, False)
    if is_allowed and log_uniform(rng) < log_ratio - (n - 1.0) * (trial[LOG_MASS] - atom[LOG_MASS]):
        _copy(trial, atom)
    else:
        _copy(atom, trial)


@inlined
def random_walk_steps(size: int) -> int:
    return min(_LEAST_STEPS + size // _EVENTS_A_STEP, _MOST_STEPS)


@pasted
def update_part(block: Block, part: Part, atom: Floats, moments: Moments, rng: Generator) -> None:
    """Which moves run depends on the members and on chance, never on the atom."""
    n = moments.n
    current, trial = atom[part.column :], block.work[part.column :]
    clearance = clearance_at(part, moments.x, moments.y)
    is_cut = n >= _CUT_FROM and n * clearance**2 < _CUT_WITHIN * (moments.xx + moments.yy)

    if n >= OVERRELAX_FROM and uniform(rng) < (_OVERRELAXED_IF_CUT if is_cut else _OVERRELAXED_IF_CLEAR):
        if not is_flat(current):
            draw_conjugate(part, moments, draw_own_level(part, current, rng), True, trial, rng)
            accept_or_reject(block, part, atom, n, 0.0, rng)
    elif not is_cut or uniform(rng) < 0.5:
        propose_conjugate(part, moments, False, trial, rng)
        accept_or_reject(block, part, atom, n, 0.0, rng)
    else:
        # A draw from the prior about the members' centre lets a broad normal turn flat, and back.
        centre = Moments(1.0, moments.x, moments.y, 0.0, 0.0, 0.0)
        propose_conjugate(part, centre, False, trial, rng)
        log_ratio = log_likelihood(part, moments, trial) - log_likelihood(part, centre, trial)
        log_ratio -= log_likelihood(part, moments, current) - log_likelihood(part, centre, current)
        accept_or_reject(block, part, atom, n, log_ratio, rng)

    if is_cut and not is_flat(current):
        for _ in range(random_walk_steps(int(n))):
            log_ratio = -math.inf
            if random_walk_step(part, moments, trial, rng):
                log_ratio = log_likelihood(part, moments, trial) + log_natural_prior(part, trial)
                log_ratio -= log_likelihood(part, moments, current) + log_natural_prior(part, current)
            accept_or_reject(block, part, atom, n, log_ratio, rng)


@implements(call_update)
def window_update(block: Block, slot: int, members: Indices, rng: Generator) -> None:
    atom = block.atoms[slot]
    begin_update(block, atom, members.size)
    for address in window_at(block.extra).parts:
        part = part_at(address)
        update_part(block, part, atom, moments_of(part, block.features, members), rng)


@implements(call_update_hyper)
def window_update_hyper(block: Block, used: int, rng: Generator) -> None:
    """Draw each atom's level, and then the levels' probabilities."""
    if used == 0:
        return
    counts = block.work[:WIDTH]
    for address in window_at(block.extra).parts:
        part = part_at(address)
        store(counts, 0, load(part.concentration, 0))
        for slot in range(used):
            counts[draw_own_level(part, block.atoms[slot][part.column :], rng)] += 1.0
        log_dirichlet(counts, rng)
        store(part.log_pi, 0, load(counts, 0))


FAMILY = Family(window_log_density, window_propose, window_update, window_update_hyper)
