"""Geweke's joint-distribution test, run on the real sampler.

Alternately sweeping and redrawing the events from their atoms must keep the joint prior of hyperparameters, partition,
atoms and events. Many short chains run side by side, each from its own prior draw, so the standard errors come from
independent replicates and hold however slowly a chain mixes.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from mpxr import priors
from mpxr._compiled.lanes import padded
from mpxr._compiled.sampler.sweep import prepare
from mpxr.inference.chain import Chain
from mpxr.model.bound import BoundModel
from mpxr.model.observed import Observed

EVENTS = 10  # enough for the moves that only components of five or more get
ALPHA = priors.Gamma(3, 2)
FALSE_ALARM = 2e-4  # for each model


class Drawn(Observed):
    """Simulated values as a kernel reads them: in the order drawn, and with no rounding to undo."""

    def __init__(self, like, values):
        vars(self).update(vars(like))
        self.values, self.count = values, len(next(iter(values.values())))
        self.locations = {axis: values[axis] for axis in like.domain.axes}

    def exact(self, name):
        return self.values[name].astype(float)

    def codes(self, name):
        return np.nan_to_num(self.values[name], nan=-1).astype(int)

    def jittered(self, name, lower=-np.inf, upper=np.inf, owner=""):
        return np.clip(self.exact(name), np.nextafter(lower + 1e-300, upper), np.nextafter(upper, lower))

    def without_zeros(self, name):
        return Drawn(self, self.values | {name: np.where(self.values[name] == 0, np.nan, self.values[name])})


@dataclass
class States:
    """Replicates of the joint state. Atoms and events have a row for each event of each replicate."""

    alpha: np.ndarray
    labels: np.ndarray
    hyper: list
    atoms: list
    events: dict

    def columns(self, missing):
        """Missing marks are integrated out of the state, so they count as a constant."""
        sizes = (self.labels[:, :, None] == self.labels[:, None, :]).sum(axis=2)
        shared = {"alpha": self.alpha, "components": (1 / sizes).sum(axis=1)}
        own = {"size": sizes.ravel(), **hide(self.events, missing, 1.0)}
        for k, (hyper, atoms) in enumerate(zip(self.hyper, self.atoms, strict=True)):
            shared |= {f"{name} of kernel {k}": values for name, values in hyper.items()}
            own |= {f"atom's {name} of kernel {k}": values for name, values in atoms.items()}
        own |= {name: np.repeat(values, EVENTS, axis=0) for name, values in shared.items()}
        # The first few and the last of a long vector will do. Rounding makes ties of values that are equal in theory.
        return {
            f"{name}[{j}]": np.round(column, 4)
            for name, values in own.items()
            for j, column in enumerate(values.reshape(len(values), -1).T)
            if j < 4 or j == values[0].size - 1
        }


def hide(events, missing, stand_in):
    position = np.arange(len(next(iter(events.values())))) % EVENTS
    return events | {name: np.where(np.isin(position, gaps), stand_in, events[name]) for name, gaps in missing.items()}


def draw_events(kernels, atoms, hyper, rng):
    drawn = [
        kernel.draw_events(own | {name: np.repeat(shared[name], EVENTS, 0) for name in kernel.shared_by_atoms()}, rng)
        for kernel, own, shared in zip(kernels, atoms, hyper, strict=True)
    ]
    return {name: values for each in drawn for name, values in each.items()}


def draw_prior(kernels, domain, count, rng):
    alpha, rows = ALPHA._draw(count, rng), np.arange(count)
    labels = np.zeros((count, EVENTS), int)
    for event in range(1, EVENTS):  # the Chinese restaurant
        alone = rng.random(count) < alpha / (alpha + event)
        labels[:, event] = np.where(alone, event, labels[rows, rng.integers(event, size=count)])
    hyper, atoms = [kernel.draw_hyper(count, rng) for kernel in kernels], []
    for kernel, own in zip(kernels, hyper, strict=True):
        repeated = {name: np.repeat(values, EVENTS, axis=0) for name, values in own.items()}
        drawn = kernel.draw_atoms(repeated, count * EVENTS, rng)
        atoms.append({name: values[(labels + EVENTS * rows[:, None]).ravel()] for name, values in drawn.items()})
    return States(alpha, labels, hyper, atoms, draw_events(kernels, atoms, hyper, rng))


class Replicates:
    def __init__(self, kernels, observed, missing, start, rng):
        self.kernels, self.observed, self.missing = kernels, observed, missing
        self.factors = self._factors(start.events)
        flat, self.chains = [factor for own in self.factors for factor in own], []
        for k, (labels, stream) in enumerate(zip(start.labels, rng.spawn(len(start.labels)), strict=True)):
            own = [replace(factor, features=factor.features[:, self._columns(k)].copy()) for factor in flat]
            chain = Chain(own, EVENTS, ALPHA, stream)
            chain.start(labels)
            chain.sweep(60)  # forget the starting hyperparameters
            self.chains.append(chain)

    @staticmethod
    def _columns(k):
        return k * EVENTS + np.minimum(np.arange(padded(EVENTS)), EVENTS - 1)

    def _factors(self, events):
        factors = [kernel.factors(Drawn(self.observed, hide(events, self.missing, np.nan))) for kernel in self.kernels]
        for kernel, own in zip(self.kernels, factors, strict=True):
            if own[0].imputes:  # imputed values are part of the state, so they too are redrawn
                whole = kernel.factors(Drawn(self.observed, events))[0].features
                own[0].features[1 : len(whole)] = whole[1:]
        return factors

    def sweep(self, events):
        flat = [factor for own in self._factors(events) for factor in own]
        for k, chain in enumerate(self.chains):
            for block, factor in zip(chain.blocks, flat, strict=True):
                block.features[:, :EVENTS] = factor.features[:, k * EVENTS : (k + 1) * EVENTS]
            chain.measure_groups()
            prepare(chain.state, False, chain.rng)  # some families derive features from the new events
            chain.sweep(2)
        blocks, hyper, atoms = iter(zip(*(chain.blocks for chain in self.chains), strict=True)), [], []
        labels = np.array([chain.state.labels for chain in self.chains])
        for kernel, own in zip(self.kernels, self.factors, strict=True):
            parts = [next(blocks) for _ in own]
            hyper.append(kernel.read_hyper([np.array([block.hyper for block in part]) for part in parts]))
            rows = [np.vstack([block.atoms[own] for block, own in zip(part, labels, strict=True)]) for part in parts]
            atoms.append(kernel.read_atoms(rows))
        return States(np.array([chain.state.alpha for chain in self.chains]), labels, hyper, atoms, events)


def _moments(states, reference, missing):
    """Each replicate's means of every quantity's centred prior rank, and of the product of every two."""
    columns = states.columns(missing)
    ranks = [
        (np.searchsorted(prior, columns[name], "left") + np.searchsorted(prior, columns[name], "right")) / len(prior)
        for name, prior in reference.items()
    ]
    ranks = np.stack([np.full(len(ranks[0]), 2.0), *ranks], axis=-1).reshape(len(states.alpha), EVENTS, -1) - 1
    return ranks.mT @ ranks / EVENTS


def worst_discrepancy(model, events, missing, *, seed=0, chains=200, steps=25):
    """The largest z-score, the moment that has it, and the bound that a right sampler passes but for FALSE_ALARM."""
    rng, observed = np.random.default_rng(seed), Observed(events, seed)
    kernels, domain = BoundModel.for_events(model, observed).kernels, observed.domain
    prior = draw_prior(kernels, domain, 20 * chains, rng)
    # A quantity that rounding leaves all but constant has no normal mean.
    reference = {name: np.sort(values) for name, values in prior.columns(missing).items()}
    reference = {
        name: values
        for name, values in reference.items()
        if len(set(np.quantile(values, [0.1, 0.9], method="lower"))) > 1
    }
    states = draw_prior(kernels, domain, chains, rng)
    replicates, sampled, drawn = Replicates(kernels, observed, missing, states, rng), 0, states.events
    for _ in range(steps):
        states = replicates.sweep(drawn)
        sampled += _moments(states, reference, missing) / steps
        drawn = draw_events(kernels, states.atoms, states.hyper, rng)
    expected = _moments(prior, reference, missing)
    error = np.sqrt(sampled.var(axis=0, ddof=1) / chains + expected.var(axis=0, ddof=1) / len(expected))
    scores = np.abs(sampled.mean(axis=0) - expected.mean(axis=0)) / np.maximum(error, 1e-9)
    names, worst = ["1", *reference], np.unravel_index(scores.argmax(), scores.shape)
    bound = stats.t.isf(FALSE_ALARM / (len(names) * (len(names) + 1)), chains - 1)
    return scores.max(), f"{names[worst[0]]} * {names[worst[1]]}", bound
