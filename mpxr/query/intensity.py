"""The intensity: expected events per unit of area, time or both."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from mpxr.inference.layout import Posterior
from mpxr.model.terms import Exactly, Request
from mpxr.query.fields import Field
from mpxr.query.regressed import intensity_of
from mpxr.query.results import Quantity, Query


def intensity_field(query: Query) -> Field:
    return intensity_of(query.posterior, Request(query.at, query.given))


def intensity(posterior: Posterior, options: Mapping[str, Any]) -> xr.Dataset:
    query = Query(posterior, options)
    per = [
        name
        for name, each in query.given.items()
        if isinstance(each, Exactly) and not posterior.model._is_discrete(name)
    ]
    comment = f"A joint intensity: also per unit of {' and '.join(per)}." if per else None
    quantity = Quantity("intensity", "intensity", posterior.domain.rate_units(query.at), comment=comment)
    return query.present(intensity_field(query), quantity)
