"""Detection functions, for surveys along lines or from points."""

from mpxr.model.surveys.detection import HalfNormal, HazardRate, Strip

__all__ = ["HalfNormal", "HazardRate", "Strip"]
