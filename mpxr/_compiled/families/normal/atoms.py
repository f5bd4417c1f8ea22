"""The normal kernel's density, and draws of its atoms. The package gives the model, and `layout` the arrays.

For n members with mean m, and S their sums of squares and products about m, the posterior has the prior's form:

    kappa' = kappa + n        centre  = delta + n / kappa' (m - delta)
    nu'    = nu + n / 2       scatter = 2 Omega' = 2 Omega + S + kappa n / kappa' (m - delta) (m - delta)'

    marginal likelihood = pi^(-n d / 2) (kappa / kappa')^(d / 2)
                          |2 Omega|^nu Gamma_d(nu') / (|scatter|^nu' Gamma_d(nu))

Each entry branches on d, since a constant dimension lets the loops unroll.
"""

import math

from numba import uint32
from numpy.random import Generator

from mpxr._compiled.arrays import Floats, Indices, Table
from mpxr._compiled.families.interface import (
    FIRST_FEATURE,
    PRESENT,
    SKETCH,
    WEIGH,
    Block,
    Family,
    add_where_present,
    call_log_density,
    call_propose,
    call_update,
)
from mpxr._compiled.families.normal.hyper import normal_update_hyper
from mpxr._compiled.families.normal.layout import DELTA, KAPPA, LOG_NORMALISER, MEAN, NU, PRIOR_TERM
from mpxr._compiled.jit import helper, implements, inlined
from mpxr._compiled.lanes import doubles, load
from mpxr._compiled.special import LOG_2PI
from mpxr._compiled.triangular import (
    SMALL,
    add_gram,
    cholesky,
    log_multigamma,
    small_scratch,
    solve,
    solve_transposed,
    wishart_root,
)
from mpxr._compiled.variates import OVERRELAX_FROM, normal, overrelaxed_gamma, overrelaxed_normal

_UPDATE = -1  # one more mode of `normal_propose`, so that `normal_update` need not compile the same code again


@inlined
def _add_log_density(d: int, atoms: Table, slots: Indices, features: Table, first: int, out: Table) -> None:
    present = load(features, (PRESENT, first))
    for k in range(slots.size):
        atom = atoms[uint32(slots[k])]
        twice_log_density = doubles(2.0 * atom[LOG_NORMALISER])
        for a in range(d):
            row = MEAN + d + a * d  # of the whitener
            whitened = atom[row] * (load(features, (FIRST_FEATURE, first)) - atom[MEAN])
            for b in range(1, a + 1):
                whitened += atom[row + b] * (load(features, (FIRST_FEATURE + b, first)) - atom[MEAN + b])
            twice_log_density -= whitened * whitened
        add_where_present(out, k, present, 0.5 * twice_log_density)


@implements(call_log_density)
def normal_log_density(block: Block, slots: Indices, features: Table, first: int, out: Table) -> None:
    if block.size == 1:
        _add_log_density(1, block.atoms, slots, features, first, out)
    elif block.size == 2:
        _add_log_density(2, block.atoms, slots, features, first, out)
    elif block.size == 3:
        _add_log_density(3, block.atoms, slots, features, first, out)
    else:
        _add_log_density(block.size, block.atoms, slots, features, first, out)


@inlined
def _sum_square(
    d: int, features: Table, members: Indices, top: int, left: int, means: Floats, products: Floats
) -> float:
    """Fill one SMALL square of the members' sums of products, and its rows' means. Returns the number of values.

    Both are taken about the first member, to lose no digits. A square's sums fit in the CPU's registers.
    """
    origin = uint32(members[0] if members.size else 0)
    sums = small_scratch()  # SMALL sums, and then SMALL rows of sums of products
    count = 0.0
    for member in members:
        event = uint32(member)
        count += features[PRESENT, event]
        for i in range(SMALL):
            down = features[FIRST_FEATURE + min(top + i, d - 1)]
            gap = features[PRESENT, event] * (down[event] - down[origin])
            sums[i] += gap
            for j in range(SMALL):
                across = features[FIRST_FEATURE + min(left + j, d - 1)]
                sums[SMALL * (1 + i) + j] += gap * (across[event] - across[origin])
    for i in range(SMALL):
        for j in range(SMALL):
            if left + j <= top + i < d:
                means[top + i] = sums[i] / max(count, 1.0)
                products[(top + i) * d + left + j] = sums[SMALL * (1 + i) + j]
    return count


@inlined
def _posterior(d: int, block: Block, members: Indices, centre: Floats, scatter: Floats) -> float:
    """Fill the posterior's centre and scatter, and return the number of members that have a value."""
    features, hyper = block.features, block.hyper
    count = 0.0
    for top in range(0, d, SMALL):
        for left in range(0, top + 1, SMALL):
            count = _sum_square(d, features, members, top, left, centre, scatter)

    # Until its row is done, `centre[a]` is the members' mean about the first of them.
    origin = members[0] if members.size else 0
    share = count / (hyper[KAPPA] + count)
    for a in range(d - 1, -1, -1):
        gap = centre[a] + features[FIRST_FEATURE + a, origin] - hyper[DELTA + a]
        for b in range(a + 1):
            other_gap = centre[b] + features[FIRST_FEATURE + b, origin] - hyper[DELTA + b]
            omega = hyper[DELTA + d + a * d + b]
            scatter[a * d + b] += 2.0 * omega - count * centre[a] * centre[b]
            scatter[a * d + b] += hyper[KAPPA] * share * gap * other_gap
        centre[a] = hyper[DELTA + a] + share * gap
    return count


@inlined
def _overrelax(d: int, atom: Floats, kappa: float, nu: float, centre: Floats, factor: Floats, rng: Generator) -> None:
    """Take the atom apart into the independent variates that would draw it, and move each. The mean ends whitened."""
    mean, whitener = atom[MEAN:], atom[MEAN + d :]
    root_kappa = math.sqrt(kappa)
    for a in range(d - 1, -1, -1):
        score = 0.0
        for b in range(a + 1):
            score += whitener[a * d + b] * (mean[b] - centre[b])
        mean[a] = overrelaxed_normal(score * root_kappa, rng) / root_kappa
        for b in range(a + 1):
            bartlett = 0.0  # see `wishart_root`
            for c in range(b, a + 1):
                bartlett += whitener[a * d + c] * factor[c * d + b]
            if b < a:
                whitener[a * d + b] = overrelaxed_normal(bartlett, rng)
            else:
                shape = nu - 0.5 * (d - 1 - a)
                whitener[a * d + a] = math.sqrt(2.0 * overrelaxed_gamma(0.5 * bartlett * bartlett, shape, rng))
        solve_transposed(factor, whitener[a * d :], a + 1, d)


@inlined
def _propose(d: int, work: Floats, block: Block, atom: Floats, members: Indices, mode: int, rng: Generator) -> float:
    hyper = block.hyper
    centre, factor = work, work[d:]
    count = _posterior(d, block, members, centre, factor)
    root_determinant = cholesky(factor, d)
    kappa = hyper[KAPPA] + count
    nu = hyper[NU] + 0.5 * count

    if mode != WEIGH:
        # Choose the whitener, and the mean's whitened offset from the centre.
        mean, whitener = atom[MEAN:], atom[MEAN + d :]
        if mode == SKETCH:  # the posterior's means
            for a in range(d):
                mean[a] = 0.0
                for b in range(a + 1):
                    whitener[a * d + b] = math.sqrt(2.0 * nu) if a == b else 0.0
                solve_transposed(factor, whitener[a * d :], a + 1, d)
        elif mode == _UPDATE and count >= OVERRELAX_FROM:
            _overrelax(d, atom, kappa, nu, centre, factor, rng)
        else:
            wishart_root(factor, 2.0 * nu, d, whitener, rng)
            for a in range(d):
                mean[a] = normal(rng) / math.sqrt(kappa)

        solve(whitener, mean, d)
        determinant = 1.0
        for a in range(d):
            mean[a] += centre[a]
            determinant *= whitener[a * d + a]
        atom[LOG_NORMALISER] = math.log(determinant) - 0.5 * d * LOG_2PI

    if mode in (SKETCH, _UPDATE):  # neither needs the marginal likelihood
        return 0.0
    spread_term = 0.5 * d * (math.log(hyper[KAPPA] / kappa) - count * math.log(math.pi))
    return hyper[PRIOR_TERM] + spread_term + log_multigamma(nu, d) - 2.0 * nu * math.log(root_determinant)


@implements(call_propose)
def normal_propose(block: Block, slot: int, members: Indices, mode: int, rng: Generator) -> float:
    atom = block.atoms[slot]
    if block.size == 1:
        return _propose(1, small_scratch(), block, atom, members, mode, rng)
    if block.size == 2:
        return _propose(2, small_scratch(), block, atom, members, mode, rng)
    if block.size == 3:
        return _propose(3, small_scratch(), block, atom, members, mode, rng)
    return _propose(block.size, block.work, block, atom, members, mode, rng)


@helper
def _impute(block: Block, atom: Floats, members: Indices, rng: Generator) -> None:
    """Draw each missing value given the event's others."""
    d, features = block.size, block.features
    precision = block.work
    for k in range(d * d):
        precision[k] = 0.0
    add_gram(atom[MEAN + d :], d, precision)
    for event in members:
        for a in range(d):
            is_missing = features[FIRST_FEATURE + d + a, event] > 0.0
            if is_missing:
                pull = 0.0
                for b in range(d):
                    pull += precision[a * d + b] * (features[FIRST_FEATURE + b, event] - atom[MEAN + b])
                own_precision = precision[a * d + a]
                features[FIRST_FEATURE + a, event] += normal(rng) / math.sqrt(own_precision) - pull / own_precision


@implements(call_update)
def normal_update(block: Block, slot: int, members: Indices, rng: Generator) -> None:
    call_propose(block.propose, block, slot, members, _UPDATE, rng)
    has_missing = block.features.shape[0] > FIRST_FEATURE + block.size
    if has_missing:
        _impute(block, block.atoms[slot], members, rng)


FAMILY = Family(normal_log_density, normal_propose, normal_update, normal_update_hyper)
