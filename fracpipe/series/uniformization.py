"""The weights of uniformization (Jensen, 1953): at alpha = 1, f(M) is a mean of the powers of I - M / d.

That matrix is stochastic, so the weights' tail bounds the error before any product is taken.
docs/methods/uniformization.md has the derivation.
"""

from typing import NamedTuple

import numpy as np

from fracpipe.families.family import FractionalFamily
from fracpipe.linalg.arrays import EPSILON, Array

ROUNDING_PER_PRODUCT = 3 * EPSILON
# The tail counts where it is missing, where it went instead, and once more for safety.
_TIMES_THE_TAIL_COUNTS = 3
_FRACTION_OF_THE_TAIL = 1 / 8  # of the error that rounding leaves room for
_LARGEST_TAIL = 0.1
_LEAST_TAIL = EPSILON**1.25
_SPARE_TERMS = 4


class Weights(NamedTuple):
    """By power and case, scaled to sum f(0); and each case's `error`, for a start of norm 1."""

    by_power: Array
    error: Array


def length(family: FractionalFamily, degree: float, tolerance: Array) -> float:
    """About how many powers it takes. It is infinite if the family has no such series."""
    return family.series_length(degree, min(max(float(tolerance.min()), _LEAST_TAIL), _LARGEST_TAIL))


def weights(family: FractionalFamily, degree: float, tolerance: Array) -> Weights:
    room = np.maximum(
        tolerance - ROUNDING_PER_PRODUCT * length(family, degree, tolerance),
        tolerance * _FRACTION_OF_THE_TAIL,
    )
    allowed = np.minimum(_FRACTION_OF_THE_TAIL * room, _LARGEST_TAIL)
    terms = length(family, degree, _FRACTION_OF_THE_TAIL * allowed) + _SPARE_TERMS
    ratios = family.series_ratios(degree, np.arange(1.0, terms))
    # Outwards from the largest weight, since the first one may underflow.
    found = np.ones((len(ratios) + 1, len(family)))
    found[1:] = np.minimum(ratios, 1).cumprod(axis=0)
    found[:-1] *= (1 / np.maximum(ratios[::-1], 1)).cumprod(axis=0)[::-1]
    found[-1] /= 1 - ratios[-1]
    tails = found[::-1].cumsum(axis=0)[::-1]
    is_needed = (tails > allowed * tails[0]).any(axis=1)
    kept = min(max(int(np.count_nonzero(is_needed)), 1), len(ratios))
    found = found[:kept] * (family.at_zero() / (tails[0] - tails[kept]))
    rounding = ROUNDING_PER_PRODUCT * np.arange(kept) @ found
    return Weights(found, _TIMES_THE_TAIL_COUNTS * tails[kept] / tails[0] + rounding)
