"""What the compiled sampler is given for a survey. `mpxr._compiled.families.window.patches` has its equations."""

from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from mpxr._compiled.families.interface import Block
from mpxr._compiled.families.window.atoms import Window
from mpxr._compiled.families.window.guided import Guide
from mpxr._compiled.families.window.hidden_places import Moves, hidden_update, hidden_update_hyper
from mpxr._compiled.families.window.patches import Patches, log_mean_rate_if_seen, patches_update_hyper
from mpxr._compiled.families.window.places import Effects
from mpxr._compiled.families.window.pooled import Pools, pooled_log_likelihood
from mpxr._compiled.structs import Struct
from mpxr.model.effects.factor import EffectsFactor
from mpxr.model.effects.rates import RateFields, as_places, effects_struct
from mpxr.model.kernels.factor import Factor, feature_table
from mpxr.model.surveys.survey import Survey

_FIRST_PATCHINESS = 0.5


@dataclass(kw_only=True)
class SurveyFactor(Factor):
    """The effects' own factor, with the patchiness and the patches' factors at the end of its `hyper`."""

    inner: EffectsFactor
    patch_of_place: np.ndarray
    stand_ins: RateFields | None  # if there are patches
    pool_of_place: np.ndarray | None  # if the coefficients are to see only the patches' counts

    @classmethod
    def of(cls, inner: EffectsFactor, survey: Survey, piece_of_event: np.ndarray, stand_ins: RateFields | None) -> Self:
        features = feature_table(*inner.features[:, : len(piece_of_event)], piece_of_event)
        return cls(
            inner.family._replace(update_hyper=patches_update_hyper),
            features,
            inner.atom_size,
            np.concatenate([inner.hyper, [_FIRST_PATCHINESS], np.ones(survey.patches)]),
            reach_column=inner.reach_column,
            inner=replace(inner, features=features),
            patch_of_place=survey.patch,
            stand_ins=stand_ins,
            pool_of_place=survey.pools if len(inner.design) and not survey.moves_events else None,
        )

    def block(self) -> tuple[Block, list[Struct]]:
        rates = self.inner.rates | {"effort": as_places(self.inner.rates["effort"])}  # each chain writes to its own
        own_count = len(self.hyper) - len(self.inner.hyper)
        with_own = replace(self.inner, family=self.family, hyper=self.hyper, rates=rates, imputes=self.imputes)
        block, structs = replace(with_own, reserved=own_count).block()
        patchiness, factors = np.split(block.hyper[-own_count:], [1])
        patches = Patches(
            update_effects=self.inner.family.update_hyper.address,
            patch_of_place=self.patch_of_place,
            patchiness=patchiness,
            factors=factors,
            plain_effort=self.inner.rates["effort"][0],
            **{name: np.zeros(len(factors)) for name in ("counts", "exposures", "before")},
        )
        block.size = patches.address
        if self.stand_ins:
            window = cast(Window, structs[0])
            stand_ins = effects_struct(self.stand_ins)
            cast(Effects, structs[-2]).stand_ins = stand_ins.address
            window.log_mean_rate = log_mean_rate_if_seen.address
            structs = [stand_ins, *self._pooling(stand_ins, structs[-1]), *structs]
        return block, [patches, *structs]

    def _pooling(self, stand_ins: Effects, sampler: Struct) -> list[Struct]:
        """Have the coefficients' sampler use the pools' likelihood, if there are any."""
        if self.pool_of_place is None:
            return []
        guide, places = cast(Guide, sampler), self.features[-1, : self.inner.design.shape[1]].astype(int)
        counts = np.bincount(self.pool_of_place[places], minlength=self.pool_of_place.max() + 1)
        pools = Pools(
            log_likelihood=guide.log_likelihood,
            pool_of_place=self.pool_of_place,
            counts=counts,
            sums=np.zeros(len(counts)),
        )
        stand_ins.sampler = pools.address
        guide.log_likelihood = pooled_log_likelihood.address
        return [pools]

    def subsampled(self, events: int, step: int) -> Self:
        return replace(super().subsampled(events, step), inner=self.inner.subsampled(events, step))

    def inputs(self) -> list[np.ndarray]:
        return [*self.inner.inputs(), self.patch_of_place]

    def tune(self, structs: list[Struct], labels: np.ndarray) -> None:
        self.inner.tune(structs, labels)

    def tuning(self, structs: list[Struct]) -> np.ndarray | None:
        return self.inner.tuning(structs)

    def set_tuning(self, structs: list[Struct], tuning: np.ndarray) -> None:
        self.inner.set_tuning(structs, tuning)


@dataclass(kw_only=True)
class CountsFactor(SurveyFactor):
    """It also moves each event within its polygon: see `mpxr._compiled.families.window.hidden_places`."""

    tables: dict[str, np.ndarray]  # of the compiled `Moves`

    @classmethod
    def around(cls, fixed: SurveyFactor, survey: Survey, design: np.ndarray) -> Self:
        polygon, weights = survey.pieces.sample, survey.points.weights
        in_order = np.argsort(polygon, kind="stable")
        first, stop = (np.searchsorted(polygon[in_order], polygon, side) for side in ("left", "right"))
        running = np.cumsum((weights / np.bincount(polygon, weights)[polygon])[in_order])
        tables = {
            "by_polygon": in_order,
            "running_shares": running - np.append(0, running)[first[in_order]],
            "bounds": np.column_stack([first, stop - 1]),
            "design": design.T,
        }
        family = fixed.family._replace(update=hidden_update, update_hyper=hidden_update_hyper)
        # The events leave the boxes by which the sampler would shortlist their components.
        return cls(**vars(replace(fixed, family=family, imputes=True, reach_column=-1)), tables=tables)

    def block(self) -> tuple[Block, list[Struct]]:
        block, structs = super().block()
        moves = Moves(update=self.inner.family.update.address, update_hyper=patches_update_hyper.address, **self.tables)
        cast(Patches, structs[0]).moves = moves.address
        return block, [moves, *structs]
