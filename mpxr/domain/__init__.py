"""Where and when events were looked for: window, period, CRS, and the places that queries ask about."""

from mpxr.domain.domain import Domain
from mpxr.domain.places import Places
from mpxr.domain.where import resolve_places

__all__ = ["Domain", "Places", "resolve_places"]
