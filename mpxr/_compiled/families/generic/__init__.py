"""Proposals and updates for any smooth family that is not conjugate.

state       what such a family supplies, and an atom's posterior density
bases       the base measure of each of its parameters
laplace     the mode and curvature of that posterior
proposal    atoms for births, splits and merges
updates     moves of the atoms and of the hyperparameters
"""
