"""The inhomogeneous K and L functions of a fit's events, against those of patterns simulated from the fit.

    L(r) = sqrt(K(r) / pi)        which is r for a Poisson process

`pairs` estimates K at the distances r. Each draw's intensity weighs both the events and one pattern simulated from
that draw. The simulated curves are on (simulation, r).
"""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from mpxr._errors import InputError
from mpxr.diagnostics import sampling
from mpxr.diagnostics.pairs import CORRECTIONS, Pairs, Window
from mpxr.evaluate.intensity_field import IntensityField
from mpxr.evaluate.labels import provenance
from mpxr.model.terms import Request
from mpxr.model.validation import whole
from mpxr.posterior.layout import Posterior

_RADII = 65
_NEIGHBOURS = 30  # within the largest default radius, were the events spread evenly
_MOST_PAIRS = 400_000
_LEAST_DENSITY = 1e-30  # as a share of the uniform one, since K divides by it


def k_function(
    posterior: Posterior,
    r: ArrayLike | None,
    *,
    correction: str,
    interval: float,
    simulations: int,
    max_events: int,
    seed: int | None,
) -> xr.Dataset:
    domain = posterior.domain
    if not domain.space:
        raise InputError("The K function needs x and y. For times alone, check() tests the gaps between events.")
    if posterior.effects and posterior.effects.background:
        raise InputError("The K function needs the density of the records, which a background leaves unknown.")
    if posterior.survey:
        raise InputError("The K function needs a map of all the events, which a survey is not. Use check().")
    if correction not in CORRECTIONS:
        raise InputError(f"correction={correction!r} is not an edge correction. Choose from {CORRECTIONS}.")
    interval = sampling.proportion(interval, "interval")
    rng = sampling.generator(posterior, seed)
    draws = sampling.simulated_draws(posterior, simulations)
    points = _columns(sampling.unrounded_locations(posterior, rng))
    if len(points) < 2:
        raise InputError("The K function needs at least two events.")
    # A random subsample has the same K.
    points = points[sampling.at_most(len(points), whole(max_events, "max_events", 2), rng)]
    window = Window(domain)
    radii = _radii(r, window, len(points) / domain.area)
    points = points[sampling.at_most(len(points), _affordable(points, radii[-1]), rng)]

    pairs = Pairs(window, points, radii, correction)
    observed, simulated = [], []
    for draw in draws:
        # As many events as were seen: their number says nothing of interaction, and would only widen the envelope.
        replica = _columns(sampling.replicate(posterior, draw, len(points), rng))
        at_events, at_replica = _intensities(posterior, draw, points, replica)
        observed.append(pairs.k(at_events))
        simulated.append(Pairs(window, replica, radii, correction).k(at_replica))
    result = _curves(radii, np.mean(observed, axis=0), np.array(simulated), interval, domain.units)
    attrs = {"correction": correction, "interval": interval, "simulations": len(draws), "events_used": len(points)}
    return result.assign_attrs(provenance(posterior, "inhomogeneous K function"), **attrs)


def _intensities(posterior: Posterior, draw: int, points: np.ndarray, replica: np.ndarray) -> list[np.ndarray]:
    """One draw's, at two patterns of n events each. With n fixed they have n (n - 1) pairs, and not n^2."""
    count = len(points)
    x, y = np.vstack([points, replica]).T
    field = IntensityField(sampling.one_draw(posterior, draw), Request(("y", "x")))
    density = sampling.values_at(field, {"x": x, "y": y})[0, 0] / posterior.total[draw]
    intensity = np.maximum(density, _LEAST_DENSITY / posterior.domain.area) * np.sqrt(count * (count - 1))
    return np.split(intensity, [count])


def _columns(points: sampling.Points) -> np.ndarray:
    return np.column_stack([points["x"], points["y"]])


def _radii(r: ArrayLike | None, window: Window, rate: float) -> np.ndarray:
    if r is None:
        r = min(window.sides.min() / 4, np.sqrt(_NEIGHBOURS / (np.pi * rate)))
    try:
        radii = np.array(r, float)
    except (TypeError, ValueError):
        radii = np.zeros(0)
    if radii.ndim == 0:
        radii = np.linspace(0, radii, _RADII)
    if radii.ndim != 1 or not (radii.size and radii[0] >= 0 and radii[-1] > 0 and (np.diff(radii) > 0).all()):
        raise InputError(f"r={r!r:.80} must be the largest distance, or increasing distances from 0 or more.")
    limit = np.hypot(*window.sides) / 2
    if radii[-1] > limit:
        raise InputError(
            f"r reaches {radii[-1]:g}, past half the window's diagonal ({limit:g}), where no edge correction holds. "
            "Give r in the fit's units, which are km by default when there is a CRS."
        )
    return radii


def _affordable(points: np.ndarray, reach: float) -> float:
    """The number of events that have no more than the most pairs."""
    from scipy.spatial import KDTree

    tree = KDTree(points)
    pairs = (tree.count_neighbors(tree, reach) - len(points)) / 2
    return len(points) * np.sqrt(_MOST_PAIRS / max(pairs, 1))


def _curves(
    radii: np.ndarray, observed: np.ndarray, simulated: np.ndarray, interval: float, units: str | None
) -> xr.Dataset:
    lower, upper = np.quantile(simulated, sampling.tails(interval), axis=0)
    middle = np.quantile(simulated, 0.5, axis=0)
    envelope = f"the pointwise {100 * interval:g}% envelope"
    curves = {
        "": (observed, "of the events, posterior mean"),
        "_expected": (middle, "of simulated patterns, median"),
        "_envelope_lower": (lower, f"of simulated patterns, lower end of {envelope}"),
        "_envelope_upper": (upper, f"of simulated patterns, upper end of {envelope}"),
    }
    length, area = ({"units": units}, {"units": f"{units}2"}) if units not in (None, "1") else ({}, {})
    variables: dict[str, tuple] = {}
    for suffix, (values, text) in curves.items():
        variables[f"K{suffix}"] = ("r", values, {"long_name": f"inhomogeneous K {text}", **area})
        variables[f"L{suffix}"] = ("r", np.sqrt(values / np.pi), {"long_name": f"inhomogeneous L {text}", **length})
    p_value = deviation_test(np.sqrt(observed), np.sqrt(simulated))
    variables["p_value"] = ((), p_value, {"long_name": "p-value of L over all distances"})
    return xr.Dataset(dict(sorted(variables.items())), {"r": ("r", radii, {"long_name": "distance", **length})})


def deviation_test(observed: np.ndarray, simulated: np.ndarray) -> float:
    """A Monte Carlo test of a curve's furthest departure from the median, in widths of the envelope.

    Each direction is tested apart, since K has a long upper tail that would hide a dip.
    """
    curves = np.vstack([observed, simulated])
    curves = curves[:, np.isfinite(curves).all(axis=0)]
    if not curves.size:
        return np.nan
    lower, middle, upper = np.quantile(curves, [0.1, 0.5, 0.9], axis=0)
    # At the shortest distances most patterns have no pair, so the envelope has no width.
    widths = upper - lower
    least_width = np.quantile(widths, 0.25) or widths.max() or 1.0
    departures = (curves - middle) / np.maximum(widths, least_width)
    highest, lowest = departures.max(axis=1), departures.min(axis=1)
    one_sided = min(np.mean(highest >= highest[0]), np.mean(lowest <= lowest[0]))
    return min(1.0, 2 * float(one_sided))
