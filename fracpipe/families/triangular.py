"""Functions of an upper triangular matrix, which may be defective."""

import math
import warnings
from collections.abc import Callable

import numpy as np
import scipy.linalg

from fracpipe.linalg.arrays import EPSILON, Array

# With |X| <= 1/4, the terms of (I + X)^alpha beyond the degree 26 add up to less than 4^-26, or one rounding.
_NEAR_IDENTITY = 0.25
_BINOMIAL_DEGREE = 26
# Each square root about halves the distance from I, so only a singular matrix reaches this many.
_MOST_ROOTS = 100
# With a norm of at most 2^-3, the Taylor terms of exp beyond the degree 11 are below 3e-19 of the first.
_EXTRA_HALVINGS = 3
_TAYLOR_DEGREE = 11
# A contour must pass outside eigenvalues near the imaginary axis, and f is analytic only a little beyond it.
_WIDEST_ANGLE = math.pi / 2 + 0.1
# The Gauss-Legendre points of a panel, the panels to a unit of length in log x that are tried in turn, and
# the roundings within which two rules agree. They decide the cost, since the last difference is reported.
_GAUSS_POINTS = 12
_PANELS = (2, 4, 8, 16, 32)
_AGREEMENT = 10
# So do the rectangle's distances from the eigenvalues in log x: to the left, to the right, and in the angle.
_ROOM_BELOW = 2
_ROOM_ABOVE = 1
_ROOM_IN_ANGLE = 0.5


def triangular_resolvent(matrix: Array, b: Array, points: Array) -> Array:
    """(matrix - s I)^-1 b, as a column for each point s."""
    y = np.empty((len(b), len(points)), dtype=complex)
    for i in reversed(range(len(b))):
        y[i] = (b[i] - matrix[i, i + 1 :] @ y[i + 1 :]) / (matrix[i, i] - points)
    return y


def triangular_function(f: Callable[[Array], Array], matrix: Array, b: Array) -> tuple[Array, Array]:
    """f(matrix) b as a row for each case, and an estimate of each row's error in the 2-norm.

    It is Cauchy's formula on a rectangle in log x about the eigenvalues. A defective eigenvalue is a pole of
    high order, which takes shorter panels, so they are halved until two rules agree to rounding.
    """
    corners = _rectangle(np.log(np.diag(matrix)))
    values = np.array(math.nan)
    for panels in _PANELS:
        points, weights = _gauss_rule(corners, panels)
        # In log x, the differential is ds = s d(log s).
        factors = f(points) * points * weights / (-2j * math.pi)
        solutions = triangular_resolvent(matrix, b, points)
        coarser = values
        values = factors @ solutions.T
        rounding = EPSILON * abs(factors) @ np.linalg.norm(solutions, axis=0)
        change = np.linalg.norm(values - coarser, axis=1)
        if (change <= _AGREEMENT * rounding).all():
            break
    return values, np.fmin(change + rounding, math.inf)  # A sum that overflowed is NaN.


def _rectangle(logarithms: Array) -> Array:
    """The corners of a rectangle about these points, counterclockwise, with the first repeated at the end."""
    low = logarithms.real.min() - _ROOM_BELOW
    high = logarithms.real.max() + _ROOM_ABOVE
    angle = min(abs(logarithms.imag).max() + _ROOM_IN_ANGLE, _WIDEST_ANGLE)
    return np.array([high, high, low, low, high]) + 1j * angle * np.array([-1, 1, 1, -1, -1])


def _gauss_rule(corners: Array, panels: int) -> tuple[Array, Array]:
    """The points x and their weights in log x, with this many `panels` to each unit of the path's length."""
    nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    counts = np.ceil(panels * abs(np.diff(corners))).astype(int)
    sides = zip(corners[:-1], corners[1:], counts, strict=True)
    begins = np.hstack([np.linspace(start, end, count, endpoint=False) for start, end, count in sides])
    half_widths = (np.roll(begins, -1) - begins)[:, None] / 2
    points = np.exp(begins[:, None] + half_widths * (nodes + 1))
    return points.ravel(), (half_widths * weights).ravel()


def triangular_expm1(matrix: Array) -> Array:
    """exp(matrix) - I. Squaring it in this form keeps the digits of slow modes beside fast ones.

    SciPy's `expm` recomputes a triangular matrix's superdiagonal, and loses digits there when two
    eigenvalues are close.
    """
    exponent = math.frexp(float(np.linalg.norm(matrix, 1)))[1]
    halvings = max(0, exponent + _EXTRA_HALVINGS)
    small = matrix * 0.5**halvings
    result = small
    for degree in range(_TAYLOR_DEGREE, 1, -1):
        result = small + small @ result / degree
    for _ in range(halvings):
        result = 2 * result + result @ result
    return result


def triangular_power(matrix: Array, alpha: float) -> Array:
    """matrix^alpha: square roots until it is near I, the binomial series, and as many squarings.

    SciPy's `fractional_matrix_power` draws on NumPy's global random numbers, which are the user's.
    """
    if alpha == 1:
        return matrix
    identity = np.eye(len(matrix))
    root = matrix
    roots = 0
    with warnings.catch_warnings(action="ignore"):
        while np.linalg.norm(root - identity, 1) > _NEAR_IDENTITY and roots < _MOST_ROOTS:
            root = scipy.linalg.sqrtm(root)
            roots += 1
    power = identity
    for j in range(_BINOMIAL_DEGREE, 0, -1):
        power = identity + (alpha - j + 1) / j * (root - identity) @ power
    for left in reversed(range(roots)):
        power = power @ power
        # The diagonal is known exactly, which keeps its rounding from doubling with each squaring.
        np.fill_diagonal(power, np.diag(matrix) ** (alpha / 2**left))
    return power
