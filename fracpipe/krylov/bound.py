"""Two a posteriori bounds on the error of the Krylov approximation.

docs/methods/krylov.md has their derivations.
"""

import math
from dataclasses import dataclass

import numpy as np

from fracpipe.families.contours import MARGIN, RISE, Contours
from fracpipe.families.family import FractionalFamily
from fracpipe.families.models import Diffusion
from fracpipe.krylov.residual import ResidualNorm
from fracpipe.krylov.small import Decomposition, octaves
from fracpipe.linalg.arrays import TINY, Array

# Where |s| is this many times below every Ritz value, each mode of (H - s I)^-1 c is within 5% of that at 0.
_FLAT_RATIO = 20
# These limit the cost of the two grids: the closest spacing of a line's points, in the logarithm of their
# height, and the earliest end of the evenly spaced times.
_LEAST_RISE = 0.03
_FIRST_OCTAVE = 1e-6
# The bound in time is tried too above this alpha, or above 1/2 once rounding is this fraction of the bound.
# Both bounds hold for every alpha, so these only trade sharpness against cost.
_ALPHA_IN_TIME = 0.9
_ROUNDING_FRACTION = 3e-3
# The integral in time runs for this many lifetimes of the slowest mode, times sqrt(k) for a defective H.
# It counts only if the flow has fallen by the second factor, to a few roundings, by then.
_LIFETIMES = 50
_DECAYED = 1e-15


@dataclass(frozen=True)
class Bound:
    """For each case, the bound, and what rounding alone would make it.

    `demand` tells, for each case, how much of it arises at each `distance` from the origin.
    """

    total: Array
    rounding: Array
    distance: Array
    demand: Array


def error_bound(family: FractionalFamily, small: Decomposition, norm: ResidualNorm, radius: float) -> Bound:
    """The smaller of the two bounds on |f(M) V c - V f(H) c|. M's spectrum lies in a disc of `radius`."""
    values = small.eigenvalues.astype(np.complex128)
    flat_below = abs(values).min() / _FLAT_RATIO
    contours = Contours(family, radius, flat_below, _rise(family, values))
    sizes = norm(small.resolvent(contours.points))
    # By case: a row for the whole bound, and one for the fraction of rounding.
    both = contours.integral(sizes)
    # A vertical line costs sharpness, which matters where |f| hardly decays, or rounding is near.
    near_rounding = both[1] > _ROUNDING_FRACTION * both[0]
    loose = (family.alpha > _ALPHA_IN_TIME) | ((family.alpha > 0.5) & near_rounding)
    if family.monotone and loose.any():
        in_time = _in_time(family.select(loose), small, norm)
        both[:, loose] = np.fmin(both[:, loose], in_time)
    total, rounding = np.where(np.isnan(both), np.inf, both)
    # Far below the slowest mode all poles act alike, and the lower ones only magnify rounding.
    distance = np.maximum(abs(contours.points), flat_below)
    return Bound(total, rounding, distance, contours.demand(sizes[0]))


def _rise(family: FractionalFamily, ritz_values: Array) -> float:
    """The spacing of a vertical line's points, which must not step over the peak of a Ritz value near it."""
    turning_points = (family.turning_points()[0] / family.rate) ** (1 / family.alpha)
    nearest_line = turning_points.min() / 2
    widths = (nearest_line + ritz_values.real) / (abs(ritz_values.imag) + TINY)
    return float(np.clip(widths.min(), _LEAST_RISE, RISE))


def _in_time(family: FractionalFamily, small: Decomposition, norm: ResidualNorm) -> Array:
    """The integral of Prob(T > s) |R exp(-s H) c|, where f(M) is the mean of exp(-T M)."""
    # For exp(-t x), T is not random but equals t.
    deterministic = np.zeros(len(family), dtype=bool)
    if isinstance(family, Diffusion):
        deterministic = family.alpha * family.beta == 1
    slowest = float(small.eigenvalues.real.min())
    last = _LIFETIMES * len(small.weights) ** 0.5 / slowest
    if deterministic.all():
        last = min(last, family.rate.max())
    first = min(0.5, max(family.rate.min() / 4, _FIRST_OCTAVE))
    times = octaves(first, max(last, first))
    sizes = norm(small.flow(times))
    # Markov's inequality, for 1 - exp(-T / s).
    survival = np.minimum(1, family.change(1 / times) / (1 - 1 / math.e))
    survival = np.where(deterministic[:, None], times < family.rate[:, None], survival)
    # A flow that has not died away by the last time leaves the integral open.
    open_ended = (survival[:, -1] > 0) & (sizes[1, -1] > _DECAYED * sizes[1, 0])
    cells = np.maximum(sizes[:, 1:], sizes[:, :-1]) * np.diff(times)
    return np.where(open_ended, np.inf, MARGIN * cells @ survival[:, :-1].T)
