"""Stationary vectors that span more than doubles can.

They are held as z = fraction 2^exponent, in the order of elimination.
"""

import cython

from fracpipe.linalg.kernels.native import (
    Constant,
    ConstIndices,
    ConstVector,
    Flag,
    Index,
    Indices,
    RealConstant,
    Vector,
    fraction_and_exponent,
    ldexp,
)
from fracpipe.linalg.kernels.substitution import Factors
from fracpipe.linalg.kernels.symbolic import Panels

# Doubles span 2,098 powers of two, so clipping an exponent here changes no result.
_LARGEST_EXPONENT = cython.declare(Constant, 4000)
_NEAR_UNDERFLOW = cython.declare(RealConstant, 1e-290)


@cython.cfunc
@cython.inline
@cython.nogil
def _times_power_of_two(x: float, exponent: Index) -> float:
    return ldexp(x, min(max(exponent, -_LARGEST_EXPONENT), _LARGEST_EXPONENT))


def substitute_widely(factors: Factors, fraction: Vector, exponent: Indices) -> bool:
    """Find z by back substitution. Returns whether the elimination may have lost a flow to underflow.

    z comes as 1 at the last node of each closed component, which alone has a leak, and as 0 elsewhere.
    """
    panels: Panels = factors.panels
    doubtful: Flag = False
    with cython.nogil:
        for s in range(panels.count - 1, -1, -1):
            for j in range(panels.width(s) - 1, -1, -1):
                doubtful |= _substitute_column(factors, panels, s, j, fraction, exponent)
    return doubtful


@cython.cfunc
@cython.inline
@cython.nogil
def _substitute_column(
    factors: Factors, panels: Panels, s: Index, j: Index, fraction: Vector, exponent: Indices
) -> Flag:
    height = panels.height(s)
    column = panels.value_start[s] + j * height
    least_out = 1.0
    least_in = 1.0
    # The inflow so far is total 2^top.
    total = 0.0
    top: Index = 0
    for k in range(j + 1, height):
        i = panels.row[panels.row_start[s] + k]
        if factors.lower[column + k] > 0:
            least_out = min(least_out, factors.lower[column + k])
        if not (factors.upper[column + k] > 0 and fraction[i] > 0):
            continue
        least_in = min(least_in, factors.upper[column + k])
        weight, power = fraction_and_exponent(factors.upper[column + k])
        power += exponent[i]
        if total == 0 or power > top:
            total = _times_power_of_two(total, top - power)
            top = power
        total += _times_power_of_two(weight * fraction[i], power - top)
    if total == 0:
        return False

    pivot = panels.first[s] + j
    weight, power = fraction_and_exponent(factors.inverse_pivot[pivot])
    fraction[pivot], carried = fraction_and_exponent(total * weight)
    exponent[pivot] = top + power + carried
    least_fill = least_out * factors.inverse_pivot[pivot] * least_in
    return height - j > 2 and not least_fill > _NEAR_UNDERFLOW


def balance_factors(factors: Factors, fraction: ConstVector, exponent: ConstIndices) -> None:
    """Turn the factors of M + diag(leak) into those of Q^-1 (M + diag(leak)) Q, where Q is given like z."""
    panels: Panels = factors.panels
    with cython.nogil:
        for s in range(panels.count):
            for j in range(panels.width(s)):
                pivot = panels.first[s] + j
                for k in range(j + 1, panels.height(s)):
                    i = panels.row[panels.row_start[s] + k]
                    entry = panels.value_start[s] + j * panels.height(s) + k
                    quotient = fraction[pivot] / fraction[i]
                    power = exponent[pivot] - exponent[i]
                    factors.lower[entry] = _times_power_of_two(factors.lower[entry] * quotient, power)
                    factors.upper[entry] = _times_power_of_two(factors.upper[entry] / quotient, -power)
