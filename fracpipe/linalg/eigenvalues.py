"""The smallest and the largest modulus among the nonzero eigenvalues of M."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh_tridiagonal
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, eigsh

from fracpipe.linalg.arrays import HUGE, Array
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.nullspace import NullSpace, ground
from fracpipe.linalg.shifted import ShiftedSolver, solution
from fracpipe.linalg.work import count

Operator = Callable[[Array], Array]

# Up to here all eigenvalues are cheap to find, and ARPACK cannot take the smallest graphs at all.
MOST_NODES_FOR_DENSE = 200
# The eigensolver takes the solves as exact, so they are this many times as accurate as it is. A margin.
_SOLVE_MARGIN = 100
# M is balanced by z only if no entry of z is smaller, which keeps them all well clear of underflow.
_LEAST_ENTRY = 1e-250
# ARPACK's tries, each as its tightest tolerance, its vectors and its restarts. The second is for eigenvalues
# that crowd at the edge, as on a ring: none stands out there, but all have nearly the same modulus.
_TRIES = (0.0, 20, 40), (1e-4, 60, 150)
# If both fail, the power method takes this many steps, and its growth over the second half is the estimate.
_POWER_STEPS = 2000
# Beyond so many steps of Lanczos's method, solves are the quicker. A check costs about as much as five steps.
_MOST_LANCZOS_STEPS = 1000
_LANCZOS_STEPS_PER_CHECK = 20
# By chance, a random vector's part along a mode may be this many times below the usual. A margin.
_SMALLEST_PART_MARGIN = 10
# The steps of inverse iteration for a rough lambda_2, which enters no bound, and their solves' tolerance.
_ROUGH_STEPS = 3
_ROUGH_TOLERANCE = 1e-3


def extreme_eigenvalues(
    null: NullSpace, solver: ShiftedSolver, *, tolerance: float, exact_solves: bool = False
) -> tuple[float, float]:
    """|lambda_2| and |lambda_n| of M. Both are 0 for a graph with no edge."""
    laplacian = null.laplacian
    if laplacian.radius == 0:
        return 0.0, 0.0
    pseudoinverse = _pseudoinverse(null, solver, tolerance / _SOLVE_MARGIN)
    # Scaled by the root of z, a biased chain is symmetric. Unscaled, its eigenvalues are ill conditioned.
    balanced = exact_solves and not laplacian.backward and null.stationary.min() > _LEAST_ENTRY
    root = np.sqrt(null.stationary) if balanced else np.ones(laplacian.n)

    def scaled(operator: Operator) -> Operator:
        return lambda x: operator(x * root) / root

    return extreme_moduli(scaled(laplacian.multiply), scaled(pseudoinverse), laplacian, tolerance=tolerance)


def extreme_moduli(
    multiply: Operator, pseudoinverse: Operator, laplacian: Laplacian, *, tolerance: float
) -> tuple[float, float]:
    """The same, from products with a matrix that is similar to M. |lambda_2| is 0 if it underflows."""
    largest = spectral_radius(multiply, laplacian, tolerance)
    size = abs(pseudoinverse(np.random.default_rng(0).random(laplacian.n))).max()
    if not size < HUGE:
        return 0.0, largest
    # The eigensolver squares the entries, so a power of two brings them near 1 first.
    unit = math.ldexp(1, -math.frexp(size)[1])
    smallest = unit / spectral_radius(lambda x: pseudoinverse(x) * unit, laplacian, tolerance)
    return min(smallest, largest), largest


def ends_by_products(null: NullSpace, *, tolerance: float) -> tuple[float, float] | None:
    """lambda_2 and lambda_n of a connected, reversible M, by Lanczos's method. None if that is slow.

    The ends of the spectrum need no orthogonal basis (Paige, 1980). So this keeps two vectors and never
    restarts, which takes half the products of ARPACK and none of its projections.
    """
    laplacian = null.laplacian
    # Scaled by the root of z, M is symmetric, and that root is its null vector.
    root = np.sqrt(null.stationary)
    weights = laplacian.outflow
    if not laplacian.symmetric:
        weights = sp.csr_array(weights.multiply(root[:, None]).multiply(1 / root))
    # The zero eigenvalue is moved to the mean of the others, which lies between the two ends.
    mean = laplacian.degree.sum() / (laplacian.n - 1)
    v = np.random.default_rng(0).standard_normal(laplacian.n)
    v /= np.linalg.norm(v)
    # An eigenvalue just beyond a cluster shows in the residual only by its part of v, which is 1 / sqrt(n).
    tolerance /= _SMALLEST_PART_MARGIN * math.sqrt(laplacian.n)
    previous = np.zeros(laplacian.n)
    diagonal: list[float] = []
    couplings = [0.0]
    while len(diagonal) < _MOST_LANCZOS_STEPS:
        w = laplacian.degree * v - weights @ v + mean * (root @ v) * root - couplings[-1] * previous
        count(products=1)
        diagonal.append(v @ w)
        w -= diagonal[-1] * v
        couplings.append(float(np.linalg.norm(w)))
        space_is_closed = couplings[-1] < tolerance * mean
        if space_is_closed or len(diagonal) % _LANCZOS_STEPS_PER_CHECK == 0:
            low, high = (
                _converged_ritz_value(diagonal, couplings, k, tolerance) for k in (0, len(diagonal) - 1)
            )
            if low and high:
                return low, high
        if space_is_closed:
            break
        previous = v
        v = w / couplings[-1]
    return None


def _converged_ritz_value(
    diagonal: list[float], couplings: list[float], k: int, tolerance: float
) -> float | None:
    """The kth Ritz value of Lanczos's method, if its residual is within the tolerance."""
    (value,), vector = eigh_tridiagonal(diagonal, couplings[1:-1], select="i", select_range=(k, k))
    return float(value) if couplings[-1] * abs(vector[-1, 0]) <= tolerance * value else None


def rough_lambda_2(null: NullSpace, solver: ShiftedSolver) -> float:
    """Within a small factor, by a few steps of inverse iteration. It is 0 if it underflows."""
    pseudoinverse = _pseudoinverse(null, solver, _ROUGH_TOLERANCE)
    x = np.random.default_rng(0).random(null.laplacian.n)
    for _ in range(_ROUGH_STEPS):
        x = pseudoinverse(x / abs(x).sum())
    return float(np.nan_to_num(1 / abs(x).sum()))


def _pseudoinverse(null: NullSpace, solver: ShiftedSolver, tolerance: float) -> Operator:
    """The inverse of M on the range of I - P, by a solve with one node of each closed component grounded."""
    solve = solver.prepare(ground(null.laplacian, null.stationary))

    def pseudoinverse(b: Array) -> Array:
        x = solution(solve, b - null.limit(b), tolerance)
        return x - null.limit(x)

    return pseudoinverse


def spectral_radius(multiply: Operator, laplacian: Laplacian, tolerance: float) -> float:
    n = laplacian.n
    arpack = eigsh if laplacian.symmetric else eigs
    if n <= MOST_NODES_FOR_DENSE:
        images = [multiply(column) for column in np.eye(n)]
        return float(abs(np.linalg.eigvals(images)).max())
    start = np.random.default_rng(0).standard_normal(n)
    operator = LinearOperator((n, n), matvec=lambda x: multiply(x.ravel()), dtype=np.float64)
    for tightest, vectors, restarts in _TRIES:
        limits = {"tol": max(tolerance, tightest), "ncv": vectors, "maxiter": restarts}
        with suppress(ArpackError):
            values = arpack(operator, k=1, v0=start, return_eigenvectors=False, **limits)
            return float(abs(values).max())
    return _rate_of_growth(multiply, start)


def _rate_of_growth(multiply: Operator, x: Array) -> float:
    logarithms = []
    for _ in range(_POWER_STEPS):
        x = multiply(x / np.linalg.norm(x))
        logarithms.append(math.log(np.linalg.norm(x)))
    return math.exp(np.mean(logarithms[_POWER_STEPS // 2 :]))
