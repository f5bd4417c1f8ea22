"""A base measure that learns how alike the components are."""

from dataclasses import dataclass

from mpxr._errors import InputError
from mpxr.model.priors import Gamma, Prior, number_or_gamma

# Exponential, so that components which do not differ can be all but identical, and those that do can differ tenfold.
VARIATION = Gamma(1, 1)


@dataclass(frozen=True, eq=False, repr=False)
class Pooled(Prior):
    """A gamma distribution across the components, by its average and its coefficient of variation.

    `Pooled(m, v)` with numbers is `Gamma(1 / v^2, 1 / (m v^2))`.

    Parameters
    ----------
    average, variation : float or priors.Gamma
        A number fixes it, and a prior learns it.

    Examples
    --------
    >>> Pooled(Gamma(1, 0.02), Gamma(1, 1))
    Pooled(Gamma(1, 0.02), Gamma(1, 1))
    """

    average: float | Gamma
    variation: float | Gamma

    def __post_init__(self) -> None:
        for name, setting in self._fields().items():
            if setting is None:
                raise InputError(f"Pooled's {name} takes a number or a priors.Gamma, not None.")
            self._set(**{name: number_or_gamma(setting, f"Pooled's {name}")})


# For a positive parameter of each component: a number that all share, or their distribution.
BaseSetting = float | Gamma | Pooled


def pooled_about(guess: float) -> Pooled:
    return Pooled(Gamma(1, 1 / guess), VARIATION)


def base_setting(setting: object, name: str) -> BaseSetting | None:
    return setting if isinstance(setting, Pooled) else number_or_gamma(setting, name)
