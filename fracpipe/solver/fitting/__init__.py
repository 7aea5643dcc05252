"""Fits of offset + scale * exp(growth t) * u(rate t) to data. docs/methods/fits.md has the method.

The search runs on points (alpha, log of the last snapshot's time for M, growth times that snapshot's time).
The scale and the offset are linear, and are projected out. Arrays have an axis for the fits, which differ in
their starts or in their subjects, so that one fit and many take the same code.
"""
