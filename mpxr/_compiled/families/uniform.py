"""The uniform kernel on (0, theta), whose mixtures are the non-increasing densities.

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

ATOM_SIZE = 3


@implements(call_log_density)
def uniform_log_density(block: Block, slots: Indices, features: Table, first: int, out: Table) -> None:
    present, values = load(features, (PRESENT, first)), load(features, (1, first))
    for k in range(slots.size):
        atom = block.atoms[slots[k]]
        add_where_present(out, k, present, where(values <= atom[0], doubles(atom[1]), -math.inf))


@implements(call_propose)
def uniform_propose(block: Block, slot: int, members: Indices, mode: int, rng: Generator) -> float:
    atom, a, b, most = block.atoms[slot], block.setup[0], block.setup[1], 0.0
    for event in members:
        most = max(most, block.features[1, event])
    # Under the first factor, log(theta / most) is exponential with this rate, cut at `room`.
    rate, room, second_share = (members.size - a) or 1e-9, -math.log(most), 0.0 if b == 1.0 else 0.5
    mass = -math.expm1(-abs(rate) * room)
    if mode != WEIGH:
        if uniform(rng) < second_share:
            atom[2] = math.log1p(-most) + log_uniform(rng) / b
            atom[0] = max(-math.expm1(atom[2]), most)
        else:
            distance = -math.log1p(-mass * uniform(rng)) / abs(rate)
            atom[0] = min(most * math.exp(distance if rate > 0.0 else room - distance), 1.0)
            atom[2] = math.log(max(1.0 - atom[0], 1e-17))
        atom[1] = -math.log(atom[0])
    first = math.log(abs(rate) / mass) + atom[1] - abs(rate) * (room - atom[1] if rate > 0.0 else atom[1])
    if second_share:
        second = math.log(b) + (b - 1.0) * atom[2] - b * math.log1p(-most)
        first = max(first, second) + math.log(0.5 + 0.5 * math.exp(-abs(first - second)))
    return (members.size + 1.0 - a) * atom[1] + (b - 1.0) * atom[2] - log_beta(a, b) - first


@implements(call_update)
def uniform_update(block: Block, slot: int, members: Indices, rng: Generator) -> None:
    atom = block.atoms[slot]
    before, weight = (atom[0], atom[1], atom[2]), call_propose(block.propose, block, slot, members, WEIGH, rng)
    if not log_uniform(rng) < call_propose(block.propose, block, slot, members, DRAW, rng) - weight:
        atom[0], atom[1], atom[2] = before


@implements(call_update_hyper)
def uniform_update_hyper(block: Block, used: int, rng: Generator) -> None:
    """The base measure is fixed."""


FAMILY = Family(uniform_log_density, uniform_propose, uniform_update, uniform_update_hyper)
