"""The types of the arguments that pictures share. Reading them does not import Matplotlib."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias, TypedDict

import numpy as np
import xarray as xr

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

GivenAxes: TypeAlias = "Axes | Sequence[Axes] | np.ndarray | None"
Drawn: TypeAlias = "Axes | np.ndarray"
Coastlines = bool | Literal["download"] | None
Scale = Literal["linear", "sqrt", "asinh", "log"]
Names = str | Sequence[str] | None


class Limits(TypedDict, total=False):
    scale: Scale | None
    vmin: float | None
    vmax: float | None


class Colouring(Limits, total=False):
    cmap: "str | Colormap"


class MapOptions(Colouring, total=False):
    events: xr.Dataset | bool | None
    coastlines: Coastlines
