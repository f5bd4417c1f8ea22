"""The lattice of the smooth field, and the field's prior on it. `mpxr._compiled.families.field` has the equations."""

import functools

import numpy as np
from scipy import fft

from mpxr._compiled.families.field.lattice import NODE_SD, REACH, ROWS_AT_ONCE, Field
from mpxr._compiled.families.field.moves import LOG_KAPPA, LOG_ROUGHNESS, SD_SHAPE, SETTINGS
from mpxr._compiled.families.window.part import LEAST_MASS
from mpxr._compiled.lanes import WIDTH, aligned, padded
from mpxr.model.distributions.gaussian import Gaussian
from mpxr.model.window_geometry import Extent

# The finest detail that N events show of such a field shrinks as N^(-1/4). The lattice is about twice as fine, so that
# the detail which they cannot show is there to widen the intervals.
_LEAST_CELLS, _CELLS_FOR_ONE_EVENT = 10, 4  # along the side of a square window
_MOST_CELLS = 124
_SQUARES_ALONG, _MOST_CROWDING = 16, 8
_MOST_EMPTINESS = 2  # the window's box over its area; beyond this, the lattice grows coarser instead of larger
MOST_NODES_ALONG = 512
_OVERHANG = 2  # nodes beyond each side of the box, without which equal weights would fall off at the edge

_SD_RATE = 1.0
_SHORT_RANGE, _CHANCE_OF_SHORTER = 1 / 20, 0.05  # as a share of the window's longer side
_STARTING_SD, _STARTING_RANGE = 0.5, 0.25
# Past this squared frequency the sharpening would outgrow the spectrum's fall, so the spectrum is held level.
_LEVEL_FROM = 2 / NODE_SD**2


def default_spacing(space: Extent, places: np.ndarray) -> float:
    """For events on (event, axis). Where they crowd into part of the window, they show finer detail there."""
    events = len(places) * _crowding(space, places)
    cells = min(_LEAST_CELLS + _CELLS_FOR_ONE_EVENT * events**0.25, _MOST_CELLS)
    area = max(space.measure, space.sides.prod() / _MOST_EMPTINESS)
    return float(max(np.sqrt(area) / cells, space.size / MOST_NODES_ALONG))


def _crowding(space: Extent, places: np.ndarray) -> float:
    """How many times denser the events are round a typical one than on average, from the pairs that share a square."""
    side = np.sqrt(space.measure) / _SQUARES_ALONG
    column, row = np.floor((places - space.centre) / side).T
    _, counts = np.unique(column + 1j * row, return_counts=True)
    share_of_pairs = (counts * (counts - 1.0)).sum() / len(places) ** 2
    return float(np.clip(share_of_pairs * _SQUARES_ALONG**2, 1, _MOST_CROWDING))


class FieldLattice:
    """Nodes at the centres of square cells, which cover the window's box. They are numbered row after row."""

    def __init__(self, space: Extent, spacing: float) -> None:
        self.space = space
        self.spacing = spacing
        cells = np.ceil(np.round(space.sides / spacing, 6)).astype(int)
        self.columns, self.rows = np.maximum(cells + 2 * _OVERHANG, REACH).tolist()
        self.size = self.rows * self.columns
        self.covariance = (NODE_SD * spacing) ** 2 * np.eye(2)
        self._padded_shape = (self.rows + -self.rows % ROWS_AT_ONCE, padded(self.columns))

    @functools.cached_property
    def nodes(self) -> np.ndarray:
        """On (node, axis)."""
        steps = [np.arange(count) - (count - 1) / 2 for count in (self.columns, self.rows)]
        return self.space.centre + self.spacing * np.stack(np.meshgrid(*steps), axis=-1).reshape(-1, 2)

    @functools.cached_property
    def masses(self) -> np.ndarray:
        """Of each node's normal in the window."""
        covariances = np.broadcast_to(self.covariance, (len(self.nodes), 2, 2))
        return self.space.mass(Gaussian.of(self.space.axes, self.nodes, covariances))

    @property
    def _kept_masses(self) -> np.ndarray:
        """Nodes that all but miss the window are left out."""
        return np.where(self.masses > LEAST_MASS * self.masses.max(), self.masses, 0.0)

    # The prior, with lengths in spacings.

    @property
    def _kappa_rate(self) -> float:
        short_range = _SHORT_RANGE * self.space.size / self.spacing
        return -np.log(_CHANCE_OF_SHORTER) * short_range / np.sqrt(8)

    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """Each mode's squared frequency and sharpening, on (row, column). The constant mode has no variance."""
        along_y, along_x = (np.pi * np.arange(count) / count for count in (self.rows, self.columns))
        squared = np.minimum(np.add.outer(along_y**2, along_x**2), _LEVEL_FROM)
        return squared, np.where(squared > 0, np.exp(NODE_SD**2 * squared), 0.0)

    def draw(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """From the prior, as `read` gives it."""
        kappa = rng.exponential(1 / self._kappa_rate, (count, 1, 1))
        roughness = kappa * rng.gamma(SD_SHAPE, 1 / _SD_RATE, kappa.shape)
        squared, sharpening = self._spectrum()
        sds = roughness * np.sqrt(4 * np.pi * sharpening) / (kappa**2 + squared)
        return self._described(roughness.ravel(), kappa.ravel(), sds * rng.standard_normal(sds.shape))

    # The sampler's state: the settings, and then the coefficients.

    def starting_state(self) -> np.ndarray:
        state = np.zeros(SETTINGS + np.prod(self._padded_shape))
        state[LOG_KAPPA] = np.log(np.sqrt(8) * self.spacing / (_STARTING_RANGE * self.space.size))
        state[LOG_ROUGHNESS] = state[LOG_KAPPA] + np.log(_STARTING_SD)
        return state

    def read(self, states: np.ndarray) -> dict[str, np.ndarray]:
        """The field's sd and range, and each node's share of its events, from states on (draw, column)."""
        coefficients = states[:, SETTINGS:].reshape(-1, *self._padded_shape)[:, : self.rows, : self.columns]
        return self._described(np.exp(states[:, LOG_ROUGHNESS]), np.exp(states[:, LOG_KAPPA]), coefficients)

    def _described(self, roughness: np.ndarray, kappa: np.ndarray, coefficients: np.ndarray) -> dict[str, np.ndarray]:
        values = fft.idctn(coefficients, axes=(1, 2), norm="ortho").reshape(len(kappa), -1)
        masses = self._kept_masses
        values[:, masses == 0] = -np.inf
        shares = masses * np.exp(values - values.max(axis=1, keepdims=True))
        shares /= shares.sum(axis=1, keepdims=True)
        return {"field_share": shares, "field_sd": roughness / kappa, "field_range": np.sqrt(8) / kappa * self.spacing}

    def constants(self) -> dict[str, object]:
        """What all chains share of the compiled `Field`, which describes each."""
        left, bottom = self.space.to_unit(self.nodes[0])
        squared, sharpening = self._spectrum()
        along_x, along_y = (fft.dct(np.eye(count), axis=0, norm="ortho") for count in (self.columns, self.rows))
        return {
            "rows": self.rows,
            "columns": self.columns,
            "stride": self._padded_shape[1],
            "left": left,
            "bottom": bottom,
            "spacing": self.spacing / self.space.size,
            "masses": _flat_and_padded(self._kept_masses.reshape(self.rows, self.columns)),
            "total_mass": self._kept_masses.sum(),
            "forward_x": _flat_and_padded(along_x),
            "inverse_x": _flat_and_padded(along_x.T),
            "forward_y": _flat_and_padded(along_y),
            "inverse_y": _flat_and_padded(along_y.T),
            "squared_frequencies": _flat_and_padded(squared),
            "sharpening": _flat_and_padded(sharpening),
            "kappa_rate": self._kappa_rate,
            "sd_rate": _SD_RATE,
        }


def field_struct(constants: dict[str, object], state: np.ndarray, period: int) -> Field:
    """For one chain, which keeps its state in `state`."""
    settings, coefficients = np.split(state, [SETTINGS])
    scratch = [
        "weights",
        "counts",
        "halfway",
        "residuals",
        "trial",
        "scores",
        "momenta",
        "gradient",
        "scales",
        "stiffness",
    ]
    return Field(
        **constants,
        **{name: aligned(len(coefficients), float) for name in scratch},
        settings=settings,
        coefficients=coefficients,
        period=period,
        stencil=aligned((3 * REACH, WIDTH), float),
        places=aligned((2, WIDTH), float),
        uniforms=aligned(2 * WIDTH),
    )


def _flat_and_padded(matrix: np.ndarray) -> np.ndarray:
    rows, columns = matrix.shape
    table = aligned((rows + -rows % ROWS_AT_ONCE, padded(columns)), float)
    table[:rows, :columns] = matrix
    return table.ravel()
