"""Effort and covariates, for the windowed kernel.

Events are recorded at the rate s(x) = effort(x) exp(beta . z(x)) times the mixture, for columns z and coefficients
beta. So an atom's mass becomes A E, where E is its mean rate: the mean of s under the cut normal. With s scaled to have
mean 1, everything said of the windowed kernel still holds. Given the atoms, for N events and components of n_j members,

    log likelihood(beta) = beta . sum z(x_i) - N log mean(s) - sum_j (n_j - 1) log E_j

E is a sum over `places`, weighted as in `footprints`. Either `random_walk` or `guided` moves the coefficients.
"""

import math

from mpxr._compiled.arrays import Floats, Table
from mpxr._compiled.families.window.atoms import (
    LOG_MASS,
    LOG_MEAN_RATE,
    LOG_NORMALISER,
    MEMBERS,
    call_log_mean_rate,
)
from mpxr._compiled.families.window.footprints import (
    clear_footprint,
    expect_over_footprint,
    sum_over_footprint,
    sum_under_atom,
    weighs_times,
)
from mpxr._compiled.families.window.part import W00, X, is_flat
from mpxr._compiled.families.window.places import (
    LAYER,
    LEAST_WEIGHT,
    LEVEL,
    START,
    STOP,
    Effects,
    effects_at,
    set_gains,
)
from mpxr._compiled.jit import caller, entry, helper, implements, inlined
from mpxr._compiled.special import scalar_normal_cdf

_REACH_IN_TIME = 6.0  # standard deviations
_LEAST_MEAN_RATE = 1e-6  # an atom with less lies where nobody looked, and is left out of the prior
# The count of members is not needed again before it is next set, so its column holds a trial's log E.
TRIAL_LOG_MEAN_RATE = MEMBERS


@inlined
def _slab_weight(effects: Effects, gaussians: Floats, slab: int) -> float:
    """In proportion to the atom's mass in the slab."""
    start, stop = effects.slabs[slab, START], effects.slabs[slab, STOP]
    if effects.time_column < 0 or effects.slabs.shape[0] == 1:
        return stop - start
    in_time = gaussians[effects.time_column :]
    if is_flat(in_time):
        return stop - start
    low = (start - in_time[X]) * in_time[W00]
    high = (stop - in_time[X]) * in_time[W00]
    if low < _REACH_IN_TIME and high > -_REACH_IN_TIME:
        return scalar_normal_cdf(high) - scalar_normal_cdf(low)
    return 0.0


@inlined
def _weighs_places_evenly(effects: Effects, gaussians: Floats) -> bool:
    if not effects.has_space or effects.rows * effects.columns == 1:
        return True
    return is_flat(gaussians) and not weighs_times(effects, gaussians)


@helper
def _expect(effects: Effects, is_even: bool, divisor: float, scale: float) -> None:
    """Add one atom's events to those expected: `scale` times its rate at each place and in each slab."""
    slabs = effects.slabs
    share = 0.0
    for slab in range(slabs.shape[0]):
        layer = int(slabs[slab, LAYER])
        if effects.slab_weights[slab] > 0.0:
            share += scale * effects.slab_weights[slab]
            effects.expected_in_slab[slab] += scale * effects.slab_weights[slab] * effects.layer_means[layer]
        ends_layer = slab + 1 == slabs.shape[0] or int(slabs[slab + 1, LAYER]) != layer
        if ends_layer and share > 0.0:
            if is_even:
                effects.expected_evenly[layer] += share
            else:
                expect_over_footprint(effects, layer, share / divisor)
            share = 0.0


@helper
def _mean_rate(effects: Effects, gaussians: Floats, members: float) -> float:
    slabs = effects.slabs
    is_even = _weighs_places_evenly(effects, gaussians)
    keeps = not is_even and (members > 0.0 or effects.gain.shape[0] > 1)
    rates = weights = in_space = 0.0
    divisor = 1.0
    layer = -1
    for slab in range(slabs.shape[0]):
        weight = _slab_weight(effects, gaussians, slab)
        effects.slab_weights[slab] = weight * slabs[slab, LEVEL] * effects.slab_gain[slab]
        if weight > 0.0:
            if layer != int(slabs[slab, LAYER]):  # slabs often share one
                has_footprint = keeps and layer >= 0
                layer = int(slabs[slab, LAYER])
                if is_even:
                    in_space = effects.window_means[layer]
                elif has_footprint:
                    in_space = sum_over_footprint(effects, layer) / divisor
                else:
                    in_space, divisor = sum_under_atom(effects, gaussians, layer, keeps)
                    in_space /= divisor
                effects.layer_means[layer] = in_space
            rates += effects.slab_weights[slab] * in_space
            weights += weight
    if members > 0.0 and rates > 0.0:
        _expect(effects, is_even, divisor, members / rates)
    if keeps:
        clear_footprint(effects)
    return rates / max(weights, LEAST_WEIGHT)


@caller
def call_mean_rate(address: int, effects: Effects, gaussians: Floats, members: float) -> float:
    """The mean of s, before its scaling, under the atom with these parts. It expects `members` more events."""


@implements(call_mean_rate)
def compiled_mean_rate(effects: Effects, gaussians: Floats, members: float) -> float:
    return _mean_rate(effects, gaussians, members)


@caller
def call_set_gains(address: int, effects: Effects, coefficients: Floats) -> None:
    """Work out the gain at every place and in every slab."""


@implements(call_set_gains)
def compiled_set_gains(effects: Effects, coefficients: Floats) -> None:
    set_gains(effects, coefficients)


@inlined
def mean_rate(effects: Effects, gaussians: Floats, members: float) -> float:
    """Through its address, so that it is compiled once for all the functions that need it."""
    return call_mean_rate(effects.mean_rate, effects, gaussians, members)


@helper
def set_coefficients(effects: Effects, coefficients: Floats) -> None:
    call_set_gains(effects.set_gains, effects, coefficients)
    effects.log_mean = math.log(mean_rate(effects, effects.flat_parts, 0.0))


@helper
def log_mean_rate_of(effects: Effects, gaussians: Floats) -> float:
    """log E, or minus infinity if the prior leaves the atom out."""
    value = math.log(mean_rate(effects, gaussians, 0.0)) - effects.log_mean
    return value if value > math.log(_LEAST_MEAN_RATE) else -math.inf


@implements(call_log_mean_rate)
def log_mean_rate(effects: int, gaussians: Floats) -> float:
    return log_mean_rate_of(effects_at(effects), gaussians)


@helper
def accept_coefficients(effects: Effects, trial: Floats, atoms: Table, used: int) -> None:
    """Once the gains and each atom's TRIAL_LOG_MEAN_RATE are the trial's."""
    for column in range(effects.coefficients.size):
        effects.coefficients[column] = trial[column]
    for slot in range(used):
        atom = atoms[slot]
        change = atom[TRIAL_LOG_MEAN_RATE] - atom[LOG_MEAN_RATE]
        atom[LOG_MEAN_RATE] = atom[TRIAL_LOG_MEAN_RATE]
        atom[LOG_MASS] += change
        atom[LOG_NORMALISER] -= change


@entry
def mean_rates(effects: Effects, coefficients: Floats, gaussians: Table, out: Floats) -> None:
    """The mean of s under each row of gaussians, for these coefficients."""
    set_coefficients(effects, coefficients)
    for row in range(gaussians.shape[0]):
        out[row] = mean_rate(effects, gaussians[row], 0.0)
