"""The allocation step on thousands of events, where each group skips most components, against exact probabilities.

The atoms are held: one flat background, and narrow normals so far apart that an event can belong only to the nearest
or to the background. An allocation's probability is prod Gamma(n_j) times the events' densities, so it depends on the
other sites only through the background's size. Summing over the sizes gives each event's probability exactly.
"""

import functools

import numpy as np
import pytest
from numpy.random import Generator
from scipy import special, stats

import mpxr
from mpxr._compiled.families.interface import BOTTOM, DRAW, LEFT, RIGHT, TOP, block_at
from mpxr._compiled.families.window.atoms import FIRST_PART, cut_to_window, window_at
from mpxr._compiled.families.window.part import W00, W10, W11, X, Y, measure_mass, part_at
from mpxr._compiled.jit import entry
from mpxr._compiled.lanes import WIDTH
from mpxr._compiled.sampler.allocation import _shortlist, allocate
from mpxr._compiled.sampler.state import GROUP, ChainState, regroup
from mpxr.inference.chain import Chain
from mpxr.model.bound import BoundModel
from mpxr.model.observed import Observed

SITES = 20  # more than one vector of them
BACKGROUND = SITES  # its slot
SAMPLES = 1000
STEPS_APART = 100  # the weights' overrelaxation has forgotten all but 0.95^100 by then
FALSE_ALARM = 1e-4  # for each comparison of a test


@entry
def complete_atoms(chain: ChainState) -> None:
    """The sampler's own normalisers and boxes, for the means and whiteners that are there."""
    block = block_at(chain.blocks[0])
    part = part_at(window_at(block.extra).parts[0])
    for slot in range(chain.used):
        measure_mass(part, block.atoms[slot][FIRST_PART:])
        cut_to_window(block, block.atoms[slot], 1, DRAW, 0.0)


@entry
def reallocate(chain: ChainState, steps: int, rng: Generator) -> None:
    for _ in range(steps):
        allocate(chain, rng)
        regroup(chain)


@entry
def shortlist(chain: ChainState, group: int) -> int:
    return _shortlist(chain, group, chain.used)


def sites_in_space():
    """Long, thin and turned every way, on a 5 x 4 lattice."""
    for k in range(SITES):
        cos, sin = np.cos(k * np.pi / 8), np.sin(k * np.pi / 8)
        root = np.array([[cos, -sin], [sin, cos]]) * [0.01, 0.001 * (1 + k % 3)]
        yield stats.multivariate_normal([(k % 5 + 0.5) / 5, (k // 5 + 0.5) / 4], root @ root.T)


def sites_in_time():
    for k in range(SITES):
        yield stats.multivariate_normal([(k + 0.5) / SITES], (0.0008 * (1 + k % 3)) ** 2)


def log_convolve(first, second):
    terms = np.full((len(second), len(first) + len(second) - 1), -np.inf)
    for shift, value in enumerate(second):
        terms[shift, shift : shift + len(first)] = first + value
    return special.logsumexp(terms, axis=0)


def log_subset_sums(log_ratios):
    """For each size, the sum over the subsets of that size of the product of their ratios."""
    sums = np.zeros(1)
    for log_ratio in log_ratios:
        sums = np.logaddexp(np.append(sums, -np.inf), np.append(-np.inf, sums + log_ratio))
    return sums


def log_prior(sizes):
    """Gamma(n), and nothing for an empty component, since this step keeps them all."""
    return np.where(sizes > 0, special.gammaln(np.maximum(sizes, 1)), -np.inf)


def exact_posterior(log_ratios, nearest):
    """Each event's probability of being in its nearest site, and each site's mean size and its variance.

    `log_ratios` compares each event's density under that site with its density under the background.
    """
    own = [log_ratios[nearest == site] for site in range(nearest.max() + 1)]
    by_size = [log_subset_sums(ratios) + log_prior(np.arange(len(ratios) + 1)) for ratios in own]
    before, after = [np.zeros(1)], [np.zeros(1)]
    for forwards, backwards in zip(by_size[:-1], by_size[:0:-1], strict=True):
        before.append(log_convolve(before[-1], forwards))
        after.insert(0, log_convolve(after[0], backwards))

    probabilities, means, variances = np.zeros(len(nearest)), [], []
    for site, ratios in enumerate(own):
        elsewhere, sizes = log_convolve(before[site], after[site]), np.arange(len(ratios) + 1)
        in_background = len(nearest) - sizes[:, None] - np.arange(len(elsewhere))
        weights = special.logsumexp(elsewhere + log_prior(in_background), axis=1) + log_prior(sizes)
        joint = weights + log_subset_sums(ratios)
        whole = special.logsumexp(joint)
        for k, event in enumerate(np.flatnonzero(nearest == site)):
            with_event = ratios[k] + log_subset_sums(np.delete(ratios, k)) + weights[1:]
            probabilities[event] = np.exp(special.logsumexp(with_event) - whole)
        means.append(np.exp(joint - whole) @ sizes)
        variances.append(np.exp(joint - whole) @ (sizes - means[-1]) ** 2)
    return probabilities, np.array(means), np.array(variances)


class Pattern:
    def __init__(self, axes):
        rng, d = np.random.default_rng(0), len(axes)
        self.sites = list(sites_in_space() if d == 2 else sites_in_time())
        # Some sites fill several groups, and some share one. The halo's events could belong to either component.
        points = [rng.random((400, d))]
        for site, size in zip(self.sites, np.resize([150, 8, 30, 8, 60], SITES), strict=True):
            offsets = site.rvs(size, rng).reshape(size, d) - site.mean
            points += [site.mean + offsets, site.mean + 2.5 * offsets[::3]]
        extent = {"window": (0, 0, 1, 1)} if d == 2 else {"period": (0, 1)}
        self.observed = Observed(mpxr.as_events(dict(zip(axes, np.vstack(points).T, strict=True)), **extent), 0)
        self.model = mpxr.Model(mpxr.kernels.Windowed(list(axes)))

        self.points = np.column_stack([self.observed.locations[axis] for axis in axes])
        log_densities = np.array([site.logpdf(self.points) for site in self.sites])  # the background's is 0
        second, first = np.sort(log_densities, axis=0)[-2:]
        assert second.max() < -25
        self.nearest = log_densities.argmax(axis=0)
        self.start = np.where(first > 3, self.nearest, BACKGROUND)
        self.probabilities, self.mean_sizes, self.size_variances = exact_posterior(first, self.nearest)

    def chain(self):
        factors = BoundModel.for_events(self.model, self.observed).factors(self.observed)
        chain = Chain(factors, len(self.points), 1.0, np.random.default_rng(1))
        chain.start(self.start)
        gaussians = chain.blocks[0].atoms[:, FIRST_PART:]
        gaussians[:] = 0
        for gaussian, site in zip(gaussians, self.sites, strict=False):
            whitener = np.linalg.inv(np.linalg.cholesky(site.cov))
            gaussian[[X, Y][: site.dim]] = site.mean - 0.5
            gaussian[[W00, W10, W11][: 2 * site.dim - 1]] = whitener[np.tril_indices(site.dim)]
        complete_atoms(chain.state)
        return chain

    def reached(self, boxes):
        """Whether each site's box meets each group's, as (site, group)."""
        groups = np.split(self.points - 0.5, range(GROUP, len(self.points), GROUP))
        low, high = np.array([each.min(axis=0) for each in groups]), np.array([each.max(axis=0) for each in groups])
        d = low.shape[1]
        starts, stops = boxes[:SITES, None, [LEFT, BOTTOM][:d]], boxes[:SITES, None, [RIGHT, TOP][:d]]
        return ((starts <= high) & (stops >= low)).all(axis=-1)

    def check(self, labels):
        """`labels` holds independent samples, as (sample, event)."""
        in_site = labels == self.nearest
        assert (in_site | (labels == BACKGROUND)).all()

        counts, each_event = in_site.sum(axis=0), stats.binom(SAMPLES, np.minimum(self.probabilities, 1))
        tails = np.minimum(each_event.cdf(counts), each_event.sf(counts - 1))
        assert tails.min() > FALSE_ALARM / (2 * len(tails))

        sizes = np.bincount(self.nearest, counts) / SAMPLES
        scores = (sizes - self.mean_sizes) / np.sqrt(self.size_variances / SAMPLES)
        assert np.abs(scores).max() < stats.norm.isf(FALSE_ALARM / (2 * SITES))


pattern_along = functools.cache(Pattern)
in_space_and_in_time = pytest.mark.parametrize("axes", [("x", "y"), ("time",)], ids=["space", "time"])


def test_the_exact_sums_match_enumeration():
    log_ratios, nearest = np.random.default_rng(0).normal(size=9), np.array([0, 1, 2, 0, 0, 1, 2, 2, 0])
    in_site = (np.arange(2**9)[:, None] >> np.arange(9)) & 1
    sizes = in_site @ (nearest[:, None] == np.arange(3))
    weights = special.softmax(in_site @ log_ratios + log_prior(sizes).sum(axis=1) + log_prior(9 - sizes.sum(axis=1)))
    expected = weights @ in_site, weights @ sizes, weights @ sizes**2 - (weights @ sizes) ** 2
    for found, enumerated in zip(exact_posterior(log_ratios, nearest), expected, strict=True):
        np.testing.assert_allclose(found, enumerated, rtol=1e-10)


@in_space_and_in_time
def test_a_group_lists_just_the_components_that_come_within_five_sd(axes):
    """A fault here would leave the step exact, and only slow it."""
    pattern = pattern_along(axes)
    chain = pattern.chain()
    reallocate(chain.state, 1, chain.rng)
    boxes = np.zeros((SITES, 4))
    for box, site in zip(boxes, pattern.sites, strict=True):
        ends = site.mean[:, None] - 0.5 + np.sqrt(site.cov.diagonal())[:, None] * [-5, 5]
        box[: ends.size] = ends.ravel()
    for group, reached in enumerate(pattern.reached(boxes).T):
        listed = chain.state.shortlist[: shortlist(chain.state, group)]
        assert sorted(listed) == [*np.flatnonzero(reached), BACKGROUND]


@in_space_and_in_time
def test_no_component_that_matters_is_skipped(axes):
    pattern = pattern_along(axes)
    chain = pattern.chain()
    assert SITES > WIDTH and pattern.reached(chain.blocks[0].atoms).mean() < 0.15
    samples = []
    for _ in range(SAMPLES):
        reallocate(chain.state, STEPS_APART, chain.rng)
        samples.append(chain.state.labels.copy())
    pattern.check(np.array(samples))


@in_space_and_in_time
def test_skipping_keeps_the_posterior_however_small_the_boxes(axes):
    """True boxes leave out too little to see. These leave out much, and the step must still be exact."""
    pattern = pattern_along(axes)
    chain = pattern.chain()
    atoms = chain.blocks[0].atoms
    true, shrunk = atoms.copy(), atoms.copy()
    for low, high in [(LEFT, RIGHT), (BOTTOM, TOP)][: len(axes)]:
        margin = 0.49 * (true[:SITES, high] - true[:SITES, low])
        shrunk[:SITES, low] += margin
        shrunk[:SITES, high] -= margin
    is_reached = pattern.reached(shrunk)[pattern.nearest, np.arange(len(pattern.nearest)) // GROUP]
    assert pattern.probabilities[~is_reached].sum() > 100

    samples = []
    for _ in range(SAMPLES):
        atoms[:] = true
        reallocate(chain.state, STEPS_APART, chain.rng)
        atoms[:] = shrunk
        reallocate(chain.state, 3, chain.rng)
        samples.append(chain.state.labels.copy())
    pattern.check(np.array(samples))
