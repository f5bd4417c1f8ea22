"""The multivariate normal kernel, with its conjugate base measure (Taddy and Kottas, sections 2 and 3.2).

    z | mu, Sigma ~ N(mu, Sigma)      mu | Sigma ~ N(delta, Sigma / kappa)      Sigma^-1 ~ W(nu, Omega)

z has d values. W(nu, Omega) is the Wishart with 2 nu degrees of freedom and mean nu Omega^-1. Each hyperparameter is
fixed or has a prior:

    Omega ~ W(a, B)      kappa ~ ga(a, b)      nu - (d - 1) / 2 ~ ga(a, b)      delta ~ N(centre, precision^-1)

`layout` names the arrays' columns, `atoms` and `hyper` draw those, and `predictive` serves the collapsed scan.
"""
