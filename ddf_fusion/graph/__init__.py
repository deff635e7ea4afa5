"""Gaussian factors, the factor graph, marginalisation and sum-product.

Conventions, stated once:

- A Gaussian over n states is one n x (n + c) array: [L | z] in information form, where the
  density is proportional to exp(z'x - x'Lx / 2), or [P | m] as covariance and mean.
- c is the number of *columns*. A robot uses one. Since the matrices of a linear problem do not
  depend on its data, c runs of that problem are one run with c columns.
- Nothing here is changed after it is made, so keeping an old state costs one reference.
"""
