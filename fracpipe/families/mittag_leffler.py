"""The Mittag-Leffler function E_beta(w), for 0 < beta < 1 and any complex w.

It is the integral of exp(s) s^(beta - 1) / (s^beta - w) / (2 pi i) along a path around the negative axis.
The trapezoidal rule on the parabola s = (1 + i u)^2 gives that to rounding, but for what the one pole at
s = w^(1 / beta) adds. That error is known in closed form, so every w can share the same nodes.
"""

import math
from functools import lru_cache

import numpy as np

from fracpipe.linalg.arrays import Array

# The cut lies at Im u = 1, so the rule's error is exp(-2 pi / step), times up to (2 pi / step)^2 from the
# branch point. This step makes that 1.5e-16.
_STEP = 2 * math.pi / 44
# The nodes reach |u| = 6.3, where |exp(s)| = exp(1 - u^2) is 2e-17.
_NODES_EACH_SIDE = 44
# A pole with a smaller Re sqrt(s) adds less than exp(-44 * 7 / 8) = 2e-17 of its residue.
_NEXT_TO_THE_CUT = 1 / 8
# A larger log sqrt|s| is taken as this one, which can still be squared.
_LARGEST_LOG = 300
# The terms of so many points fit in a processor's cache.
_POINTS_AT_ONCE = 256


def mittag_leffler(w: Array, beta: float) -> Array:
    """Real for real w. A value that overflows is infinite or NaN."""
    points = np.ravel(w).astype(complex)
    with np.errstate(all="ignore"):
        # The pole is at s = root^2, or u = i (1 - root), if the cut plane holds it at all.
        angle = np.angle(points) / (2 * beta)
        log_modulus = np.minimum(np.log(abs(points)) / (2 * beta), _LARGEST_LOG)
        root = np.exp(log_modulus + 1j * angle)
        has_pole = (abs(angle) < math.pi / 2) & (root.real > _NEXT_TO_THE_CUT)
        # Next to a node, the sum and its correction would cancel. The nodes then move by half a step.
        shifted = has_pole & (np.cos(2 * math.pi / _STEP * root.imag) > 0)
        values = np.empty_like(points)
        for shift, chosen in ((0.0, ~shifted), (0.5, shifted)):
            values[chosen] = _trapezoidal_sum(points[chosen], beta, shift)
        root = root[has_pole]
        sign = np.where(shifted[has_pole], -1, 1)
        residue = np.exp(root**2) / beta
        # The residue counts in full far to the right of the path, and not at all far to its left.
        values[has_pole] += residue / (1 - sign * np.exp(2 * math.pi / _STEP * (1 - root)))
    if not np.iscomplexobj(w):
        values = values.real
    return values.reshape(np.shape(w))


def _trapezoidal_sum(w: Array, beta: float, shift: float) -> Array:
    """The rule without the pole's correction, on nodes that are moved by `shift` steps."""
    powers, weights = _rule(beta, shift)
    sums = np.empty((len(w), 2), complex)
    for first in range(0, len(w), _POINTS_AT_ONCE):
        block = slice(first, first + _POINTS_AT_ONCE)
        sums[block] = np.reciprocal(powers - w[block, None]) @ weights
    # Near 0, the form 1 + w E_(beta, 1 + beta)(w) keeps the digits of the small difference from 1.
    return np.where(abs(w) < 1, 1 + w * sums[:, 0], sums[:, 1])


@lru_cache
def _rule(beta: float, shift: float) -> tuple[Array, Array]:
    """s^beta at the nodes, and a column of weights for each of E_(beta, 1 + beta) and E_beta."""
    root = 1 + 1j * _STEP * np.arange(-_NODES_EACH_SIDE - shift, _NODES_EACH_SIDE + 1)
    powers = root ** (2 * beta)
    weights = _STEP / math.pi * np.exp(root**2) / root
    return powers, np.column_stack([weights, weights * powers])
