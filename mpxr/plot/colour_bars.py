"""The bar that explains a picture's colours."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import AsinhNorm, LogNorm, Normalize, PowerNorm
from matplotlib.ticker import FixedLocator, MaxNLocator

from mpxr.plot.ticks import WholeNumbers, round_ticks

_POINTED_ENDS = {(False, False): "neither", (True, False): "min", (False, True): "max", (True, True): "both"}


def add_colour_bar(artist: ScalarMappable, axes: list[Axes], values: np.ndarray, label: str) -> Colorbar:
    """Beside `axes`. An end is pointed if some of `values` lie beyond it."""
    norm, known = artist.norm, values[np.isfinite(values)].astype(float)
    ends = _POINTED_ENDS[bool((known < norm.vmin).any()), bool((known > norm.vmax).any())]
    bar = axes[0].figure.colorbar(artist, ax=axes, extend=ends, pad=0.03, aspect=26, fraction=0.06)
    if isinstance(norm, AsinhNorm | LogNorm | PowerNorm):
        bar.locator = FixedLocator(round_ticks(norm))
    elif type(norm) is Normalize:
        bar.locator = MaxNLocator(6, steps=[1, 2, 5, 10])
    bar.formatter = WholeNumbers()
    bar.minorticks_off()
    bar.set_label(label, fontsize="small")
    bar.ax.tick_params(labelsize="small")
    bar.ax.spines["outline"].set_linewidth(0.5)
    return bar
