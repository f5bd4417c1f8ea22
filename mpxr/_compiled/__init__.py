"""Numba code on bare arrays: the sampler, tile evaluation and vector maths."""
