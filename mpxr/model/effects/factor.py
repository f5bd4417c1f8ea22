"""What the compiled sampler is given for a windowed kernel under effort and covariates."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpxr._compiled.families.window import effects as compiled
from mpxr._compiled.families.window.atoms import window_update_hyper
from mpxr._compiled.families.window.part import PART_COLUMNS
from mpxr._compiled.lanes import WIDTH
from mpxr._compiled.structs import Struct
from mpxr.model.kernels.base import Factor
from mpxr.model.kernels.windowed import WindowFactor


@dataclass
class EffectsFactor(WindowFactor):
    """Its `hyper` ends with the coefficients and then the matrix that shapes their random walk."""

    effects: Any = None  # the fields of the compiled struct
    design: Any = None  # the events' columns

    def block(self) -> tuple[Struct, list[Struct]]:
        block, structs = super().block()
        count, own = len(self.design), block.hyper[len(self.parts) * WIDTH :]
        effects = effects_struct(self.effects, coefficients=own[:count], step=own[count:].reshape(count, count))
        effects.update_levels, effects.events = window_update_hyper.address, self.design.shape[1]
        effects.event_sums = self.design.sum(axis=1)
        structs[0].effects, structs[0].log_mean_rate = effects.address, compiled.log_mean_rate.address
        return block, [*structs, effects]

    def subsampled(self, events: int, step: int) -> Factor:
        return replace(self, features=super().subsampled(events, step).features, design=self.design[:, ::step])

    def inputs(self) -> list[np.ndarray]:
        return [*super().inputs(), self.design, *self.effects.values()]

    def tune(self, structs: list[Struct], labels: np.ndarray) -> None:
        """The coefficients' information is the covariates' spread within components, and once more between them."""
        if count := len(self.design):
            sizes = np.bincount(labels)
            means = np.array([np.bincount(labels, column) for column in self.design]) / np.maximum(sizes, 1)
            within, between = self.design - means[:, labels], means - means.mean(axis=1, keepdims=True)
            information = (
                within @ within.T + between @ between.T + (1 + self.effects["prior_precision"]) * np.eye(count)
            )
            structs[-1].step[:] = np.linalg.cholesky(np.linalg.inv(information)) * 2.4 / np.sqrt(count)


def effects_struct(fields: dict[str, Any], **more: Any) -> Struct:
    count = len(fields["in_space"]) + len(fields["in_time"])
    scratch = {"trial": np.zeros(count), "noise": np.zeros(count), "flat_parts": np.zeros(2 * PART_COLUMNS)}
    gains = {"gain": np.zeros(fields["coverage"].shape), "slab_gain": np.ones(len(fields["slabs"]))}
    return compiled.Effects(**fields, **scratch, **gains, **more)
