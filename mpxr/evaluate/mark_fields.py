"""Fields of a mark that the mixture models. In each draw, as the paper's section 4.2 requires,

    f(mark | place) = sum over terms of term(place) * f(the term's distribution) / sum over terms of term(place)

for a density, a mass or a moment f. A quantile inverts the distribution function that this gives.
"""

import functools
from dataclasses import replace

import numpy as np

from mpxr._compiled.jit import Entry
from mpxr._compiled.lanes import WIDTH, aligned
from mpxr._compiled.surface import marks as compiled
from mpxr._compiled.surface.quantiles import SCRATCH_ROWS, invert_normals
from mpxr._compiled.surface.terms import LOG_SCALE
from mpxr._errors import ImpossibleError, InputError
from mpxr.evaluate.cells.normals import cell_shape_for
from mpxr.evaluate.fields import Field, Formula
from mpxr.evaluate.grid_sums import Sums, on_grids
from mpxr.evaluate.mark_functionals import MarkFunctional, MarkSource, Standard, answer, quantile_grid
from mpxr.evaluate.mixture import mixture_terms
from mpxr.evaluate.normal_sums import normal_ratios
from mpxr.evaluate.packed_terms import MOST_COEFFICIENTS, PackedTerms
from mpxr.evaluate.patches import Evaluator, Patch
from mpxr.model.distributions.marks import MarkDistribution, NormalDistribution
from mpxr.model.terms import Request, Within
from mpxr.model.transforms import Identity, Log, Transform
from mpxr.posterior.layout import Posterior

# Nats below the largest at which terms are skipped. In a density's tails a slight term can be all there is.
_TAIL_CUT, _BULK_CUT, _QUANTILE_CUT = 32.0, 18.0, 13.0
_WILDEST = 1e18  # a standardised quantile whose square single precision can still hold
_NODES_AT_ONCE = 32
_KINDS = {"density": compiled.DENSITY, "mass": compiled.MASS, "moment": compiled.MOMENT, "quantile": compiled.QUANTILE}


class MixtureMarks(MarkSource):
    def __init__(self, posterior: Posterior, request: Request) -> None:
        assert request.target is not None
        super().__init__(posterior, request.target)
        self._posterior = posterior
        self._request = request
        self._cell_shape = cell_shape_for(posterior, request)
        self._terms = mixture_terms(posterior, request)
        if not any(np.isfinite(term.log_scale.constant).any() for term in self._terms):
            raise ImpossibleError(
                f"The model gives no chance to what is given for {list(request.given)}. Check the values."
            )
        self._distributions: list[MarkDistribution] = [term.distribution for term in self._terms]

    @functools.cached_property
    def _packed(self) -> PackedTerms:
        return PackedTerms(self._terms, self._posterior.weight.shape, self._cell_shape)

    @functools.cached_property
    def _packed_with_normals(self) -> PackedTerms:
        return PackedTerms(self._terms, self._posterior.weight.shape, self._cell_shape, with_normals=True)

    def field(self, functionals: list[MarkFunctional], few_places: bool = False) -> Field:
        distribution, what = self._distributions[0], functionals[0].what
        if isinstance(distribution, NormalDistribution):
            if what == "quantile":
                return self._normal_quantiles(functionals, distribution.transform)
            if distribution.mean.slopes:
                return self._varying_normals(functionals, distribution.transform)
            if few_places and what == "mass":
                return self._weighed_normals(functionals, distribution.transform)
        elif what == "quantile":
            return self._tabled_quantiles(functionals)
        return _TableField(self._packed, self._distributions, functionals, self.standard)

    def moment_within(self, power: int, low: float, high: float) -> Field:
        """Among the marks in a range, in one pass over the terms: the range's mass is the moment of power 0."""
        moment, mass = MarkFunctional("moment", power, low, high), MarkFunctional("moment", 0, low, high)
        return _RowRatio(self.field([moment, mass]))

    def _varying_normals(self, functionals: list[MarkFunctional], transform: Transform) -> Field:
        first = functionals[0]
        has_closed_form = first.what != "expect" and (first.what != "moment" or isinstance(transform, Identity | Log))
        if not has_closed_form:
            given = {**self._request.given, self.mark: Within(((first.low, first.high),))}
            return MixtureMarks(self._posterior, replace(self._request, by_nodes=True, given=given)).field(functionals)
        as_sums = functools.partial(normal_ratios, self._terms, self._posterior.weight.shape, self._cell_shape)
        return _NormalField(self._weighed_normals(functionals, transform), as_sums)

    def _weighed_normals(self, functionals: list[MarkFunctional], transform: Transform) -> "_DirectField":
        rows = _compiled_functionals(functionals, transform, self.standard)
        return _DirectField(self._packed_with_normals, rows, compiled.answer_for_normals, _cut_for(functionals))

    def _normal_quantiles(self, functionals: list[MarkFunctional], transform: Transform) -> Field:
        transformed = transform.forward(self.observed)
        transformed = transformed[np.isfinite(transformed)]
        inner = Standard.of(transformed if transformed.size else np.zeros(1))
        rows = _compiled_functionals(functionals, transform, inner)
        roots = _NormalQuantiles(self._packed_with_normals, rows, invert_normals, _cut_for(functionals))
        return Formula(functools.partial(_untransformed, transform, inner, self.standard), roots)

    def _tabled_quantiles(self, functionals: list[MarkFunctional]) -> Field:
        low, high = functionals[0].low, functionals[0].high
        ends = np.clip([low, high], *self._distributions[0].support())
        grid = quantile_grid(self.observed, self.is_discrete, *ends)
        rows = np.array([[compiled.QUANTILE, functional.argument] for functional in functionals])
        positions = _DirectField(self._packed, rows, compiled.invert_table, _BULK_CUT, self._cdf_table(low, grid))
        return Formula(functools.partial(_on_grid, self.standard.standardise(grid), self.is_discrete), positions)

    def _cdf_table(self, low: float, grid: np.ndarray) -> np.ndarray:
        """Each term's mass from `low` to each node, on (draw, term, node)."""
        if self.draws * self._packed.count * len(grid) > MOST_COEFFICIENTS:
            raise InputError(
                "These quantiles need too large a table. Ask fewer draws: fit.isel(draw=slice(None, None, 10))."
            )
        atoms = self._packed.shape[1]
        table = np.zeros((self.draws, len(self._distributions) * atoms, len(grid)), np.float32)
        for position, distribution in enumerate(self._distributions):
            own = table[:, position * atoms : (position + 1) * atoms]
            below = distribution.cdf(np.array([np.nextafter(low, -np.inf)]))
            for start in range(0, len(grid), _NODES_AT_ONCE):
                nodes = slice(start, start + _NODES_AT_ONCE)
                own[..., nodes] = np.maximum(distribution.cdf(grid[nodes]) - below, 0)
        return table


def _cut_for(functionals: list[MarkFunctional]) -> float:
    first = functionals[0]
    if first.what == "moment":
        return _BULK_CUT
    if first.what != "quantile" or np.isfinite([first.low, first.high]).any():
        return _TAIL_CUT
    smallest_tail = min(min(each.argument, 1 - each.argument) for each in functionals)
    return _QUANTILE_CUT - np.log(smallest_tail)


def _on_grid(grid: np.ndarray, is_discrete: bool, positions: np.ndarray) -> np.ndarray:
    return np.interp(np.ceil(positions) if is_discrete else positions, np.arange(len(grid)), grid)


def _untransformed(transform: Transform, inner: Standard, outer: Standard, roots: np.ndarray) -> np.ndarray:
    """From the standardised transformed scale to the standardised mark, with few copies of a large array."""
    values = np.multiply(roots, inner.scale, dtype=float)
    values += inner.centre
    values = transform.inverse(values)
    values -= outer.centre
    values *= 1 / outer.scale
    return np.minimum(values, _WILDEST, out=values)


def _compiled_functionals(functionals: list[MarkFunctional], transform: Transform, standard: Standard) -> np.ndarray:
    """On (row, column), as `mpxr._compiled.surface.marks` describes."""
    return np.array([_compiled_functional(functional, transform, standard) for functional in functionals])


def _compiled_functional(functional: MarkFunctional, transform: Transform, standard: Standard) -> list[float]:
    ends = transform.forward(np.array([functional.low, functional.high]))
    low, high = np.clip(ends, -compiled.FAR, compiled.FAR)
    kind, argument = _KINDS[functional.what], functional.argument
    centre, scale = standard.centre, standard.scale
    if functional.what == "density":
        argument = float(transform.forward(np.array(argument)))
        if np.isfinite(argument):
            scale *= np.exp(transform.log_slope(np.array(argument)))
        else:  # outside the support
            argument = scale = 0.0
    elif functional.what == "moment" and argument == 0:
        kind = compiled.MASS
    elif functional.what == "moment" and isinstance(transform, Log):
        kind = compiled.LOG_MOMENT
        centre -= transform.shift
    counts_zero = functional.low <= 0 <= functional.high
    return [kind, argument, low, high, centre, scale, counts_zero]


class _DirectField(Field):
    """A compiled function's answers, from every term's weight at every place."""

    def __init__(
        self, terms: PackedTerms, functionals: np.ndarray, function: Entry, cut: float, table: np.ndarray | None = None
    ) -> None:
        self.functionals = functionals
        self._terms = terms
        self._function = function
        self._cut = cut
        self._table = np.zeros((0, 0, 0)) if table is None else table
        self.draws, self.rows = terms.shape[0], len(functionals)

    def _table_for_evaluator(self) -> np.ndarray:
        return self._table

    def evaluator(self, rows: slice) -> Evaluator:
        functionals, table = self.functionals[rows], self._table_for_evaluator()
        address = self._function.address
        return self._terms.evaluator(self._cut, len(functionals), answer=address, functionals=functionals, table=table)


class _NormalQuantiles(_DirectField):
    def _table_for_evaluator(self) -> np.ndarray:
        """It is scratch, which threads cannot share."""
        return aligned((self._terms.count, SCRATCH_ROWS, WIDTH))


class _SummedField(Field):
    """Answers that are sums of terms, over the sum of the terms themselves. A grid gets them from panels."""

    reaches_outside = True

    def evaluator(self, rows: slice) -> Evaluator:
        return on_grids(lambda: self.ratios(rows, over_last=False), self.direct(rows))

    def ratios(self, rows: slice, over_last: bool) -> Sums | None:
        """With `over_last`, the divisor is the last of these rows, and not the sum of the terms."""
        raise NotImplementedError

    def direct(self, rows: slice) -> Evaluator:
        raise NotImplementedError


class _NormalField(_SummedField):
    """For normal marks whose means vary with the place."""

    def __init__(self, direct: _DirectField, as_sums: functools.partial[Sums | None]) -> None:
        self._direct = direct
        self._as_sums = as_sums
        self.draws, self.rows = direct.draws, direct.rows

    def ratios(self, rows: slice, over_last: bool) -> Sums | None:
        return self._as_sums(self._direct.functionals[rows], over_last)

    def direct(self, rows: slice) -> Evaluator:
        return self._direct.evaluator(rows)


class _TableField(_SummedField):
    """For marks whose distribution in each term is the same everywhere."""

    def __init__(
        self,
        terms: PackedTerms,
        distributions: list[MarkDistribution],
        functionals: list[MarkFunctional],
        standard: Standard,
    ) -> None:
        self._terms = terms
        self._distributions = distributions
        self._functionals = functionals
        self._standard = standard
        self._latest: tuple[slice, np.ndarray] | None = None  # moments take quadrature, so every chunk shares them
        self.draws, self.rows = terms.shape[0], len(functionals)

    def _table(self, rows: slice) -> np.ndarray:
        """Each term's answers, on (draw, term, row)."""
        latest = self._latest  # read once, since another thread may replace it
        if latest is None or latest[0] != rows:
            with np.errstate(over="ignore"):
                answers = [answer(each, self._functionals[rows], self._standard) for each in self._distributions]
                latest = self._latest = rows, np.concatenate(answers, axis=1, dtype=np.float32)
        return latest[1]

    def ratios(self, rows: slice, over_last: bool) -> Sums:
        table = self._table(rows)
        _, term_count, row_count = table.shape
        weights = np.ones((self.draws, row_count + (not over_last), self._terms.count), np.float32)
        weights[:, :row_count, :term_count] = table.transpose(0, 2, 1)
        is_used = self._terms.columns[:, LOG_SCALE] > -np.inf
        return Sums(self._terms, np.where(is_used[:, None], weights, 0), is_ratio=True)

    def direct(self, rows: slice) -> Evaluator:
        table, address = self._table(rows), compiled.answer_from_table.address
        return self._terms.evaluator(_cut_for(self._functionals), table.shape[2], answer=address, table=table)


class _RowRatio(Field):
    """The first of a field's two rows, over the second."""

    def __init__(self, pair: Field) -> None:
        self._pair = pair
        self.draws = pair.draws
        self.reaches_outside = pair.reaches_outside

    def evaluator(self, rows: slice) -> Evaluator:
        pair, both = self._pair, slice(0, 2)
        evaluate_both = pair.evaluator(both)

        def divide(patch: Patch) -> np.ndarray:
            values = evaluate_both(patch)
            with np.errstate(all="ignore"):
                return values[:, :1] / values[:, 1:]

        if isinstance(pair, _SummedField):
            return on_grids(lambda: pair.ratios(both, over_last=True), divide)
        return divide
