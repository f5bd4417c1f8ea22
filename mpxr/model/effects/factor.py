"""What the compiled sampler is given for a windowed kernel under effort and covariates."""

from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from mpxr._compiled.families.interface import Block
from mpxr._compiled.families.window import effects as compiled
from mpxr._compiled.families.window.atoms import window_update_hyper
from mpxr._compiled.families.window.random_walk import Walk, walk_update_hyper
from mpxr._compiled.lanes import WIDTH
from mpxr._compiled.structs import Struct
from mpxr.model.effects.rates import RateFields, effects_struct
from mpxr.model.kernels.windowed import WindowFactor

_WALK_SCALE = 2.4  # over the root of the dimension: the usual best step for a normal posterior


@dataclass(kw_only=True)
class EffectsFactor(WindowFactor):
    """Its `hyper` ends with the coefficients, and then whatever their sampler keeps there."""

    rates: RateFields
    design: np.ndarray  # the effects' columns, on (column, event)
    reserved: int = 0  # columns at the very end of `hyper`, which belong to a factor that wraps this one

    def _sampler(self, kept: np.ndarray) -> Struct:
        """The compiled sampler's struct, given its part of one chain's `hyper`."""
        raise NotImplementedError

    def block(self) -> tuple[Block, list[Struct]]:
        block, (window, *parts) = super().block()
        count, events = self.design.shape
        coefficients, kept = np.split(block.hyper[len(parts) * WIDTH : len(block.hyper) - self.reserved], [count])
        sampler = self._sampler(kept)
        effects = effects_struct(
            self.rates,
            coefficients=coefficients,
            events=events,
            event_sums=self.design.sum(axis=1),
            sampler=sampler.address,
            update_levels=window_update_hyper.address,
        )
        window.effects = effects.address
        window.log_mean_rate = compiled.log_mean_rate.address
        return block, [window, *parts, block, effects, sampler]

    def subsampled(self, events: int, step: int) -> Self:
        return replace(super().subsampled(events, step), design=self.design[:, ::step])

    def inputs(self) -> list[np.ndarray]:
        return [*super().inputs(), self.design, *map(np.asarray, self.rates.values())]


@dataclass(kw_only=True)
class WalkingFactor(EffectsFactor):
    """For a few coefficients with one fixed prior. It keeps the matrix that shapes their random walk."""

    prior_precision: float

    @classmethod
    def of(cls, plain: WindowFactor, rates: RateFields, design: np.ndarray, coefficient_sd: float) -> Self:
        count = len(design)
        changed = replace(
            plain,
            family=plain.family._replace(update_hyper=walk_update_hyper),
            hyper=np.append(plain.hyper, np.zeros(count + count**2)),
        )
        return cls(**vars(changed), rates=rates, design=design, prior_precision=coefficient_sd**-2)

    def _sampler(self, kept: np.ndarray) -> Walk:
        count = len(self.design)
        step = kept.reshape(count, count)
        return Walk(prior_precision=self.prior_precision, step=step, trial=np.zeros(count), noise=np.zeros(count))

    def tune(self, structs: list[Struct], labels: np.ndarray) -> None:
        """The coefficients' information is the covariates' spread within components, and once more between them."""
        count = len(self.design)
        if not count:
            return
        sums = np.array([np.bincount(labels, column) for column in self.design])
        means = sums / np.maximum(np.bincount(labels), 1)
        within = self.design - means[:, labels]
        between = means - means.mean(axis=1, keepdims=True)
        information = within @ within.T + between @ between.T + (1 + self.prior_precision) * np.eye(count)
        walk = cast(Walk, structs[-1])
        walk.step[:] = np.linalg.cholesky(np.linalg.inv(information)) * _WALK_SCALE / np.sqrt(count)
