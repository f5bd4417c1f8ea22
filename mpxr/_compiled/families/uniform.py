"""The uniform kernel on (0, theta), whose mixtures are the non-increasing densities (Taddy and Kottas, section 2.1).

    k(t | theta) = 1 / theta for t < theta      theta ~ Beta(a, b)

For n members up to m, the posterior is theta^(a - 1 - n) (1 - theta)^(b - 1) on (m, 1). Proposals follow the first
factor, which is exact for b = 1. For any other b, half of them follow the second.

features  present (always 1), t
atom      theta, -log theta, log(1 - theta)
setup     a, b
"""

import math

from numpy.random import Generator

from mpxr._compiled.arrays import Indices, Table
from mpxr._compiled.families.interface import (
    DRAW,
    FIRST_FEATURE,
    PRESENT,
    WEIGH,
    Block,
    Family,
    add_where_present,
    call_log_density,
    call_propose,
    call_update,
    call_update_hyper,
)
from mpxr._compiled.families.normalisers import log_beta
from mpxr._compiled.jit import implements
from mpxr._compiled.lanes import doubles, load, where
from mpxr._compiled.variates import log_uniform, uniform

_THETA, _LOG_HEIGHT, _LOG_REST, ATOM_SIZE = range(4)
_NEARLY_NO_RATE = 1e-9  # stands for a rate of 0, at which the formulas are 0 / 0
_LEAST_REST = 1e-17  # 1 - theta, when theta rounds to 1


@implements(call_log_density)
def uniform_log_density(block: Block, slots: Indices, features: Table, first: int, out: Table) -> None:
    present = load(features, (PRESENT, first))
    times = load(features, (FIRST_FEATURE, first))
    for k in range(slots.size):
        atom = block.atoms[slots[k]]
        add_where_present(out, k, present, where(times <= atom[_THETA], doubles(atom[_LOG_HEIGHT]), -math.inf))


@implements(call_propose)
def uniform_propose(block: Block, slot: int, members: Indices, mode: int, rng: Generator) -> float:
    atom = block.atoms[slot]
    a, b = block.setup
    last = 0.0  # m
    for event in members:
        last = max(last, block.features[FIRST_FEATURE, event])

    # Under the first factor, log theta lies an exponential distance from one end of its range (log m, 0).
    power = (members.size - a) or _NEARLY_NO_RATE
    rate = abs(power)
    from_last = power > 0.0
    room = -math.log(last)
    mass_in_room = -math.expm1(-rate * room)
    second_share = 0.0 if b == 1.0 else 0.5

    if mode != WEIGH:
        if uniform(rng) < second_share:
            atom[_LOG_REST] = math.log1p(-last) + log_uniform(rng) / b
            atom[_THETA] = max(-math.expm1(atom[_LOG_REST]), last)
        else:
            distance = -math.log1p(-mass_in_room * uniform(rng)) / rate
            atom[_THETA] = min(last * math.exp(distance if from_last else room - distance), 1.0)
            atom[_LOG_REST] = math.log(max(1.0 - atom[_THETA], _LEAST_REST))
        atom[_LOG_HEIGHT] = -math.log(atom[_THETA])

    log_height, log_rest = atom[_LOG_HEIGHT], atom[_LOG_REST]
    distance = room - log_height if from_last else log_height
    log_q = math.log(rate / mass_in_room) + log_height - rate * distance
    if second_share:
        log_second = math.log(b) + (b - 1.0) * log_rest - b * math.log1p(-last)
        log_q = max(log_q, log_second) + math.log(0.5 + 0.5 * math.exp(-abs(log_q - log_second)))
    return (members.size + 1.0 - a) * log_height + (b - 1.0) * log_rest - log_beta(a, b) - log_q


@implements(call_update)
def uniform_update(block: Block, slot: int, members: Indices, rng: Generator) -> None:
    """An independence Metropolis step, with the proposal above."""
    atom = block.atoms[slot]
    before = (atom[_THETA], atom[_LOG_HEIGHT], atom[_LOG_REST])
    log_weight = call_propose(block.propose, block, slot, members, WEIGH, rng)
    threshold = log_uniform(rng)
    new_log_weight = call_propose(block.propose, block, slot, members, DRAW, rng)
    if not threshold < new_log_weight - log_weight:
        atom[_THETA], atom[_LOG_HEIGHT], atom[_LOG_REST] = before


@implements(call_update_hyper)
def uniform_update_hyper(block: Block, used: int, rng: Generator) -> None:
    """The base measure is fixed."""


FAMILY = Family(uniform_log_density, uniform_propose, uniform_update, uniform_update_hyper)
