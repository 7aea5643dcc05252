"""The poles of a rational approximation of f by the AAA algorithm of Nakatsukasa, Sète and Trefethen."""

import itertools
import warnings

import numpy as np
from scipy.interpolate import AAA


def poles(context, samples=300, tolerance=1e-12):
    """They are taken in turn, and again if the basis needs more, as a directed graph's spectrum may."""
    x = np.geomspace(context.lambda_2, context.lambda_n, samples)
    with warnings.catch_warnings():
        # AAA warns of any spurious poles that it has removed.
        warnings.simplefilter("ignore", RuntimeWarning)
        found = AAA(x, np.exp(-context.t * x**context.alpha), rtol=tolerance).poles()
    # A complex pole brings its conjugate. A positive one might hit an eigenvalue.
    complex_ones = found[found.imag > 0]
    negative = found[(found.imag == 0) & (found.real < 0)]
    # The step at infinity is for the numerator, and for an f so flat that it needs no pole.
    return itertools.cycle([*negative, *complex_ones, np.inf])
