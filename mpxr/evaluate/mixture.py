"""A fit's mixture under one request, as terms: summed outright, or packed for the compiled evaluator."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from mpxr._compiled.lanes import WIDTH, aligned, padded
from mpxr._compiled.surface.tiles import Job, evaluate_patch
from mpxr._errors import InputError
from mpxr.model.distributions.marks import NormalDistribution
from mpxr.model.terms import Affine, Feature, Request, Term, Within, constant, product
from mpxr.posterior.layout import Posterior

# Working coordinates by axis, each on (tile, place). The places of a tile are a whole number of vectors.
Patch = Mapping[str, np.ndarray]
# Gives single-precision values on (tile, row, draw, place). They last until the next call; one thread at a time.
Evaluator = Callable[[Patch], np.ndarray]

MOST_COEFFICIENTS = 400_000_000
_STRIPS = 128


def mixture_terms(posterior: Posterior, request: Request) -> list[Term]:
    """Terms that sum to the density of the request, given that there is an event."""
    kernels = posterior.model.kernels
    if request.region is not None and not any(each.takes_regions and {"x", "y"} <= set(each.names) for each in kernels):
        pieces = [replace(request, region=None, given={**request.given, **box}) for box in _boxes(request.region)]
        return [term for piece in pieces for term in mixture_terms(posterior, piece)]
    sums = [kernel.terms(atoms, request) for kernel, atoms in zip(kernels, posterior.atoms, strict=True)]
    return product([constant(posterior.weight)], *sums)


def _boxes(region: Any) -> list[dict[str, Within]]:
    """A region as strips, for kernels that integrate over boxes only. Exact if its edges follow the axes."""
    if region.is_empty:
        return []
    left, bottom, right, top = region.bounds
    levels = np.unique(shapely.get_coordinates(region)[:, 1])
    if len(levels) > _STRIPS:
        levels = np.linspace(bottom, top, _STRIPS + 1)
    boxes, waiting = [], list(itertools.pairwise(levels))
    while waiting:
        low, high = waiting.pop()
        parts = [part for part in shapely.get_parts(region & shapely.box(left, low, right, high)) if part.area > 0]
        if high - low > 1.01 * (top - bottom) / _STRIPS and any(
            part.area < 0.999999 * part.envelope.area for part in parts
        ):
            waiting += [(low, (low + high) / 2), ((low + high) / 2, high)]
        elif parts:
            halves = [part.area / (high - low) / 2 for part in parts]
            spans = tuple(
                (part.centroid.x - half, part.centroid.x + half) for part, half in zip(parts, halves, strict=True)
            )
            boxes.append({"x": Within(spans), "y": Within(((low, high),))})
    return boxes


def total_share(
    posterior: Posterior, request: Request, answer: Callable[[Any], np.ndarray] | None = None
) -> np.ndarray:
    """Each draw's share of events that meet a request with no places, weighted by `answer(response)` if given."""
    share = np.zeros(posterior.count)
    for term in mixture_terms(posterior, request):
        weights = np.exp(term.log_scale.constant)
        share += (weights if answer is None else weights * np.where(weights > 0, answer(term.response), 0)).sum(axis=1)
    return share


class PackedTerms:
    """Terms side by side in one array, as `mpxr._compiled.surface.tiles` reads them."""

    def __init__(
        self, terms: list[Term], shape: tuple[int, ...], with_normals: bool = False, features: Iterable[Feature] = ()
    ) -> None:
        """`shape` is (draws, atoms). The terms' features follow any that are given."""
        self.squares, self.truncations, self.shape = len(terms[0].squares), len(terms[0].truncations), shape
        affines = [self._affines(term, with_normals) for term in terms]
        own = (feature for row in affines for affine in row for feature in affine.slopes)
        self.features: list[Feature] = list(dict.fromkeys([*features, *own]))
        step = 1 + max(len(self.features), 1)
        size = shape[0], len(affines[0]) * step + 2 * with_normals, padded(len(terms) * shape[1])
        if np.prod(size) > MOST_COEFFICIENTS:
            raise InputError(
                f"This query needs {np.prod(size):,} coefficients, past the limit of {MOST_COEFFICIENTS:,}. Give fewer "
                "marks as slices, or ask fewer draws: fit.isel(draw=slice(None, None, 10))."
            )
        self.columns = aligned(size, float)
        self.columns[:, 0] = -np.inf
        for position, each in enumerate(zip(*affines, strict=True)):
            self._fill(self.columns[:, position * step :], each)
        if with_normals:
            self._fill(self.columns[:, -2:], [Affine(term.response.sd) for term in terms])
            self._fill(self.columns[:, -1:], [Affine(term.response.zero_share) for term in terms])

    def laid_out(self, affines: Sequence[Affine]) -> np.ndarray:
        """One affine for each term, on (draw, column, term)."""
        table = aligned((self.shape[0], 1 + len(self.features), self.columns.shape[2]), float)
        self._fill(table, affines)
        return table

    def _fill(self, table: np.ndarray, affines: Sequence[Affine]) -> None:
        for k, affine in enumerate(affines):
            own = table[:, :, k * self.shape[1] : (k + 1) * self.shape[1]]
            own[:, 0] = affine.constant
            for feature, slope in affine.slopes.items():
                own[:, 1 + self.features.index(feature)] = slope

    @staticmethod
    def _affines(term: Term, with_normals: bool) -> list[Affine]:
        means = [term.response.mean] if with_normals and isinstance(term.response, NormalDistribution) else []
        return [term.log_scale, *term.squares, *(end for truncation in term.truncations for end in truncation), *means]

    def evaluator(self, cut: float, rows: int = 1, **response: Any) -> Evaluator:
        """With no response, of the terms' sum, leaving out their shared factors. `cut` is in nats."""
        (draws, columns, count), features = self.columns.shape, max(len(self.features), 1)
        job = Job(
            terms=self.columns,
            features=features,
            squares=self.squares,
            truncations=self.truncations,
            cut=cut,
            near=np.zeros((columns, count + WIDTH)),
            near_index=np.zeros(count),
            kept=np.zeros(count),
            bounds=np.zeros((2, count)),
            quadratics=np.zeros((6, count)),
            out=np.zeros((0, 0, 0)),
            **response,
        )

        def evaluate(patch: Patch) -> np.ndarray:
            tiles, places = next(iter(patch.values())).shape
            if tiles > len(job.out) or places != job.out.shape[2]:
                job.out = aligned((tiles, rows * draws, places))
                job.boxes, job.varying = np.zeros((tiles + 1, 2, features)), np.zeros((tiles, 3), np.int32)
                job.offsets, job.references = aligned((tiles, 2, places)), np.zeros(places)
                job.weights, job.mass = aligned((count if response else 1, places)), aligned((places,))
            job.places = np.stack([each(patch) for each in self.features] or [np.zeros((tiles, places))], axis=1)
            evaluate_patch(job)
            return job.out[:tiles].reshape(tiles, rows, draws, places)

        return evaluate
