"""What the compiled sampler is given for a windowed kernel under effort and covariates."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpxr._compiled.families import exposure as compiled
from mpxr._compiled.families import window
from mpxr._compiled.families.window_part import PART_COLUMNS
from mpxr._compiled.lanes import WIDTH
from mpxr._compiled.structs import Struct
from mpxr.model.kernels.base import Factor
from mpxr.model.kernels.windowed import WindowFactor


@dataclass
class ExposedFactor(WindowFactor):
    """Its `hyper` ends with the coefficients and then the matrix that shapes their random walk."""

    exposure: Any = None  # the fields of the compiled struct
    design: Any = None  # the events' columns

    def block(self) -> tuple[Struct, list[Struct]]:
        block, structs = super().block()
        count, own = len(self.design), block.hyper[len(self.parts) * WIDTH :]
        exposure = exposure_struct(self.exposure, coefficients=own[:count], step=own[count:].reshape(count, count))
        exposure.update_levels, exposure.events = window.FAMILY.update_hyper.address, self.design.shape[1]
        exposure.event_sums = self.design.sum(axis=1)
        structs[0].exposure, structs[0].log_exposure = exposure.address, compiled.log_exposure.address
        return block, [*structs, exposure]

    def thinned(self, events: int, step: int) -> Factor:
        return replace(self, features=super().thinned(events, step).features, design=self.design[:, ::step])

    def inputs(self) -> list[np.ndarray]:
        return [*super().inputs(), self.design, *self.exposure.values()]

    def tune(self, structs: list[Struct], labels: np.ndarray) -> None:
        """The coefficients' information is the covariates' spread within components, and once more between them."""
        if count := len(self.design):
            sizes = np.bincount(labels)
            means = np.array([np.bincount(labels, column) for column in self.design]) / np.maximum(sizes, 1)
            within, between = self.design - means[:, labels], means - means.mean(axis=1, keepdims=True)
            information = (
                within @ within.T + between @ between.T + (1 + self.exposure["prior_precision"]) * np.eye(count)
            )
            structs[-1].step[:] = np.linalg.cholesky(np.linalg.inv(information)) * 2.4 / np.sqrt(count)


def exposure_struct(fields: dict[str, Any], **more: Any) -> Struct:
    count = len(fields["in_space"]) + len(fields["in_time"])
    scratch = {"trial": np.zeros(count), "noise": np.zeros(count + 2 * PART_COLUMNS)}
    gains = {"gain": np.zeros(fields["coverage"].shape), "slab_gain": np.ones(len(fields["slabs"]))}
    return Struct(compiled.Exposure, **fields, **scratch, **gains, **more)
