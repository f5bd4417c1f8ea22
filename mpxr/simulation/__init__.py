"""New patterns, from a fit or from an intensity that the user states."""
