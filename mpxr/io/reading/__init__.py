"""From a file as people have it to events.

`formats` opens a file as a `Source` of raw columns, `values` gives those their types, and `tabular` joins the two.
"""

from mpxr.io.reading.read import read_events

__all__ = ["read_events"]
