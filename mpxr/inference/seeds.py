"""The seed of a call, which is chosen at random unless the user gives one."""

import secrets

from mpxr.model.validation import whole


def choose_seed(seed: int | None) -> int:
    return secrets.randbits(31) if seed is None else whole(seed, "seed", 0)
