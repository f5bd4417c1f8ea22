"""Set up and tune the sampler of many coefficients. `mpxr._compiled.families.window.guided` has its equations."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from mpxr._compiled.families.interface import Block
from mpxr._compiled.families.window import guided as compiled
from mpxr._compiled.families.window.atoms import MEMBERS
from mpxr._compiled.families.window.guided import ACCEPTED, DAMPING, TRIED, TUNING_COLUMNS, Guide
from mpxr._compiled.families.window.places import Effects
from mpxr._compiled.lanes import aligned, padded
from mpxr._compiled.structs import Struct
from mpxr.model.effects.bases import Group
from mpxr.model.effects.factor import EffectsFactor
from mpxr.model.effects.rates import RateFields
from mpxr.model.kernels.windowed import WindowFactor

LogLikelihood = Callable[[np.ndarray], tuple[float, np.ndarray]]  # with its gradient

_STEPS = 2
_CHANCE = 0.25
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 2.0, 0.05, 1e4
_WANTED_ACCEPTANCE = 0.5
_DIFFERENCE = 0.005  # in a coefficient, over which the gradient's change is taken
# Where no event is expected the likelihood has no curvature, yet it is a wall to any step that expects some. So the
# guess at the information adds that of a few events spread over all the places.
_SPREAD_EVENTS = 1.0
_LEAST_INFORMATION = 1e-2
_START_ITERATIONS = 50


@dataclass(kw_only=True)
class GuidedFactor(EffectsFactor):
    """It keeps each group's scale in `hyper`."""

    groups: list[Group]
    spread: np.ndarray  # the covariance of the columns over the places

    @classmethod
    def of(
        cls, plain: WindowFactor, rates: RateFields, design: np.ndarray, groups: list[Group], spread: np.ndarray
    ) -> Self:
        scales = [group.prior_scale or 1.0 for group in groups]
        changed = replace(
            plain,
            family=plain.family._replace(update_hyper=compiled.guided_update_hyper),
            hyper=np.concatenate([plain.hyper, np.zeros(len(design)), scales]),
        )
        return cls(**vars(changed), rates=rates, design=design, groups=groups, spread=spread)

    @property
    def _starts(self) -> np.ndarray:
        return np.cumsum([0, *(len(group.sds) for group in self.groups)])

    def _sampler(self, kept: np.ndarray) -> Guide:
        count = len(self.design)
        width = padded(count)
        matrices = ("to_coefficients", "to_theta", "to_theta_gradient", "information", "root", "precision")
        return Guide(
            chance=_CHANCE,
            steps=_STEPS,
            log_likelihood=compiled.compiled_log_likelihood.address,
            group_starts=self._starts,
            prior_scales=[group.prior_scale for group in self.groups],
            scales=kept,
            tuning=np.zeros(TUNING_COLUMNS + count**2),
            current_scales=np.zeros(len(kept)),
            trial_scales=np.zeros(len(kept)),
            **{name: aligned((count, width), float) for name in matrices},
            **{name: aligned((compiled.POINT_ROWS, width), float) for name in ("current", "trial")},
            **{name: aligned(width, float) for name in ("coefficients", "auxiliary", "work")},
        )

    def inputs(self) -> list[np.ndarray]:
        return [*super().inputs(), np.array([group.prior_scale for group in self.groups])]

    def tuning(self, structs: list[Struct]) -> np.ndarray:
        """The compiled sampler's own tuning, and then the information that each event gives."""
        return cast(Guide, structs[-1]).tuning

    def set_tuning(self, structs: list[Struct], tuning: np.ndarray) -> None:
        guide = cast(Guide, structs[-1])
        guide.tuning[:] = tuning
        count, events = self.design.shape
        information = tuning[TUNING_COLUMNS:].reshape(count, count) * events + _SPREAD_EVENTS * self.spread
        to_coefficients, information = self._diagonalised(information + _LEAST_INFORMATION * np.eye(count))
        guide.to_coefficients[:, :count] = to_coefficients
        guide.to_theta[:, :count] = np.linalg.inv(to_coefficients)
        guide.to_theta_gradient[:, :count] = to_coefficients.T
        guide.information[:, :count] = information
        guide.root[:, :count] = np.linalg.cholesky(information).T

    def _diagonalised(self, information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """T, and the information about theta."""
        to_coefficients = np.zeros(information.shape)
        for group, start in zip(self.groups, self._starts, strict=False):
            own = slice(start, start + len(group.sds))
            _, rotation = np.linalg.eigh(information[own, own] * np.outer(group.sds, group.sds))
            to_coefficients[own, own] = group.sds[:, None] * rotation
        rotated = to_coefficients.T @ information @ to_coefficients
        return to_coefficients, (rotated + rotated.T) / 2

    def tune(self, structs: list[Struct], labels: np.ndarray) -> None:
        """The first call comes before any atom is drawn, while all of them are flat."""
        block, effects, guide = cast(tuple[Block, Effects, Guide], structs[-3:])
        sizes = np.bincount(labels)
        atoms = block.atoms[: len(sizes)].copy()
        atoms[:, MEMBERS] = sizes

        def log_likelihood(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
            gradient = np.zeros(len(coefficients))
            return compiled.log_likelihood_at(effects, guide, coefficients, atoms, gradient), gradient

        damping, tried, accepted = guide.tuning[[DAMPING, TRIED, ACCEPTED]]
        is_first = damping == 0
        if is_first:
            effects.coefficients[:] = self._mode(log_likelihood)
        information = _information(log_likelihood, effects.coefficients).ravel() / len(labels)

        tuning = np.zeros(len(guide.tuning))
        tuning[DAMPING] = _FIRST_DAMPING if is_first else _adapted(damping, tried, accepted)
        tuning[TUNING_COLUMNS:] = information if is_first else (information + guide.tuning[TUNING_COLUMNS:]) / 2
        self.set_tuning(structs, tuning)

    def _mode(self, log_likelihood: LogLikelihood) -> np.ndarray:
        """Roughly, with each scale at its prior's. The steps rest on a quadratic, which holds only near the mode."""
        from scipy import optimize

        sds = np.concatenate([group.sds * (group.prior_scale or 1.0) for group in self.groups])
        # The optimiser's first step has a length of 1, which in these units is about a posterior sd.
        units = 1 / np.sqrt(self.design.shape[1] * np.diag(self.spread) + sds**-2)

        def loss(scores: np.ndarray) -> tuple[float, np.ndarray]:
            coefficients = scores * units
            value, gradient = log_likelihood(coefficients)
            return 0.5 * ((coefficients / sds) ** 2).sum() - value, (coefficients / sds**2 - gradient) * units

        options = {"maxiter": _START_ITERATIONS}
        return optimize.minimize(loss, np.zeros(len(sds)), jac=True, method="L-BFGS-B", options=options).x * units


def _information(log_likelihood: LogLikelihood, coefficients: np.ndarray) -> np.ndarray:
    """By differences of the gradient, less any negative curvature that their error gives."""
    moved = [log_likelihood(each)[1] for each in coefficients + _DIFFERENCE * np.eye(len(coefficients))]
    _, gradient = log_likelihood(coefficients)  # last, which leaves the gains as they were
    information = np.nan_to_num(gradient - np.array(moved), posinf=0, neginf=0) / _DIFFERENCE
    eigenvalues, eigenvectors = np.linalg.eigh((information + information.T) / 2)
    return (eigenvectors * np.maximum(eigenvalues, 0)) @ eigenvectors.T


def _adapted(damping: float, tried: float, accepted: float) -> float:
    """More damping makes shorter steps, of which more are accepted."""
    acceptance = (accepted + 2 * _WANTED_ACCEPTANCE) / (tried + 2)
    return float(np.clip(damping * np.exp(3 * (_WANTED_ACCEPTANCE - acceptance)), _LEAST_DAMPING, _MOST_DAMPING))
