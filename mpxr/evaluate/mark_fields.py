"""Fields of a mark's conditional distribution. Each is a ratio within one draw, as the paper's 4.2 requires."""

import functools
from dataclasses import replace

import numpy as np

from mpxr._compiled.jit import Entry
from mpxr._compiled.lanes import WIDTH, aligned
from mpxr._compiled.surface import marks as compiled
from mpxr._compiled.surface.quantiles import invert_normals
from mpxr._errors import ImpossibleError, InputError
from mpxr.evaluate.fields import Field, Formula
from mpxr.evaluate.grid_sums import Sums, on_grids
from mpxr.evaluate.mark_functionals import MarkFunctional, MarkSource, Standard, answer, observed_values, quantile_grid
from mpxr.evaluate.mixture import MOST_COEFFICIENTS, Evaluator, PackedTerms, Patch, mixture_terms
from mpxr.evaluate.normal_sums import normal_ratios
from mpxr.evaluate.regressed import RegressedMarks, ReweightedMarks, split_given
from mpxr.model.distributions.marks import MarkDistribution, NormalDistribution
from mpxr.model.terms import Request, Term, Within
from mpxr.model.transforms import Identity, Log, Transform
from mpxr.posterior.layout import Posterior

# Nats below the largest at which terms are skipped. In a density's tails a slight term can be all there is.
_TAIL_CUT, _BULK_CUT, _QUANTILE_CUT = 32.0, 18.0, 13.0
_WILDEST = 1e18  # a standardised quantile whose square single precision can still hold


class MixtureMarks(MarkSource):
    def __init__(self, posterior: Posterior, request: Request) -> None:
        assert request.target is not None
        self._posterior, self._request, self.draws = posterior, request, posterior.count
        self._observed = observed_values(posterior, request.target)
        self.standard = Standard.of(self._observed)
        self.is_discrete = posterior.model.is_discrete(request.target)
        self._terms = mixture_terms(posterior, request)
        if not self._terms or not any(np.isfinite(term.log_scale.constant).any() for term in self._terms):
            raise ImpossibleError(
                f"The model gives no chance to what is given for {list(request.given)}. Check the values."
            )
        self._responses = [term.response for term in self._terms]

    @functools.cached_property
    def _plain(self) -> PackedTerms:
        return PackedTerms(self._terms, self._posterior.weight.shape)

    @functools.cached_property
    def _with_normals(self) -> PackedTerms:
        return PackedTerms(self._terms, self._posterior.weight.shape, with_normals=True)

    def field(self, asks: list[MarkFunctional], few_places: bool = False) -> Field:
        """`few_places` prefers to evaluate a normal term only where it matters, rather than tabulate them all."""
        response, what = self._responses[0], asks[0].what
        if not isinstance(response, NormalDistribution):
            if what == "quantile":
                return self._tabled_quantiles(asks)
        elif what == "quantile":
            return self._normal_quantiles(asks, response.transform)
        elif response.mean.slopes and (
            what == "expect" or (what == "moment" and not isinstance(response.transform, Identity | Log))
        ):
            return MixtureMarks(self._posterior, self._by_nodes(asks[0])).field(asks)
        elif response.mean.slopes or (few_places and what == "mass"):
            rows = np.array([_normal_ask(ask, response.transform, self.standard) for ask in asks])
            direct = _CompiledField(self._with_normals, rows, compiled.respond_as_normal, _cut(what))
            return (
                _NormalField(direct, self._terms, self._posterior.weight.shape, rows)
                if response.mean.slopes
                else direct
            )
        return _TableField(self._plain, self._responses, asks, self.standard)

    def moment_within(self, power: int, low: float, high: float) -> Field:
        """In one pass over the terms, with the range's mass as the moment of power 0."""
        return _RowRatio(
            self.field([MarkFunctional("moment", power, low, high), MarkFunctional("moment", 0, low, high)])
        )

    def _by_nodes(self, ask: MarkFunctional) -> Request:
        given = {**self._request.given, str(self._request.target): Within(((ask.low, ask.high),))}
        return replace(self._request, by_nodes=True, given=given)

    def _normal_quantiles(self, asks: list[MarkFunctional], transform: Transform) -> Field:
        transformed = transform.forward(self._observed)
        inner = Standard.of(
            np.append(transformed[np.isfinite(transformed)], [] if np.isfinite(transformed).any() else 0)
        )
        rows = np.array([_normal_ask(ask, transform, inner) for ask in asks])
        roots = _NormalQuantiles(self._with_normals, rows, invert_normals, _quantile_cut(asks))
        return Formula(functools.partial(_untransformed, transform, inner, self.standard), roots)

    def _tabled_quantiles(self, asks: list[MarkFunctional]) -> Field:
        low, high = asks[0].low, asks[0].high
        grid = quantile_grid(self._observed, self.is_discrete, *np.clip([low, high], *self._responses[0].support()))
        if self._plain.columns[:, 0].size * len(grid) > MOST_COEFFICIENTS:
            raise InputError(
                "These quantiles need too large a table. Ask fewer draws: fit.isel(draw=slice(None, None, 10))."
            )
        table = np.zeros((self.draws, len(self._responses) * self._plain.shape[1], len(grid)), np.float32)
        for own, response in zip(np.split(table, len(self._responses), axis=1), self._responses, strict=True):
            below = response.cdf(np.array([np.nextafter(low, -np.inf)]))
            for start in range(0, len(grid), 32):
                own[..., start : start + 32] = np.maximum(response.cdf(grid[start : start + 32]) - below, 0)
        rows = np.array([[compiled.QUANTILE, ask.argument] for ask in asks])
        positions = _CompiledField(self._plain, rows, compiled.invert_table, _BULK_CUT, table=table)
        standardised = (grid - self.standard.centre) / self.standard.scale
        return Formula(functools.partial(_on_grid, standardised, self.is_discrete), positions)


def _cut(what: str) -> float:
    return _BULK_CUT if what == "moment" else _TAIL_CUT


def _quantile_cut(asks: list[MarkFunctional]) -> float:
    if np.isfinite([asks[0].low, asks[0].high]).any():
        return _TAIL_CUT
    return _QUANTILE_CUT - np.log(min(min(ask.argument, 1 - ask.argument) for ask in asks))


def _on_grid(grid: np.ndarray, is_discrete: bool, positions: np.ndarray) -> np.ndarray:
    return np.interp(np.ceil(positions) if is_discrete else positions, np.arange(len(grid)), grid)


def _untransformed(transform: Transform, inner: Standard, outer: Standard, roots: np.ndarray) -> np.ndarray:
    values = np.multiply(roots, inner.scale, dtype=float)
    values = transform.inverse(np.add(values, inner.centre, out=values))
    values -= outer.centre
    values *= 1 / outer.scale
    return np.minimum(values, _WILDEST, out=values)


def _normal_ask(ask: MarkFunctional, transform: Transform, standard: Standard) -> list[float]:
    """A row of the compiled evaluator's asks."""
    low, high = np.clip(transform.forward(np.array([ask.low, ask.high])), -compiled.FAR, compiled.FAR)
    argument, centre, scale = ask.argument, standard.centre, standard.scale
    what = {
        "density": compiled.DENSITY,
        "mass": compiled.MASS,
        "moment": compiled.MOMENT,
        "quantile": compiled.QUANTILE,
    }[ask.what]
    if ask.what == "density":
        argument = float(transform.forward(np.array(argument)))
        argument, scale = (
            (argument, scale * np.exp(transform.log_slope(np.array(argument)))) if np.isfinite(argument) else (0, 0)
        )
    elif ask.what == "moment" and ask.argument == 0:
        what = compiled.MASS
    elif ask.what == "moment" and isinstance(transform, Log):
        what, centre = compiled.LOG_MOMENT, centre - transform.shift
    return [what, argument, low, high, centre, scale, ask.low <= 0 <= ask.high]


class _CompiledField(Field):
    def __init__(self, terms: PackedTerms, asks: np.ndarray, respond: Entry, cut: float, **more: np.ndarray) -> None:
        self._terms, self._asks, self._respond, self._cut, self._more = terms, asks, respond, cut, more
        self.draws, self.rows = len(terms.columns), len(asks)

    def evaluator(self, rows: slice) -> Evaluator:
        asks = self._asks[rows]
        return self._terms.evaluator(self._cut, len(asks), respond=self._respond.address, asks=asks, **self._more)


class _NormalQuantiles(_CompiledField):
    def evaluator(self, rows: slice) -> Evaluator:
        asks, scratch = self._asks[rows], aligned((self._terms.columns.shape[2], 3, WIDTH))
        return self._terms.evaluator(self._cut, len(asks), respond=self._respond.address, asks=asks, table=scratch)


class _SummedField(Field):
    """Answers that are sums of terms, over the sum of the terms themselves. A grid gets them from panels."""

    reaches_outside = True

    def evaluator(self, rows: slice) -> Evaluator:
        return on_grids(lambda: self.ratios(rows, over_last=False), self.direct(rows))

    def ratios(self, rows: slice, over_last: bool) -> Sums | None:
        raise NotImplementedError

    def direct(self, rows: slice) -> Evaluator:
        raise NotImplementedError


class _NormalField(_SummedField):
    def __init__(self, direct: Field, terms: list[Term], shape: tuple[int, ...], asks: np.ndarray) -> None:
        self._direct, self._terms, self._shape, self._asks = direct, terms, shape, asks
        self.draws, self.rows = direct.draws, direct.rows

    def ratios(self, rows: slice, over_last: bool) -> Sums | None:
        return normal_ratios(self._terms, self._shape, self._asks[rows], over_last)

    def direct(self, rows: slice) -> Evaluator:
        return self._direct.evaluator(rows)


class _RowRatio(Field):
    def __init__(self, pair: Field) -> None:
        self._pair, self.draws, self.reaches_outside = pair, pair.draws, pair.reaches_outside

    def evaluator(self, rows: slice) -> Evaluator:
        pair, both = self._pair, slice(0, 2)
        evaluate = pair.evaluator(both)

        def ratio(patch: Patch) -> np.ndarray:
            values = evaluate(patch)
            with np.errstate(all="ignore"):
                return values[:, :1] / values[:, 1:]

        return on_grids(lambda: pair.ratios(both, over_last=True), ratio) if isinstance(pair, _SummedField) else ratio


class _TableField(_SummedField):
    def __init__(
        self, terms: PackedTerms, responses: list[MarkDistribution], asks: list[MarkFunctional], standard: Standard
    ) -> None:
        self._terms, self._responses, self._asks, self._standard = terms, responses, asks, standard
        self._latest: tuple[slice, np.ndarray] | None = None  # moments take quadrature, so every chunk shares them
        self.draws, self.rows = len(terms.columns), len(asks)

    def _table(self, rows: slice) -> np.ndarray:
        """Each term's answers, on (draw, term, row)."""
        latest = self._latest
        if latest is None or latest[0] != rows:
            with np.errstate(over="ignore"):
                answers = [
                    answer(each, self._asks[rows], self._standard).astype(np.float32) for each in self._responses
                ]
            latest = self._latest = rows, np.concatenate(answers, axis=1)
        return latest[1]

    def ratios(self, rows: slice, over_last: bool) -> Sums:
        table, is_used = self._table(rows), self._terms.columns[:, 0] > -np.inf
        weights = np.ones((self.draws, table.shape[2] + 1 - over_last, is_used.shape[1]), np.float32)
        weights[:, : table.shape[2], : table.shape[1]] = table.transpose(0, 2, 1)
        return Sums(self._terms, np.where(is_used[:, None], weights, 0), is_ratio=True)

    def direct(self, rows: slice) -> Evaluator:
        table, respond = self._table(rows), compiled.respond_from_table.address
        return self._terms.evaluator(_cut(self._asks[0].what), table.shape[2], respond=respond, table=table)


def mark_source(posterior: Posterior, request: Request) -> MarkSource:
    if posterior.model.is_regressed(request.target):
        return RegressedMarks(posterior, request)
    own, regressed = split_given(posterior, request)
    axes = posterior.domain.axes
    # At a known place, a regressed mark says nothing of any other.
    if not regressed or set(request.at) == set(axes):
        return MixtureMarks(posterior, own)
    given = {name: condition for name, condition in own.given.items() if name not in axes}
    return ReweightedMarks(posterior, request, MixtureMarks(posterior, replace(own, at=axes, given=given, region=None)))
