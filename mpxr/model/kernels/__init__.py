"""The kernel families, a file for each. `mpxr.kernels` registers the public ones."""
