"""What the compiled sampler is given for a windowed kernel under effort and covariates."""

from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from mpxr._compiled.families.interface import Block
from mpxr._compiled.families.window import effects as compiled
from mpxr._compiled.families.window.atoms import window_update_hyper
from mpxr._compiled.lanes import WIDTH
from mpxr._compiled.structs import Struct
from mpxr.model.effects.rates import RateFields, effects_struct
from mpxr.model.kernels.windowed import WindowFactor

_WALK_SCALE = 2.4  # over the root of the dimension: the usual best step for a normal posterior


@dataclass(kw_only=True)
class EffectsFactor(WindowFactor):
    """Its `hyper` ends with the coefficients and then the matrix that shapes their random walk."""

    rates: RateFields
    design: np.ndarray  # the standardised covariates, on (column, event)

    @classmethod
    def of(cls, plain: WindowFactor, rates: RateFields, design: np.ndarray) -> Self:
        count = len(design)
        changed = replace(
            plain,
            family=plain.family._replace(update_hyper=compiled.effects_update_hyper),
            hyper=np.append(plain.hyper, np.zeros(count + count**2)),
        )
        return cls(**vars(changed), rates=rates, design=design)

    def block(self) -> tuple[Block, list[Struct]]:
        block, (window, *parts) = super().block()
        count, events = self.design.shape
        coefficients, step = np.split(block.hyper[len(parts) * WIDTH :], [count])
        effects = effects_struct(
            self.rates,
            coefficients=coefficients,
            step=step.reshape(count, count),
            events=events,
            event_sums=self.design.sum(axis=1),
            update_levels=window_update_hyper.address,
        )
        window.effects = effects.address
        window.log_mean_rate = compiled.log_mean_rate.address
        return block, [window, *parts, effects]

    def subsampled(self, events: int, step: int) -> Self:
        return replace(super().subsampled(events, step), design=self.design[:, ::step])

    def inputs(self) -> list[np.ndarray]:
        return [*super().inputs(), self.design, *map(np.asarray, self.rates.values())]

    def tune(self, structs: list[Struct], labels: np.ndarray) -> None:
        """The coefficients' information is the covariates' spread within components, and once more between them."""
        count = len(self.design)
        if not count:
            return
        sums = np.array([np.bincount(labels, column) for column in self.design])
        means = sums / np.maximum(np.bincount(labels), 1)
        within = self.design - means[:, labels]
        between = means - means.mean(axis=1, keepdims=True)
        information = within @ within.T + between @ between.T + (1 + self.rates["prior_precision"]) * np.eye(count)
        effects = cast(compiled.Effects, structs[-1])
        effects.step[:] = np.linalg.cholesky(np.linalg.inv(information)) * _WALK_SCALE / np.sqrt(count)
