"""The names that a fit's own variables and dimensions have. docs/fit-format.md is the reference."""

SAMPLE = ("chain", "draw")
INFO = "mpxr_fit"  # a scalar coordinate, whose attributes hold the model and the settings
ORIGIN = "mpxr_origin"  # each chain's copy of those, which xr.concat keeps
ORIGIN_FIELD = "mpxr_origin_field"  # with a dimension of its own, that copy does not cling to every variable
SEAL = "mpxr_seal"  # a known number, which arithmetic on the whole fit changes
RASTERS = "exposure"  # starts the name of each variable of effort and covariates

LONG_NAMES = {
    "total_intensity": "expected number of events in the window",
    "alpha": "precision of the Dirichlet process",
    "n_components": "number of components that hold events",
    "weight": "share of the total intensity; 0 for padding",
    "component_size": "number of events in the component",
    "coefficient": "change in log intensity for each unit of the covariate",
}
ZERO_PADDED = ("weight", "component_size")  # along `component`; the kernels' parameters are padded with NaN
TAKEN = {*LONG_NAMES, *SAMPLE, INFO, ORIGIN, ORIGIN_FIELD, SEAL, RASTERS}
TAKEN |= {"component", "covariate", "sampler_state", "sampler_byte"}
