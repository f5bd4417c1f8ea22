"""Turn covariates into the standardised columns that take coefficients."""

from dataclasses import replace

import numpy as np

from mpxr._errors import InputError
from mpxr.model.effects.surfaces import Column, Effects, lattice_design


def standardised(effects: Effects) -> Effects:
    """Centre and scale each covariate over the surveyed ground, and refuse any that cannot be told from the others."""
    sampled, columns, references = effects.sampled, [], []
    by_cell = sampled.coverage * (sampled.effort > 0).any(axis=0)
    by_slab = np.ptp(sampled.slabs, axis=1) * (sampled.levels > 0)
    if not (by_cell.any() and by_slab.any()):
        raise InputError("effort is 0 throughout the window, so no event could have been recorded. Check the raster.")
    for layer in effects.covariates:
        values = sampled.values[layer.name]
        weights = np.where(np.isnan(values), 0, by_cell if layer.in_space else by_slab)
        values, weights = values[weights > 0], weights[weights > 0]
        if not values.size or np.ptp(values) <= 1e-6 * np.abs(values).max():
            raise InputError(
                f"The covariate {layer.name!r} is constant over the surveyed window, so it explains nothing. Leave it "
                "out."
            )
        if layer.categories:
            shares = np.bincount(values.astype(int), weights) / weights.sum()
            # A category on the very rim may hold events, yet fall between the lattice's centres or where effort is 0.
            present = np.unique(sampled.values[layer.name][(sampled.coverage > 0) if layer.in_space else slice(None)])
            others = [int(code) for code in present[~np.isnan(present)] if code != shares.argmax()]
            references.append((layer.name, layer.categories[shares.argmax()]))
            columns += [
                Column(layer.name, layer.categories[k], float(shares[k]) if k < len(shares) else 0.0, 1.0)
                for k in others
            ]
        else:
            centre = np.average(values, weights=weights)
            columns.append(
                Column(
                    layer.name, None, float(centre), float(np.sqrt(np.average((values - centre) ** 2, weights=weights)))
                )
            )
    done = replace(effects, columns=tuple(columns), references=tuple(references))
    vars(done)["sampled"] = sampled
    first = 0
    for in_space, weights in ((True, by_cell), (False, by_slab)):
        design = lattice_design(done, in_space).reshape(-1, weights.size) * np.sqrt(weights.ravel())
        _refuse_duplicates(np.nan_to_num(design), columns[first : first + len(design)])
        first += len(design)
    return done


def _refuse_duplicates(design: np.ndarray, columns: list[Column]) -> None:
    lengths = np.linalg.norm(design, axis=1)
    if (lengths > 0).sum() < 2:
        return
    unit, labels = (
        design[lengths > 0] / lengths[lengths > 0, None],
        np.array([each.label for each in columns])[lengths > 0],
    )
    values, vectors = np.linalg.eigh(unit @ unit.T)
    if values[0] < 1e-8:
        tangled = labels[np.abs(vectors[:, 0]) > 1e-3].tolist()
        raise InputError(
            f"The covariates {tangled} duplicate each other: one is a linear function of the rest. Leave one out."
        )
