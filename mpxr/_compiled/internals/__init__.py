"""All that depends on llvmlite and on Numba's private interfaces. Look here first when a new Numba breaks mpxr.

A function marked `@intrinsic` is given Numba's types for a call's arguments. It returns the call's signature and a
function `lower`, which writes the LLVM instructions that take the call's place.
"""
