"""The errors and warnings that users see."""

import importlib
import sys
import warnings
from pathlib import Path
from types import FrameType, ModuleType

_PACKAGE = str(Path(__file__).parent)


class InputError(ValueError):
    """Bad input. The message names the value, the cause and the mend."""


class ImpossibleError(InputError):
    """What is given cannot occur under the model, so nothing can be conditioned on it."""


class InputWarning(UserWarning):
    """Something was inferred from the input, or left out of it."""


class ConvergenceWarning(UserWarning):
    """The chains disagree, so the fit's uncertainty may be wrong."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def warn(message: str, category: type[Warning] = InputWarning) -> None:
    """Warn, pointing at the caller's own line however deep in mpxr the cause was found."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module}, which is not installed. Install mpxr's '{extra}' extra "
            f"(in the source folder: pip install '.[{extra}]')."
        ) from error
