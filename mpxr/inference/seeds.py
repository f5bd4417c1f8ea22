"""The seed of a call, which is chosen at random unless the user gives one."""

import enum
import secrets

import numpy as np

from mpxr.model.validation import whole


def choose_seed(seed: int | None) -> int:
    return secrets.randbits(31) if seed is None else whole(seed, "seed", 0)


class Stream(enum.IntEnum):
    """The uses of one seed, whose random numbers are kept apart. A new number here changes that use's results."""

    CHAINS = 0
    MIXING_MEASURE = 1
    PRIOR = 2
    PREDICTED_COUNTS = 3
    PATTERN_FROM_FIT = 4
    PATTERN_FROM_INTENSITY = 5


def seed_sequence(seed: int, stream: Stream, *parts: int) -> np.random.SeedSequence:
    """`parts` divide a stream further, as among the chains."""
    return np.random.SeedSequence(seed, spawn_key=(int(stream), *parts))
