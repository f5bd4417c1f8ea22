"""Models: kernels, priors, transforms and the defaults drawn from the data."""
