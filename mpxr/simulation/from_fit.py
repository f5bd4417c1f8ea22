"""New patterns from a fit."""

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.events import build_events, mark_names
from mpxr.inference.seeds import choose_seed
from mpxr.model.validation import whole
from mpxr.posterior.layout import Posterior

MOST_EVENTS = 50_000_000


def simulate_fit(posterior: Posterior, count: int | None, seed: int | None) -> xr.Dataset:
    """A Poisson pattern from one of the draws, chosen at random."""
    seed = choose_seed(seed)
    rng, domain = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(4,))), posterior.domain
    draw = int(rng.integers(posterior.count))
    expected = posterior.total[draw] if count is None else whole(count, "count", 0)
    if expected > MOST_EVENTS:
        raise InputError(f"A pattern of {expected:.3g} events is past the limit of {MOST_EVENTS:,}. Lower count=.")
    weight = posterior.weight[draw]
    chosen = rng.choice(len(weight), rng.poisson(expected) if count is None else count, p=weight / weight.sum())
    drawn = {name: np.zeros(0) for name in mark_names(posterior.events)}
    for kernel, atoms in zip(posterior.model.kernels, posterior.atoms, strict=True):
        drawn |= kernel.draw_events({name: values[draw, chosen] for name, values in atoms.items()}, rng)
    for mark in posterior.model.regressed_marks if len(chosen) else ():
        parameters = {name: values[draw : draw + 1] for name, values in posterior.regressions[mark].items()}
        drawn[mark] = posterior.model.regressed_distribution(mark, parameters, drawn).quantile(
            rng.random((1, len(chosen)))
        )[0]
    order = np.argsort(drawn["time"]) if "time" in drawn else slice(None)
    drawn = {name: values[order] for name, values in drawn.items()}
    events = build_events(domain, drawn, {name: drawn[name] for name in mark_names(posterior.events)}, posterior.events)
    return events.assign_attrs(title="a simulated pattern", mpxr_seed=str(seed))
