"""Fields of a mark's conditional distribution. Each is a ratio within one draw, as the paper's 4.2 requires."""

import functools
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mpxr._compiled.jit import Entry
from mpxr._compiled.surface import marks as compiled
from mpxr._errors import InputError
from mpxr.events import mark_kind
from mpxr.inference.layout import Posterior
from mpxr.model.responses import NormalResponse, Response
from mpxr.model.terms import Request, Within
from mpxr.model.transforms import Identity, Log, Transform
from mpxr.query.fields import Field, Formula
from mpxr.query.mixture import MOST_COEFFICIENTS, Evaluator, PackedTerms, mixture_terms

# Nats below the largest at which terms are skipped. In a density's tails a slight term can be all there is.
_TAIL_CUT, _BULK_CUT = 32.0, 18.0


@dataclass(frozen=True)
class Ask:
    """density: at `argument`. mass: Pr(low <= mark <= high). moment: E[standardised mark ^ argument; in that range].
    quantile: at level `argument`, among the marks in that range."""

    what: Literal["density", "mass", "moment", "quantile"]
    argument: float = 0.0
    low: float = -np.inf
    high: float = np.inf


@dataclass(frozen=True)
class Standard:
    """Marks travel in single precision as (mark - centre) / scale, and densities as density * scale."""

    centre: float = 0.0
    scale: float = 1.0

    @classmethod
    def of(cls, values: np.ndarray) -> "Standard":
        centre, spread = float(np.mean(values)), float(np.std(values) or abs(np.mean(values)) or 1.0)
        # A power of two leaves whole numbers exact; so does a centre of 0, which serves marks that come near 0.
        scale = 2.0 ** round(np.log2(spread))
        return cls(round(centre / scale) * scale if abs(centre) > 4 * spread else 0.0, scale)


def observed_values(posterior: Posterior, mark: str) -> np.ndarray:
    if mark_kind(posterior.events, mark) == "categorical":
        return np.arange(2.0)
    values = posterior.events[mark].values.astype(float)
    return values[np.isfinite(values)]


def answer(response: Response, asks: list[Ask], standard: Standard) -> np.ndarray:
    """A response's answers, along a new last axis, to asks that are all of one kind other than quantiles."""
    what, arguments = asks[0].what, np.array([ask.argument for ask in asks])
    if what == "density":
        return response.density(arguments) * standard.scale
    if what == "mass":
        return np.stack([response.mass(ask.low, ask.high) for ask in asks], axis=-1)
    moments = [response.moment(int(ask.argument), standard.centre, ask.low, ask.high) for ask in asks]
    return np.stack(moments, axis=-1) / standard.scale**arguments


class MarkSource:
    """One mark's distribution, given the place and the request's conditions on other marks."""

    draws: int
    standard: Standard
    is_discrete: bool

    def field(self, asks: list[Ask]) -> Field:
        """A row for each ask; all are of one kind. Moments and quantiles are of the standardised mark."""
        raise NotImplementedError


class MixtureMarks(MarkSource):
    def __init__(self, posterior: Posterior, request: Request) -> None:
        assert request.target is not None
        self._posterior, self._request, self.draws = posterior, request, posterior.count
        self._observed = observed_values(posterior, request.target)
        self.standard = Standard.of(self._observed)
        self.is_discrete = posterior.model._is_discrete(request.target)
        self._terms = mixture_terms(posterior, request)
        if not self._terms or not any(np.isfinite(term.log_scale.constant).any() for term in self._terms):
            raise InputError(f"The model gives no chance to what is given for {list(request.given)}. Check the values.")
        self._responses = [term.response for term in self._terms]

    @functools.cached_property
    def _plain(self) -> PackedTerms:
        return PackedTerms(self._terms, self._posterior.weight.shape)

    @functools.cached_property
    def _with_normals(self) -> PackedTerms:
        return PackedTerms(self._terms, self._posterior.weight.shape, with_normals=True)

    def field(self, asks: list[Ask], few_places: bool = False) -> Field:
        """`few_places` prefers to evaluate a normal term only where it matters, rather than tabulate them all."""
        response, what = self._responses[0], asks[0].what
        if not isinstance(response, NormalResponse):
            if what == "quantile":
                return self._tabled_quantiles(asks)
        elif what == "quantile":
            return self._normal_quantiles(asks, response.transform)
        elif response.mean.slopes and what == "moment" and not isinstance(response.transform, Identity | Log):
            return MixtureMarks(self._posterior, self._by_nodes(asks[0])).field(asks)
        elif response.mean.slopes or (few_places and what == "mass"):
            rows = np.array([_normal_ask(ask, response.transform, self.standard) for ask in asks])
            return _CompiledField(self._with_normals, rows, compiled.respond_as_normal, _cut(what))
        return _TableField(self._plain, self._responses, asks, self.standard)

    def _by_nodes(self, ask: Ask) -> Request:
        given = {**self._request.given, str(self._request.target): Within(((ask.low, ask.high),))}
        return replace(self._request, by_nodes=True, given=given)

    def _normal_quantiles(self, asks: list[Ask], transform: Transform) -> Field:
        transformed = transform._forward(self._observed)
        inner = Standard.of(
            np.append(transformed[np.isfinite(transformed)], [] if np.isfinite(transformed).any() else 0)
        )
        rows = np.array([_normal_ask(ask, transform, inner) for ask in asks])
        roots = _CompiledField(self._with_normals, rows, compiled.invert_normals, _BULK_CUT)
        return Formula(functools.partial(_untransformed, transform, inner, self.standard), roots)

    def _tabled_quantiles(self, asks: list[Ask]) -> Field:
        low, high = asks[0].low, asks[0].high
        grid = quantile_grid(self._observed, self.is_discrete, low, high)
        if self._plain.columns[:, 0].size * len(grid) > MOST_COEFFICIENTS:
            raise InputError(
                "These quantiles need too large a table. Ask fewer draws: fit.isel(draw=slice(None, None, 10))."
            )
        table = np.zeros((self.draws, len(self._responses) * self._plain.atoms, len(grid)), np.float32)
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


def quantile_grid(observed: np.ndarray, is_discrete: bool, low: float, high: float) -> np.ndarray:
    """Dense among the observed marks, and ever wider beyond them. Counts have every whole number up to 512."""
    least, most = observed.min(), observed.max()
    beyond = (most - least or 1.0) * np.geomspace(0.01, 1000, 60)
    nodes = [np.quantile(observed, np.linspace(0, 1, 128)), np.linspace(least, most, 256), most + beyond]
    if is_discrete:
        grid = np.round(np.concatenate([*nodes, np.arange(min(3 * most + 20, 512) + 1)]))
    else:
        grid = np.concatenate([*nodes, least - beyond[:30], least * np.geomspace(1e-6, 1, 40), [0.0]])
    return np.unique(np.clip(grid, low, high))


def _on_grid(grid: np.ndarray, is_discrete: bool, positions: np.ndarray) -> np.ndarray:
    return np.interp(np.ceil(positions) if is_discrete else positions, np.arange(len(grid)), grid)


def _untransformed(transform: Transform, inner: Standard, outer: Standard, roots: np.ndarray) -> np.ndarray:
    return (transform._inverse(inner.centre + inner.scale * roots.astype(float)) - outer.centre) / outer.scale


def _normal_ask(ask: Ask, transform: Transform, standard: Standard) -> list[float]:
    """A row of the compiled evaluator's asks."""
    low, high = np.clip(transform._forward(np.array([ask.low, ask.high])), -compiled.FAR, compiled.FAR)
    argument, centre, scale = ask.argument, standard.centre, standard.scale
    what = {
        "density": compiled.DENSITY,
        "mass": compiled.MASS,
        "moment": compiled.MOMENT,
        "quantile": compiled.QUANTILE,
    }[ask.what]
    if ask.what == "density":
        argument = float(transform._forward(np.array(argument)))
        argument, scale = (
            (argument, scale * np.exp(transform._log_slope(np.array(argument)))) if np.isfinite(argument) else (0, 0)
        )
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


class _TableField(Field):
    def __init__(self, terms: PackedTerms, responses: list[Response], asks: list[Ask], standard: Standard) -> None:
        self._terms, self._responses, self._asks, self._standard = terms, responses, asks, standard
        self.draws, self.rows = len(terms.columns), len(asks)

    def evaluator(self, rows: slice) -> Evaluator:
        asks = self._asks[rows]
        with np.errstate(over="ignore"):
            table = np.concatenate([answer(each, asks, self._standard) for each in self._responses], axis=1).astype(
                np.float32
            )
        respond = compiled.respond_from_table.address
        return self._terms.evaluator(_cut(asks[0].what), len(asks), respond=respond, table=table)


def mark_source(posterior: Posterior, request: Request) -> MarkSource:
    return MixtureMarks(posterior, request)
