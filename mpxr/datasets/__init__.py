"""Three small real point patterns, as events. Each credits its source in `attrs`."""

from mpxr.datasets.samples import coal, longleaf, quakes

__all__ = ["coal", "longleaf", "quakes"]
