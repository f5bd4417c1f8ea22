"""The kernel families, a file for each. `protocol` says what each supplies; `mpxr.kernels` lists the public ones."""
