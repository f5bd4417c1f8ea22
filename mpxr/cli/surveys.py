"""From a command's options to a survey's detection function."""

from mpxr._errors import InputError
from mpxr.cli.options import Values, flag
from mpxr.model.surveys.detection import HalfNormal, HazardRate, Strip

_FUNCTIONS = {"half-normal": HalfNormal, "hazard-rate": HazardRate, "strip": Strip}


def with_detection(stated: Values) -> Values:
    """With --detection, --width and --distance as the one argument that `fit` takes."""
    others = {name: value for name, value in stated.items() if name not in ("width", "distance")}
    if "detection" not in stated:
        if extra := stated.keys() - others.keys():
            raise InputError(f"{flag(min(extra))} goes with --detection. Add that, or leave it out.")
        return stated
    if "width" not in stated:
        raise InputError("--detection needs the greatest distance that was recorded. Add it, as in --width '50 m'.")
    return others | {"detection": _FUNCTIONS[stated["detection"]](stated.get("distance"), width=stated["width"])}
