"""The report's plain words."""

DATA = (
    "The window is the ground that was surveyed, and the period is the time that was watched. Inside them, no events "
    "is taken to mean that none were there. If either is wrong, so is every map, and no check below can tell."
)
MODEL = (
    "The events are taken to fall independently of each other (a Poisson process), at a rate that varies from place to "
    "place. That rate, the intensity, is built as a sum of overlapping components. The data decide how many there are "
    "and how wide each is. Each component also has its own distribution of marks, so marks can vary with place."
)
ESTIMATES = (
    "Each row gives the posterior mean, its standard deviation, and the ends of a 90% credible interval. Components "
    "are a device for building the map, not clusters with a meaning of their own. The larger alpha is, the more "
    "readily the model adds one."
)
EFFECT = (
    "The factor by which {name} multiplies the intensity, all else being equal. The dashed line is no effect. The "
    "components can explain some of what a covariate might, which widens the interval."
)
EFFORT = (
    "Intensities here are at unit effort: what would have been recorded had the effort been 1 throughout. The checks "
    "are of the events that were recorded."
)
SURVEY = (
    "Intensities here are of all the events, seen or not, and their total is the abundance. Grey lines show where the "
    "survey looked. The map has no detail finer than the gaps between them."
)
DETECTION = "The chance of seeing an event at each distance. The curve should pass through the bars of the sightings."
BACKGROUND = (
    "Intensities here are relative: how many times likelier a record is at a place than at the average background "
    "point. They rank places, but are neither densities of events nor probabilities of presence."
)
NO_RASTERS = (
    "There is no map, since the fit knows its covariates only at the events and the background points. To draw one, "
    "give rasters of them to intensity(covariates=), or to mpxr predict --covariates."
)
IMPORTANCE = (
    "How much each covariate moves the intensity: the standard deviation of its effect on the log scale. At 0.7, it "
    "typically doubles or halves the intensity."
)
PRIOR = (
    "Grey is what the model allowed before it saw where the events fell, and blue is what it allows now. Where the "
    "two look alike, the data had little to say and the prior decides."
)
CONVERGENCE = (
    "The fit comes from several random chains that start far apart. If they have run long enough, they agree. R-hat "
    "compares them: 1 is perfect agreement, and over 1.1 they have not yet met. The effective number of draws says "
    "how many independent draws they are worth; with under 100, the ends of intervals are rough."
)
NOT_CONVERGED = (
    "The chains do not agree yet, or are too short to tell, so maps and intervals may be off. Fit again with a larger "
    "warmup and thin."
)
TRACES = (
    "Each colour is a chain. They should overlap and show no drift. The number of components may wander while the map "
    "stands still, so the verdict rests on the intensity. The last panel is the place where the chains agree least."
)
INTENSITY_MAP = (
    "The intensity is the expected number of events in a unit of area. The second map shows how well it is known: at "
    "±20%, the 90% interval runs from a fifth below its midpoint to a fifth above. Where the intensity is below the "
    "map's mean, the percentage is of that mean, so ground that is surely almost empty is pale. Dots are the events."
)
INTENSITY_CURVE = (
    "The line is the expected number of events in a unit of time, and at each time the band holds the true rate with "
    "probability 90%. Ticks along the foot are the events."
)
PANELS = "The intensity at six times, on one colour scale."
MEAN = "The mean of {mark} for an event here. Far from any event, it says more about the prior than about the data."
PROBABILITY = "The probability that an event here is of each category of {mark}."
CHECKS = (
    "Each check turns the events into numbers that are spread evenly from 0 to 1 if the model is right. A curve along "
    "the dashed diagonal is then a good sign. A check fails if its p-value is under {threshold:.2g}, so that a right "
    "model fails any of them about {significance:.0%} of the time. Passing does not prove the model right: it was "
    "fitted to these same events, which makes the checks lenient. With many thousands of events, a departure too "
    "small to matter can fail, so also look at the distance, the largest gap between the curve and the diagonal."
)
MEANINGS = {
    "detection": "Detection: whether the distances follow the detection function. After a failure, try another.",
    "patches": "Patches: whether the samples' counts scatter about the map as negative binomial ones would. A failure "
    "points to many empty samples, or a few crowded ones.",
    "gaps": "Gaps: whether neighbouring events are spaced as independent ones would be. A failure points to events "
    "that attract or avoid each other, or to rounded coordinates whose precision was not stated.",
    "trend": "Trend: whether the fit puts the right share of events before each point on the axis. A failure means "
    "that the intensity has the wrong shape.",
    "mark": "Marks: whether each event's mark is typical of what the fit expects at its place. After a failure, try "
    "another kernel or transform for that mark.",
    "counts": "Subregion counts: whether boxes hold about as many events as the fit expects in them.",
    "line": "Lines: whether the events' values of a covariate are spread as its straight line implies. After a "
    'failure, fit again with effects="smooth", or --effects smooth.',
}
RESIDUAL_MAP = (
    "The events, smoothed, less what the fit expects. Red has more events than expected, and blue fewer. Lines ring "
    "the places beyond the envelope of 90% of patterns simulated from the fit, so up to a tenth of the map is ringed "
    "by chance."
)
RESIDUAL_CURVE = (
    "The events, smoothed, less what the fit expects. The band holds 90% of patterns simulated from the fit at each "
    "time, so the line may leave it for up to a tenth of the period by chance."
)
K_FUNCTION = (
    "Whether pairs of events lie closer together than the intensity explains. Above the grey envelope they cluster at "
    "that distance, and below it they keep apart, as trees or territories do. The p-value is for the whole curve. If "
    "events interact, the map is still a fair description, but its intervals are too narrow or too wide."
)
