"""Turn covariates into the standardised columns that take coefficients.

A continuous covariate z becomes (z - its mean) / its sd. A categorical one has a column for each category but the
commonest, which is 1 inside it and 0 elsewhere, less its share. All are weighted by the ground or time surveyed.
"""

from dataclasses import replace

import numpy as np

from mpxr._errors import InputError
from mpxr.model.effects.layers import Layer
from mpxr.model.effects.surfaces import Column, Effects, Sampled, lattice_design

_CONSTANT = 1e-6  # a range, as a share of the values' size
_SINGULAR = 1e-8  # an eigenvalue of the columns' correlations
_INVOLVED = 1e-3  # an entry of its eigenvector


def standardised(effects: Effects) -> Effects:
    """Centre and scale each covariate over the surveyed ground, and refuse any that cannot be told from the others."""
    sampled = effects.sampled
    by_cell = sampled.coverage * (sampled.effort > 0).any(axis=0)
    by_slab = np.ptp(sampled.slabs, axis=1) * (sampled.levels > 0)
    if not (by_cell.any() and by_slab.any()):
        raise InputError("effort is 0 throughout the window, so no event could have been recorded. Check the raster.")

    columns: list[Column] = []
    references = []
    for layer in effects.covariates:
        values, weights = _surveyed_values(layer, sampled, by_cell if layer.in_space else by_slab)
        if layer.categories:
            reference, own = _category_columns(layer, sampled, values, weights)
            references.append((layer.name, reference))
            columns += own
        else:
            columns.append(_continuous_column(layer, values, weights))
    done = replace(effects, columns=tuple(columns), references=tuple(references))
    vars(done)["sampled"] = sampled  # it is cached, and the columns do not change it

    in_space, in_time = lattice_design(done, True), lattice_design(done, False)
    _refuse_duplicates(in_space, by_cell, columns[: len(in_space)])
    _refuse_duplicates(in_time, by_slab, columns[len(in_space) :])
    return done


def _surveyed_values(layer: Layer, sampled: Sampled, surveyed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values = sampled.values[layer.name]
    is_used = (surveyed > 0) & ~np.isnan(values)
    values = values[is_used]
    if not values.size or np.ptp(values) <= _CONSTANT * np.abs(values).max():
        raise InputError(
            f"The covariate {layer.name!r} is constant over the surveyed window, so it explains nothing. Leave it out."
        )
    return values, surveyed[is_used]


def _continuous_column(layer: Layer, values: np.ndarray, weights: np.ndarray) -> Column:
    mean = np.average(values, weights=weights)
    variance = np.average((values - mean) ** 2, weights=weights)
    return Column(layer.name, None, float(mean), float(np.sqrt(variance)))


def _category_columns(
    layer: Layer, sampled: Sampled, codes: np.ndarray, weights: np.ndarray
) -> tuple[str, list[Column]]:
    """The reference category, and a column for each of the others."""
    shares = np.bincount(codes.astype(int), weights, minlength=len(layer.categories)) / weights.sum()
    reference = shares.argmax()
    # A category on the very rim may hold events, yet fall between the lattice's centres or where effort is 0.
    in_window = sampled.values[layer.name][sampled.coverage > 0] if layer.in_space else sampled.values[layer.name]
    present = np.unique(in_window[~np.isnan(in_window)]).astype(int)
    columns = [Column(layer.name, layer.categories[k], float(shares[k]), 1.0) for k in present if k != reference]
    return layer.categories[reference], columns


def _refuse_duplicates(design: np.ndarray, weights: np.ndarray, columns: list[Column]) -> None:
    weighted = np.nan_to_num(design.reshape(-1, weights.size) * np.sqrt(weights.ravel()))
    lengths = np.linalg.norm(weighted, axis=1)
    varies = lengths > 0
    if varies.sum() < 2:
        return
    unit = weighted[varies] / lengths[varies, None]
    eigenvalues, eigenvectors = np.linalg.eigh(unit @ unit.T)
    if eigenvalues[0] < _SINGULAR:
        labels = np.array([column.label for column in columns])[varies]
        tangled = labels[np.abs(eigenvectors[:, 0]) > _INVOLVED].tolist()
        raise InputError(
            f"The covariates {tangled} duplicate each other: one is a linear function of the rest. Leave one out."
        )
