"""The colours of pictures. Colour maps change evenly in lightness, so they can be read in grey too."""

import matplotlib as mpl
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.typing import ColorType

RATES, VALUES, SIGNED = "magma", "viridis", "RdBu_r"
# What is well known is pale, but not as white as the paper outside the window.
UNCERTAINTY = ListedColormap(mpl.colormaps["PuBu"](np.linspace(0.04, 1, 256)), "uncertainty")
INK, GREY, PALE_GREY = "#1a1a1a", "#8a8a8a", "#c8c8c8"
# Okabe and Ito's colours, which colour-blind readers can tell apart; the palest comes last.
_DISTINCT = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
BLUE, ORANGE = _DISTINCT[:2]
_PALEST_LINE = 0.85  # of the way along VALUES, beyond which a line is hard to see on white


def distinct(count: int) -> list[ColorType]:
    """Colours for categories."""
    if count <= len(_DISTINCT):
        return list(_DISTINCT[:count])
    many = mpl.colormaps["tab20"]
    return [many(index) for index in range(count)] if count <= many.N else ordered(count)


def ordered(count: int) -> list[ColorType]:
    """Colours for rising values, from dark to light."""
    return list(mpl.colormaps[VALUES](np.linspace(0, _PALEST_LINE, count)))
