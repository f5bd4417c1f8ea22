"""The kernels that events get when no model names any."""

import numpy as np

from mpxr.model.kernels.base import Kernel
from mpxr.model.kernels.categorical import Categorical
from mpxr.model.kernels.normal import Normal
from mpxr.model.kernels.windowed import Windowed
from mpxr.model.observed import Observed
from mpxr.model.priors import Gamma
from mpxr.model.transforms import Identity, Log, Transform

# Broad, because real patterns need anything from one component to hundreds.
ALPHA = Gamma(1, 0.05)


def default_kernels(observed: Observed, marks: list[str]) -> list[Kernel]:
    kernels: list[Kernel] = [Windowed(observed.domain.axes)]
    continuous: dict[str, Transform] = {}
    for name in marks:
        if observed.kind(name) == "categorical":
            kernels.append(Categorical(name))
        else:
            continuous[name] = Log() if np.nanmin(observed.exact(name)) > 0 else Identity()
    # One joint normal, so that marks which go together need no extra components to say so.
    return [*kernels, Normal(continuous)] if continuous else kernels
