"""The windowed kernel: normals in space and in time, each cut to the window W and scaled to integrate to 1 there.

    k(x | atom) = N(x; mu, Sigma) / A      A = the normal's mass in W      g0(atom) = prior(Sigma) A / |W|

A integrates to |W| over mu whatever Sigma is, so g0 is proper, and the prior mean of k is exactly 1 / |W| right up to
the boundary. For n members the posterior is the conjugate one times A^(1 - n): the conjugate draw is exact for a
singleton and for any component far from the boundary, and a Metropolis proposal otherwise. This kernel is mpxr's own.

part         space or time: its columns, its likelihood and its mass in the window
levels       the prior of a part's size
proposals    conjugate draws and random-walk steps for a part
atoms        the family: an atom's density and moves
floor        proposals for a part under smoothing
smoothed     the family that uses those
places       places with weights, and the rate of recording on them
footprints   sums over those places under an atom
effects      what effort and covariates do to an atom
random_walk  the sampler of a few coefficients with fixed priors
guided       the sampler of many, and of their priors' scales
patches      a survey's factors on patches of ground
pooled       the coefficients' likelihood from the patches' counts
hidden_places  events that are known only to their polygons
rejection    events from an atom, under effort and covariates
"""
