"""Survey effort and covariates: rasters that scale the rate at which events are recorded."""
