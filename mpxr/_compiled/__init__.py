"""Numba code on bare arrays.

sampler/     the Markov chain over partitions
families/    what each kind of kernel supplies to that chain
surface/     sums of a fit's terms over places
internals/   the only code that uses llvmlite or Numba's private interfaces

The files beside these are shared: `jit` compiles, `arrays`, `structs` and `lanes` are the types that compiled code
works with, and the rest is mathematics.
"""
