"""Columns turned into covariates: what the habitat is like at each event, or at each background point."""

from collections.abc import Container, Hashable, Mapping

import numpy as np
import pandas as pd

from mpxr._errors import InputError
from mpxr.events.description import MarksLike
from mpxr.events.layout import RESERVED, Mark, label
from mpxr.events.marks import Converted, as_labels, ordered_labels
from mpxr.events.table import Table, as_numbers

KINDS = ("continuous", "categorical")
MOST_CATEGORIES = 100
_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


def asked_covariates(covariates: MarksLike | None) -> dict[Hashable, str | None]:
    """The `covariates` argument as a mapping from each column to its declared kind, if any."""
    if covariates is None:
        return {}
    if isinstance(covariates, str):
        return {covariates: None}
    mend = "Give a list such as ['temp', 'soil']. Rasters go to fit(covariates=)."
    try:
        asked = dict(covariates.items()) if isinstance(covariates, Mapping) else dict.fromkeys(covariates)
    except TypeError as error:
        raise InputError(f"covariates={covariates!r:.80} does not name columns. {mend}") from error
    for name, kind in asked.items():
        if kind is not None and (not isinstance(kind, str) or kind not in KINDS):
            raise InputError(f"The covariate {name!r} is declared neither 'continuous' nor 'categorical'. {mend}")
    return asked


def convert_covariates(
    table: Table, asked: Mapping[Hashable, str | None], known: Mapping[str, Mark], marks: Container[str]
) -> dict[str, Converted]:
    """`known` describes those of events that are being converted again. Blanks are left for the fit to judge."""
    converted = {}
    for column, kind in asked.items():
        name = str(column)
        if name in RESERVED or name in marks:
            taken_by = "a mark" if name in marks else "a coordinate of the events"
            raise InputError(f"The covariate {name!r} has the name of {taken_by}. Copy its column under another name.")
        before = known.get(name)
        kind = kind or (before.kind if before else None)
        converted[name] = convert_covariate(name, table.column(column, "covariates"), kind, before)
    return converted


def convert_covariate(name: str, column: pd.Series, kind: str | None, like: Mark | None = None) -> Converted:
    """Text, booleans and pandas categoricals are categorical, unless `kind` says otherwise."""
    if kind == "continuous" or (kind is None and pd.api.types.infer_dtype(column, skipna=True) in _NUMERIC):
        values = as_numbers(column, f"The covariate {name!r}", "Blank them, or declare it 'categorical' everywhere.")
        return Mark("continuous"), np.where(np.isfinite(values), values, np.nan)
    codes, distinct = pd.factorize(column)
    texts = pd.Series([label(value) for value in distinct], dtype=object)
    are_numbers = pd.to_numeric(texts, errors="coerce").notna()
    if kind is None and column.dtype != "category" and are_numbers.sum() >= 10 and are_numbers.mean() > 0.8:
        raise InputError(
            f"The covariate {name!r} is text that looks like numbers, apart from {list(texts[~are_numbers][:3])}. "
            f"Blank what is not a number, and declare it with covariates={{{name!r}: 'continuous'}} or 'categorical'."
        )
    if len(distinct) > MOST_CATEGORIES:
        raise InputError(
            f"The covariate {name!r} has {len(distinct):,} categories, and the limit is {MOST_CATEGORIES}. Merge some."
        )
    in_order = [*(like.categories if like else ()), *ordered_labels(name, column, distinct)]
    return Mark("categorical", tuple(text for text in dict.fromkeys(in_order) if text)), as_labels(texts, codes)


def codes_among(categories: tuple[str, ...], labels: np.ndarray, subject: str) -> np.ndarray:
    """Each label's position, or NaN for a blank."""
    codes = pd.Index(categories).get_indexer(labels.astype(str))
    is_new = (codes < 0) & (labels != "")
    if is_new.any():
        raise InputError(
            f"{subject} has a category that was not fitted, {str(labels[is_new][0])!r}. The fit knows "
            f"{list(categories)}. Merge it with one of those, or leave its places out."
        )
    return np.where(codes < 0, np.nan, codes)
