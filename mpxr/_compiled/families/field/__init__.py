"""The windowed family with a smooth random field, which is the shape of the sampler's background component.

    b(x) = sum_c exp(f_c) N(x; node c, h^2 I) / sum_c exp(f_c) A_c        A_c = that normal's mass in the window

The nodes lie on a square lattice, and f is a Gaussian field on it. So b is a log-Gaussian density, and also a mixture
of cut normals like the rest of the model, which is how queries see it.

lattice     the field's state; its values from its coefficients; its density at the events
moves       Hamiltonian steps for the coefficients, and Metropolis steps for the field's roughness and range
family      the windowed family, with b in place of the background's flat density
"""
