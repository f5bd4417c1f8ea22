"""Moves of the field, given how many of the background's n events came from each node.

    log likelihood = sum_c count_c f_c - n log sum_c exp(f_c) A_c
    coefficient k  ~ N(0, s_k)        s_k = 4 pi roughness^2 sharpening_k / (kappa^2 + frequency_k^2)^2

That is the spectrum of a Matérn field of smoothness 1, with the range sqrt(8) / kappa and the sd roughness / kappa. The
sharpening gives back the detail that the nodes' normals blur. kappa is exponential, as in the penalised-complexity
prior of Fuglstad, Simpson, Lindgren and Rue (2019), and the sd is a gamma of shape SD_SHAPE.

If the events were spread evenly, with m at a node, coefficient k's posterior sd would be t_k = (1 / s_k + m)^(-1/2).
Both moves work on the scores, which are the coefficients over those scales. Hamiltonian steps (Neal 2011) then meet a
target that is nearly round. And a step in the settings that keeps the scores carries along the coefficients that the
data say nothing of, which would otherwise pin it.
"""

import math

from numpy.random import Generator

from mpxr._compiled.families.field.lattice import Field, set_gradient, set_weights
from mpxr._compiled.jit import helper
from mpxr._compiled.lanes import WIDTH, doubles, load, root, store, total, where
from mpxr._compiled.special import log
from mpxr._compiled.variates import log_uniform, normal, uniform

LOG_ROUGHNESS, LOG_KAPPA, SWEEPS_WAITED, SETTINGS = range(4)  # positions in `Field.settings`
SD_SHAPE = 1.0

# A round normal forgets its start in a quarter turn. Sparse ground turns more slowly, so trajectories are longer.
_SHORTEST, _LONGEST = 1.0, 5.0
_MOST_LEAPS = 60
_CAUTIOUS_SHARE, _CAUTIOUS_SIZE = 0.1, 0.25  # short leaps, which free a chain that is far from its target
_KAPPA_STEP = 0.5
_BOLD_SHARE = 0.25  # of steps in the roughness: those that suit a field too faint to see


@helper
def _set_scales(field: Field, log_roughness: float, log_kappa: float, per_node: float) -> float:
    """Set each t_k, and its score's prior precision t_k^2 / s_k. Returns the log prior of the settings and scores."""
    amplitude = 4.0 * math.pi * math.exp(2.0 * log_roughness)
    kappa = math.exp(log_kappa)
    log_density = doubles(0.0)
    for mode in range(0, field.scales.size, WIDTH):
        shifted = load(field.squared_frequencies, mode) + kappa * kappa
        variance = amplitude * load(field.sharpening, mode) / (shifted * shifted)
        stiffness = 1.0 / (1.0 + per_node * variance)
        store(field.stiffness, mode, stiffness)
        store(field.scales, mode, root(variance * stiffness))
        score = load(field.scores, mode)
        log_density += log(stiffness) - stiffness * score * score
    log_sd = log_roughness - log_kappa
    of_settings = log_kappa - field.kappa_rate * kappa + SD_SHAPE * log_sd - field.sd_rate * math.exp(log_sd)
    return of_settings + 0.5 * total(log_density)


@helper
def _score_coefficients(field: Field, per_node: float) -> None:
    """Set the scales and the scores from the state. The constant and the padding have no scale, and stay at 0."""
    _set_scales(field, field.settings[LOG_ROUGHNESS], field.settings[LOG_KAPPA], per_node)
    for mode in range(0, field.scales.size, WIDTH):
        scale = load(field.scales, mode)
        store(field.scores, mode, where(scale > 0.0, load(field.coefficients, mode) / scale, 0.0))


@helper
def _try_scores(field: Field, events: float) -> tuple[float, float]:
    """Make the trial coefficients from the scores. Returns their log likelihood, and their sum of weight * mass."""
    for mode in range(0, field.scales.size, WIDTH):
        store(field.trial, mode, load(field.scores, mode) * load(field.scales, mode))
    at_events, in_window = set_weights(field, field.trial)
    return at_events - events * math.log(in_window), in_window


@helper
def _accept_trial(field: Field) -> None:
    for mode in range(0, field.trial.size, WIDTH):
        store(field.coefficients, mode, load(field.trial, mode))


@helper
def _step_settings(field: Field, events: float, per_node: float, rng: Generator) -> None:
    """The roughness, then kappa, then the roughness again. The data know the first far better than the sd."""
    settings = field.settings
    _score_coefficients(field, per_node)
    current = _set_scales(field, settings[LOG_ROUGHNESS], settings[LOG_KAPPA], per_node) + _try_scores(field, events)[0]
    for turn in range(3):
        log_roughness, log_kappa = settings[LOG_ROUGHNESS], settings[LOG_KAPPA]
        if turn == LOG_KAPPA:
            log_kappa += _KAPPA_STEP * normal(rng)
        else:
            log_roughness += normal(rng) * (1.0 if uniform(rng) < _BOLD_SHARE else (1.0 + events) ** -0.3)
        tried = _set_scales(field, log_roughness, log_kappa, per_node) + _try_scores(field, events)[0]
        if log_uniform(rng) < tried - current:
            settings[LOG_ROUGHNESS], settings[LOG_KAPPA] = log_roughness, log_kappa
            current = tried
            _accept_trial(field)


@helper
def _leap_size(field: Field, per_node: float) -> float:
    """The error in energy has a variance of about size^4 / 16 times the sum of the squared curvatures.

    Those are 1 for even counts, and grow with their variance beyond a Poisson's. The scores must play no part.
    """
    pairs = fourth_powers = modes = doubles(0.0)
    for node in range(0, field.counts.size, WIDTH):
        count, scale = load(field.counts, node), load(field.scales, node)
        pairs += count * (count - 1.0)
        fourth_powers += scale * scale * scale * scale
        modes += where(scale > 0.0, doubles(1.0), 0.0)
    unevenness = max(total(pairs) / field.total_mass - per_node**2, 0.0)
    return (16.0 / (total(modes) + unevenness * total(fourth_powers))) ** 0.25


@helper
def _energy(field: Field) -> float:
    """Of the momenta, and of the scores under their prior."""
    twice = doubles(0.0)
    for mode in range(0, field.scores.size, WIDTH):
        score, momentum = load(field.scores, mode), load(field.momenta, mode)
        twice += load(field.stiffness, mode) * score * score + momentum * momentum
    return 0.5 * total(twice)


@helper
def _kick_and_drift(field: Field, kick: float, drift: float) -> None:
    for mode in range(0, field.scores.size, WIDTH):
        score = load(field.scores, mode)
        force = load(field.scales, mode) * load(field.gradient, mode) - load(field.stiffness, mode) * score
        momentum = load(field.momenta, mode) + kick * force
        store(field.momenta, mode, momentum)
        store(field.scores, mode, score + drift * momentum)


@helper
def _step_coefficients(field: Field, events: float, per_node: float, rng: Generator) -> None:
    _score_coefficients(field, per_node)
    scales, momenta = field.scales, field.momenta
    for mode in range(scales.size):
        momenta[mode] = normal(rng) if scales[mode] > 0.0 else 0.0
    size = _leap_size(field, per_node) * (
        _CAUTIOUS_SIZE if uniform(rng) < _CAUTIOUS_SHARE else 0.5 + 0.5 * uniform(rng)
    )
    leaps = min(math.ceil((_SHORTEST + (_LONGEST - _SHORTEST) * uniform(rng)) / size), _MOST_LEAPS)

    log_likelihood, in_window = _try_scores(field, events)
    before = log_likelihood - _energy(field)
    for leap in range(leaps):
        set_gradient(field, events, in_window)
        _kick_and_drift(field, size if leap else 0.5 * size, size)
        log_likelihood, in_window = _try_scores(field, events)
    set_gradient(field, events, in_window)
    _kick_and_drift(field, 0.5 * size, 0.0)
    if log_uniform(rng) < log_likelihood - _energy(field) - before < math.inf:
        _accept_trial(field)


@helper
def start_field(field: Field, events: float, rng: Generator) -> None:
    """From random scores. From zeros, every Hamiltonian step would gain too much energy to be accepted."""
    _score_coefficients(field, events / field.total_mass)
    for mode in range(field.scales.size):
        field.coefficients[mode] = field.scales[mode] * normal(rng)


@helper
def move_field(field: Field, events: float, rng: Generator) -> None:
    per_node = events / field.total_mass
    _step_coefficients(field, events, per_node, rng)
    _step_settings(field, events, per_node, rng)
