"""Where the normal family keeps its numbers. Each row ends with vectors (d) and matrices (d x d, row by row).

features  present, z (d), and 1 for each z that is missing (d rows, only if any is); missing z are imputed
atom      log normaliser, mu (d), the whitener U (d x d, lower) with Sigma^-1 = U'U
hyper     kappa, nu, the prior's part of the log marginal likelihood, delta (d), Omega (d x d)
setup     the priors' shapes and rates (a shape of 0 fixes the value), centre (d), precision (d x d), B (d x d)
summary   n, log normaliser, location (d), the predictive's Cholesky factor (d x d), scatter (d x d)
"""

LOG_NORMALISER, MEAN = range(2)  # atom
KAPPA, NU, PRIOR_TERM, DELTA = range(4)  # hyper
KAPPA_SHAPE, KAPPA_RATE, NU_SHAPE, NU_RATE, OMEGA_SHAPE, LEARN_DELTA, CENTRE = range(7)  # setup
COUNT, LOG_PREDICTIVE_NORMALISER, LOCATION = range(3)  # summary


def work_size(d: int) -> int:
    """Three matrices and three vectors."""
    return 3 * d * d + 3 * d


def summary_size(d: int) -> int:
    return LOCATION + d + 2 * d * d
