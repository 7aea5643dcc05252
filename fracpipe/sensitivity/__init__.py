"""The derivatives of a diffusion, from one Newton series for the start and one for what observes the result.

derivatives.py  has the routes sum both series, for one group of starts after another
pairing.py      turns the terms of two series into derivatives
coefficients.py finds the weight of each pair of terms, by Cauchy's formula
estimate.py     carries the errors of both series to the derivatives

docs/methods/gradient.md has the derivation.
"""
