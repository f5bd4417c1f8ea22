"""The chain's distribution over partitions of seven events, against all 877 of them enumerated."""

import functools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special, stats

import mpxr
from mpxr import kernels, priors
from mpxr.inference.chain import Chain
from mpxr.model.bound import BoundModel
from mpxr.model.observed import Observed

X = np.array([0.12, 0.17, 0.29, 0.52, 0.61, 0.83, 0.9])
Y = np.array([0.21, 0.34, 0.26, 0.55, 0.47, 0.78, 0.7])
KIND = np.array(["a", "a", "b", "b", "", "c", "a"])
MEAN, KAPPA, NU, OMEGA, DIRICHLET = np.array([0.2, -0.1]), 0.3, 2.0, np.array([[0.5, 0.1], [0.1, 0.4]]), [1, 0.5, 0.7]


def partitions(count):
    """As labels numbered in order of first appearance."""
    if count == 0:
        return [()]
    return [(*rest, label) for rest in partitions(count - 1) for label in range(max(rest, default=-1) + 2)]


@functools.cache
def log_marginal(members):
    """By the chain rule, from SciPy's Student t and the Polya urn."""
    value, kappa, freedom, centre, scale = 0.0, KAPPA, 2 * NU - 1, MEAN, 2 * OMEGA
    urn = dict(zip("abc", DIRICHLET, strict=True))
    for event in members:
        point = special.logit([X[event], Y[event]])
        value += stats.multivariate_t(centre, scale * (kappa + 1) / (kappa * freedom), freedom).logpdf(point)
        scale = scale + kappa / (kappa + 1) * np.outer(point - centre, point - centre)
        centre, kappa, freedom = (kappa * centre + point) / (kappa + 1), kappa + 1, freedom + 1
        if KIND[event]:
            value += math.log(urn[KIND[event]] / sum(urn.values()))
            urn[KIND[event]] += 1
    return value


def exact_probabilities(alpha):
    @functools.cache
    def weight_of(components):
        def given(value):
            return value**components / special.poch(value, len(X))

        if isinstance(alpha, float):
            return given(alpha)
        return integrate.quad(lambda a: given(a) * stats.gamma.pdf(a, alpha.shape, scale=1 / alpha.rate), 0, np.inf)[0]

    weights = {}
    for labels in partitions(len(X)):
        blocks = [tuple(np.flatnonzero(np.array(labels) == label)) for label in set(labels)]
        weights[labels] = weight_of(len(blocks)) * math.exp(sum(math.lgamma(len(b)) + log_marginal(b) for b in blocks))
    return {labels: weight / sum(weights.values()) for labels, weight in weights.items()}


@pytest.mark.parametrize("alpha", [1.3, priors.Gamma(2, 1)])
@pytest.mark.parametrize(
    ("collapsed", "splits", "births"), [(True, 0, 7), (False, 2, 4), (False, 0, 8), (False, 6, 0)], ids=str
)
def test_partitions_match_enumeration(alpha, collapsed, splits, births):
    events = mpxr.as_events({"x": X, "y": Y, "kind": KIND}, marks=["kind"], window=(0, 0, 1, 1))
    normal = kernels.Normal(["x", "y"], mean=MEAN, kappa=KAPPA, nu=NU, omega=OMEGA)
    observed = Observed(events, 0)
    model = mpxr.Model(normal, kernels.Categorical("kind", concentration=DIRICHLET), alpha=alpha)
    factors = BoundModel.for_events(model, observed).factors(observed)
    chain = Chain(factors, len(X), model.alpha, np.random.default_rng(0), collapsed)
    chain.state.split_merge_moves, chain.state.singleton_moves = splits, births
    chain.start(np.zeros(len(X), int))
    exact, samples, position = exact_probabilities(alpha), 20_000, np.argsort(observed.order)
    counts = dict.fromkeys(exact, 0)
    for _ in range(samples):
        chain.sweep(25)  # many times the autocorrelation time, so the samples are as good as independent
        seen = {}
        counts[tuple(seen.setdefault(label, len(seen)) for label in chain.state.labels[position].tolist())] += 1
    expected, found = samples * np.array(list(exact.values())), np.array(list(counts.values()))
    rare = expected < 10
    test = stats.chisquare(np.append(found[~rare], found[rare].sum()), np.append(expected[~rare], expected[rare].sum()))
    assert (~rare).sum() > 100
    assert test.pvalue > 1e-4


@pytest.mark.parametrize(("splits", "births", "clumps"), [(2, 6, 0), (0, 0, 8)])
def test_partitions_with_a_background_match_enumeration(splits, births, clumps):
    """The background is the component of one more event that has no values, which is numbered first."""
    count, alpha = 6, priors.Gamma(2, 1)
    table = {"x": X[:count], "y": Y[:count], "kind": KIND[:count]}
    observed = Observed(mpxr.as_events(table, marks=["kind"], window=(0, 0, 1, 1)), 0)
    normal = kernels.Normal(["x", "y"], mean=MEAN, kappa=KAPPA, nu=NU, omega=OMEGA)
    model = mpxr.Model(normal, kernels.Categorical("kind", concentration=DIRICHLET), alpha=alpha)
    first, second = BoundModel.for_events(model, observed).factors(observed)
    chain = Chain([replace(first, has_background=True), second], count, alpha, np.random.default_rng(0))
    chain.state.split_merge_moves, chain.state.singleton_moves = splits, births
    chain.state.clump_moves = clumps
    chain.start(np.ones(count, int))

    def weight(labels):
        blocks = [np.flatnonzero(np.array(labels) == label) for label in set(labels)]
        log_weight = sum(math.lgamma(len(block)) + log_marginal(tuple(block[block > 0] - 1)) for block in blocks)
        return of_alpha[len(blocks)] * math.exp(log_weight)

    def integrand(value, components):
        return value**components / special.poch(value, count + 1) * stats.gamma.pdf(value, alpha.shape)

    of_alpha = [integrate.quad(integrand, 0, np.inf, (components,))[0] for components in range(1, count + 2)]
    of_alpha.insert(0, 0.0)
    counts, samples = dict.fromkeys(partitions(count + 1), 0), 20_000
    for _ in range(samples):
        chain.sweep(25)
        seen = {0: 0}
        labels = chain.state.labels[np.argsort(observed.order)].tolist()
        counts[0, *(seen.setdefault(label, len(seen)) for label in labels)] += 1
    weights, found = np.array(list(map(weight, counts))), np.array(list(counts.values()))
    expected = samples * weights / weights.sum()
    rare = expected < 10
    test = stats.chisquare(np.append(found[~rare], found[rare].sum()), np.append(expected[~rare], expected[rare].sum()))
    assert (~rare).sum() > 100
    assert test.pvalue > 1e-4
