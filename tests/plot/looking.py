"""Ways to look at what a picture shows."""

import numpy as np
from matplotlib.collections import QuadMesh


def mesh_of(ax):
    return next(each for each in ax.collections if isinstance(each, QuadMesh))


def tagged(ax, gid):
    return ax.findobj(lambda artist: artist.get_gid() == gid)


def pixels_of(figure):
    """On (row from the top, column, red green blue), from 0 to 1."""
    figure.canvas.draw()
    return np.asarray(figure.canvas.buffer_rgba())[..., :3] / 255


def colour_at(ax, x, y):
    """The rendered pixel at a place, or at several, in the axes' coordinates."""
    pixels = pixels_of(ax.figure)
    column, row = ax.transData.transform(np.transpose([x, y])).astype(int).T
    return pixels[len(pixels) - 1 - row, column]
