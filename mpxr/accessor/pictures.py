"""Accessor methods for pictures and summaries. Matplotlib is imported only when something is drawn."""

from typing import Any

from mpxr.accessor.base import Base
from mpxr.events.layout import is_events
from mpxr.inference.layout import events_of, is_fit
from mpxr.plot.estimates import Estimate


class Plot(Base):
    def __call__(self, *, ax: Any = None, **options: Any) -> Any:
        """The picture that suits this Dataset."""
        from mpxr.plot import choice, figures

        data = self._dataset
        if is_fit(data):
            data, options = data.mpp.intensity(), {"events": events_of(data)} | options
        elif is_events(data):
            from mpxr.plot import patterns

            return patterns.draw_events(data, options.pop("mark", None), ax, **options)[0]
        return figures.returned(choice.draw_result(Estimate.of(data), ax, **options))


class Pictures(Base):
    @property
    def plot(self) -> Plot:
        """Call it for the picture that suits this Dataset, or use one of its methods."""
        return Plot(self._dataset)
