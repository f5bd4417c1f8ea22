"""Events as a Dataset: making one from a table, checking it, and reading it as a model needs it."""

from mpxr.events.build import build_events
from mpxr.events.convert import as_events
from mpxr.events.layout import categories, category_code, category_codes, mark_kind, mark_names
from mpxr.events.recording import Recorded, recorded, working_places
from mpxr.events.validation import validate_events

__all__ = [
    "Recorded",
    "as_events",
    "build_events",
    "categories",
    "category_code",
    "category_codes",
    "mark_kind",
    "mark_names",
    "recorded",
    "validate_events",
    "working_places",
]
