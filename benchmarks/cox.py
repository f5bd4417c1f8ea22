"""The peer that ecologists use: a log-Gaussian Cox process, fitted by the approximations that inlabru makes.

    log intensity = level + field        the field's precision is (kappa^2 + L)^2 / (4 pi kappa^2 sd^2)

L is the Laplacian of a lattice that overhangs the window, and the field is bilinear between its nodes. That is a Matérn
field of smoothness 1 and range sqrt(8) / kappa (Lindgren, Rue and Lindström 2011). The range and sd take the mode of
their Laplace-approximated posterior, under penalised-complexity priors. The precision is banded, so LAPACK factorises
it; the level has a flat prior, and is eliminated from each solve.
"""

import numpy as np
import shapely
from scipy import linalg, optimize, sparse

OVERHANG = 8  # cells
NODES_A_CELL = 4  # of the quadrature, along each side


def line_laplacian(size):
    steps = sparse.eye_array(size - 1, size, k=1) - sparse.eye_array(size - 1, size)
    return steps.T @ steps


def banded_root(matrix):
    """The upper Cholesky factor of a sparse matrix, in LAPACK's band storage."""
    upper = sparse.triu(matrix).tocoo()
    width = (upper.col - upper.row).max()
    bands = np.zeros((width + 1, matrix.shape[0]), order="F")
    bands[width + upper.row - upper.col, upper.col] = upper.data
    return linalg.cholesky_banded(bands, overwrite_ab=True, check_finite=False)


class CoxFit:
    """Of `points`, on (event, 2), with so many `cells` along the window's longer side."""

    def __init__(self, points, window, cells=64):
        self.window, self.cells, self.events = window, cells, len(points)
        low, high = np.reshape(window.bounds, (2, 2))
        self.spacing = (high - low).max() / cells
        self.corner = low - OVERHANG * self.spacing
        self.columns, self.rows = np.ceil((high - low) / self.spacing).astype(int) + 2 * OVERHANG + 1
        along_x, along_y = line_laplacian(self.columns), line_laplacian(self.rows)
        self.laplacian = sparse.kronsum(along_x, along_y).tocsr()
        self.eigenvalues = np.add.outer(*(linalg.eigvalsh(each.toarray()) for each in (along_x, along_y)))
        self.at_nodes = self.interpolation(self.quadrature(NODES_A_CELL))
        self.counts = self.interpolation(points).sum(axis=0)
        self.field = np.zeros(len(self.counts))

        start = np.log([cells / 4, 1])
        simplex = start - 0.7 * np.eye(3, 2, -1)
        options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": 0.05}
        best = optimize.minimize(
            lambda each: -self.log_evidence(*np.exp(each)), start, method="Nelder-Mead", options=options
        )
        self.log_evidence(*np.exp(best.x))

    def quadrature(self, per_cell):
        """Evenly spaced places in the window."""
        step = self.spacing / per_cell
        low, high = np.reshape(self.window.bounds, (2, 2))
        x, y = np.meshgrid(*(np.arange(start + step / 2, stop, step) for start, stop in zip(low, high, strict=True)))
        return np.stack([x, y], axis=-1)[shapely.contains_xy(self.window, x, y)]

    def interpolation(self, points):
        """The matrix that takes the field to its values at the points."""
        (column, row), (across, up) = np.divmod((points - self.corner).T / self.spacing, 1)
        first = (row * self.columns + column).astype(int)
        nodes = first[:, None] + [0, 1, self.columns, self.columns + 1]
        shares = np.c_[(1 - across) * (1 - up), across * (1 - up), (1 - across) * up, across * up]
        starts = 4 * np.arange(len(points) + 1)
        return sparse.csr_array((shares.ravel(), nodes.ravel(), starts), (len(points), self.rows * self.columns))

    def log_density(self, field, precision):
        """Of the field and the events, at the best level; and the events then expected at each quadrature node."""
        rates = np.exp(self.at_nodes @ field)
        value = self.counts @ field - self.events * np.log(rates.sum()) - field @ (precision @ field) / 2
        return value, rates * self.events / rates.sum()

    def climb(self, precision):
        """Newton's method, to the field's mode. Leaves the curvature there, and returns the log density."""
        value, rates = self.log_density(self.field, precision)
        while True:
            expected = rates @ self.at_nodes
            self.root = banded_root(precision + (self.at_nodes.T * rates) @ self.at_nodes)
            gradient = self.counts - expected - precision @ self.field
            step, self.coupling = linalg.cho_solve_banded((self.root, False), np.c_[gradient, expected]).T
            self.level_precision = self.events - expected @ self.coupling
            step = step + self.coupling * (expected @ step) / self.level_precision
            if step @ gradient < 1e-3:
                return value
            while (trial := self.log_density(self.field + step, precision))[0] < value:
                step /= 2
            self.field = self.field + step
            value, rates = trial

    def log_evidence(self, reach, sd):
        """The log posterior density of the logs of the range, in cells, and of the sd."""
        kappa_squared = 8 / reach**2
        scale = 1 / (4 * np.pi * kappa_squared * sd**2)
        operator = self.laplacian + kappa_squared * sparse.eye_array(len(self.field))
        at_mode = self.climb(scale * (operator @ operator))
        prior_volume = np.log(np.sqrt(scale) * (self.eigenvalues + kappa_squared)).sum()
        posterior_volume = np.log(self.root[-1]).sum() + np.log(self.level_precision) / 2
        # The range is under a thirtieth of the window with probability 0.05, and the sd is exponential with mean 1.
        log_prior = np.log(0.05) * self.cells / 30 / reach + np.log(sd / reach) - sd
        return at_mode + prior_volume - posterior_volume + log_prior

    def densities(self, points, draws, rng):
        """Posterior draws of the intensity over its total, on (point, draw)."""
        noise, _ = linalg.lapack.dtbtrs(self.root, rng.standard_normal((len(self.field), draws)))
        levels = rng.standard_normal(draws) / np.sqrt(self.level_precision)
        fields = self.field[:, None] + noise - np.outer(self.coupling, levels)
        fine = self.interpolation(self.quadrature(2 * NODES_A_CELL))
        totals = [self.window.area * np.exp(fine @ field).mean() for field in fields.T]
        return np.exp(self.interpolation(points) @ fields) / totals
