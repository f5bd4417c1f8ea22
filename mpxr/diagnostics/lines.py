"""Whether a covariate acts as the straight line that was fitted.

Within a draw, each event's value of the covariate is ranked among those of events simulated from that draw. If the line
is right, the ranks u are uniform. A hump or a threshold bends them slowly, so they are judged by Neyman's smooth test:

    sum over k of (sum over events of L_k(u))^2 / events        is chi-squared

for the Legendre polynomials L_k of unit variance. The first is left out, since the line itself answers for it.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from mpxr.diagnostics.sampling import at_most, count_of, spaced, take
from mpxr.diagnostics.uniformity import Verdict, between, judge
from mpxr.events.counts import are_counts
from mpxr.model.effects.bases import Line
from mpxr.model.effects.events import event_places
from mpxr.posterior.layout import Posterior
from mpxr.simulation.from_fit import draw_from_mixture

_ORDERS = np.array([2, 3, 4])
_DENSER = 5  # times as many events in a simulated pattern
_DRAWS = 20


def check_lines(posterior: Posterior, most: int, interval: float, rng: np.random.Generator) -> dict[str, Verdict]:
    """A verdict for each covariate that has a line, from up to `most` events."""
    effects = posterior.effects
    lines = [each for each in effects.terms if isinstance(each, Line)] if effects else []
    if not effects or not lines or are_counts(posterior.events):  # counted events have no values of their own
        return {}
    places = event_places(posterior.events, effects)
    places = take(places, at_most(count_of(places), most, rng))
    size, axes = _DENSER * count_of(places), posterior.domain.axes
    simulated = [draw_from_mixture(posterior, draw, size, rng, axes) for draw in spaced(posterior.count, _DRAWS)]
    verdicts = {}
    for line in lines:
        values_at = effects.values_at(line)
        uniforms = np.array([_ranks(values_at(places), values_at(each), rng) for each in simulated])
        verdicts[line.covariate] = judge(uniforms, interval, _smooth_test(uniforms))
    return verdicts


def _ranks(values: np.ndarray, reference: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """As shares, with ties broken at random."""
    ordered = np.sort(reference)
    below, up_to = (np.searchsorted(ordered, values, side) for side in ("left", "right"))
    return between(below, up_to + 1, rng) / (len(ordered) + 1)


def _smooth_test(uniforms: np.ndarray) -> np.ndarray:
    """Each draw's p-value. The simulated pattern adds its own noise to the events'."""
    polynomials = legendre.legvander(2 * uniforms - 1, _ORDERS.max())[..., _ORDERS] * np.sqrt(2 * _ORDERS + 1)
    variance = uniforms.shape[1] * (1 + 1 / _DENSER)
    return special.chdtrc(len(_ORDERS), (polynomials.sum(axis=1) ** 2).sum(axis=1) / variance)
