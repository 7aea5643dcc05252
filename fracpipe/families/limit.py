"""The errors that no method escapes: those of the limit P u0, and of forming the result.

docs/methods/families.md has the derivation.
"""

import math

import numpy as np

from fracpipe.families.family import FractionalFamily
from fracpipe.linalg.arrays import EPSILON, Array
from fracpipe.linalg.nullspace import NullSpace

# The relative error allowed for an entry that takes a handful of operations. A cautious model, not a theorem.
FEW_ROUNDINGS = 4 * EPSILON


def result_rounding(n: int) -> float:
    """An allowance for forming a result of norm 1, whose every entry is a sum of larger terms.

    It is a cautious model, checked by tests/solver/test_bound.py. An error that is a few roundings in the
    2-norm can be sqrt(n) times as large in the 1-norm.
    """
    return EPSILON * (16 + 3 * math.sqrt(n))


def limit_error(family: FractionalFamily, null: NullSpace, negligible: float, gain: Array) -> Array:
    """The error of taking f(M) p as f(0) p, where p is the computed limit of a start of norm 1.

    Both p's residual and its distance from the null space bound that error. The distance may cost a solve,
    so it is asked for only if the first bound is not `negligible`.
    """
    error = gain * (null.rounding + FEW_ROUNDINGS)
    if family.monotone:
        error += result_rounding(null.laplacian.n)
    if not null.imbalance:
        return error
    motion = family.motion(null.imbalance)
    if (motion > negligible).any():
        motion = np.minimum(motion, gain * null.distance())
    return error + motion
