"""Refuse a fit whose draws could not be held: before it starts, and again once its components have been counted."""

import math
import os
import sys
from pathlib import Path

from mpxr._errors import InputError
from mpxr.model.bound import BoundModel
from mpxr.model.kernels.factor import Factor
from mpxr.model.kernels.normal import Normal
from mpxr.model.priors import starting_value

_COPIES = 3  # of the atoms: as they are drawn, as they are laid out, and as queries read them
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def memory_limit() -> float:
    """In bytes: the least of the machine's memory, a container's, and this process's own limit."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), resource.getrlimit(resource.RLIMIT_AS)[0]]
    if os.access(_CONTAINER_LIMIT, os.R_OK) and (stated := _CONTAINER_LIMIT.read_text().strip()).isdigit():
        limits.append(int(stated))
    return min(limit for limit in limits if limit > 0)


def require_room_to_start(model: BoundModel, factors: list[Factor], draws: int) -> None:
    """A draw has about alpha log(1 / tolerance) components. Until it is learned, alpha is taken at its prior mean."""
    components = math.ceil(starting_value(model.alpha) * -math.log(model.tolerance))
    require_room(model, draws, components, sum(factor.atom_size for factor in factors))


def require_room(model: BoundModel, draws: int, components: int, numbers: int) -> None:
    """For so many components in each draw, each of so many numbers."""
    nodes = model.field.lattice.size if model.field else 0
    needed = 8 * draws * numbers * (_COPIES * components + nodes)
    limit = memory_limit()
    if needed <= limit:
        return
    mend = f"Keep fewer draws, or raise the model's tolerance from {model.tolerance:g}."
    if any(type(kernel) is Normal and len(kernel.variables) > 3 for kernel in model.spec.kernels):
        mend += " For many marks, kernels.TiedNormal needs far less than kernels.Normal."
    raise InputError(
        f"This fit would need about {needed / 1e9:.3g} GB of memory, and there is {limit / 1e9:.3g} GB: it has "
        f"{draws:,} draws of about {components + nodes:,} components, each of {numbers:,} numbers. {mend}"
    )
