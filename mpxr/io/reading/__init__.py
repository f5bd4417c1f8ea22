"""From a file as people have it to a clean, typed table of events."""

from mpxr.io.reading.read import read_events

__all__ = ["read_events"]
