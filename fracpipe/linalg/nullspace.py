"""The null space of M: a stationary vector z on each closed component, and the limit P u of a start."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import scipy.sparse as sp

from fracpipe.linalg.arrays import EPSILON, TINY, Array
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.shifted import DirectSolver, IterativeSolver, Solve, solution

# Elimination without subtraction is accurate at any shift, and this one cannot overflow.
VANISHING_SHIFT = 1e-280
# An iteration is not asked to lower its residual by more at once, nor by less. It is then refined.
_TIGHTEST_SOLVE = 1e-13
_LOOSEST_SOLVE = 0.01
# A smaller correction to z is kept as a row of its own, so that adding it rounds nothing away.
_SMALL_CORRECTION = 1e-6
_ROUNDING_OF_TWO_ROWS = 16 * EPSILON**2
_FIRST_ABSORPTION = 1e-8  # the tolerance of the first of the two solves that share a start out
# Any node of some weight serves as the ground, so a few damped steps of Jacobi's iteration are enough to find
# one.
_JACOBI_STEPS = 5
_JACOBI_DAMPING = 0.25
# The mean times need a residual below 1/2 at every node, which one solve gives, or else a few.
_TRIES_FOR_TIMES = 3
_TOLERANCE_FOR_TIMES = 0.1
# Below this size, building a sparse matrix takes longer than a loop over the columns.
_LEAST_SIZE_FOR_A_SPARSE_SUM = 2000


@dataclass(frozen=True)
class NullSpace:
    """`stationary` is a null vector of L^T. It sums to 1 on each closed component, and is 0 elsewhere.

    The limit of a start of norm 1 lies within `rounding` of a vector h with |M h| <= `imbalance`, and h
    lies within `distance()` of a null vector. Where a weak component has two closed ones, `project` gives
    the limits; if that is by iteration, `absorption_time` bounds how long a walker takes to reach one.
    """

    laplacian: Laplacian
    stationary: Array
    rounding: float = EPSILON
    imbalance: float = 0.0
    distance: Callable[[], float] = float
    project: Callable[[Array], Array] | None = None
    absorption_time: float = 0.0
    frozen: bool = False
    """Whether `project` also counts modes as part of the limit that are only very slow."""

    def limit(self, u: Array) -> Array:
        """P u, for a vector or for each column."""
        return self.limit_and_carrier(u)[0]

    def limit_and_carrier(self, u: Array) -> tuple[Array, Array]:
        """The carrier is a null vector of L^T with mass 1 on each weak component that u touches."""
        if self.project is None:
            return self.conserved(u), self.stationary
        limit = self.project(u)
        weak = self.laplacian.weak
        if self.laplacian.backward:
            carrier = normalized(self.stationary, weak)
        elif u.min() >= 0:
            carrier = normalized(abs(limit), weak)
        else:
            carrier = normalized(abs(self.project(abs(u))), weak)
        return limit + self.conserved(u - limit, carrier), carrier

    def projector(self) -> Array:
        """P, as a dense matrix or as what broadcasts to it."""
        if self.laplacian.irreducible:
            return self.stationary if self.laplacian.backward else self.stationary[:, None]
        return self.limit(np.eye(self.laplacian.n))

    def conserved(self, u: Array, carrier: Array | None = None) -> Array:
        """The part of u that the mass of each weak component stands for, or backward its mean."""
        if carrier is None:
            carrier = self.stationary
        if carrier.ndim < u.ndim:
            carrier = carrier[:, None]
        if self.laplacian.backward:
            return np.broadcast_to(_totals(carrier * u, self.laplacian.weak), u.shape)
        return _totals(u, self.laplacian.weak) * carrier

    def projection_error(self, limit: Array) -> Array | float:
        """How much further than `distance()` each computed limit may lie from the null space."""
        if not self.absorption_time:
            return 0.0
        return self.absorption_time * self.laplacian.norm(self.laplacian.multiply(limit.T).T)


def evident_null_space(laplacian: Laplacian) -> NullSpace | None:
    """The null space if it takes no solve: a reversible graph's, or one of lone sinks that share no mass."""
    if laplacian.symmetric and laplacian.irreducible:
        return NullSpace(laplacian, np.full(laplacian.n, 1 / laplacian.n))
    if laplacian.reversible:
        weights = np.ones(laplacian.n) if laplacian.balance is None else laplacian.balance
        return NullSpace(laplacian, normalized(weights, laplacian.strong))
    closed = laplacian.closed[laplacian.strong]
    if closed.sum() == laplacian.closed.sum() and not _shares_mass(laplacian):
        return NullSpace(laplacian, closed.astype(np.float64))
    return None


def null_space_by_elimination(laplacian: Laplacian, solver: DirectSolver) -> NullSpace:
    """Take the limit of s (M + s I)^-1. No node is grounded, so none can be the wrong one."""
    forward = solver.prepare(VANISHING_SHIFT, transposed=False)
    own = solver.prepare(VANISHING_SHIFT)
    uniform = normalized(laplacian.closed[laplacian.strong].astype(np.float64), laplacian.strong)
    stationary = normalized(solution(forward, uniform), laplacian.strong)
    imbalance = 2 * VANISHING_SHIFT

    @cache
    def distance() -> float:
        grounded = solver.prepare(ground(laplacian, stationary), transposed=True)
        return float(np.fmin(2, 2 * imbalance * solution(grounded, np.ones(laplacian.n)).max()))

    def project(u: Array) -> Array:
        limit = _resolvent(own, VANISHING_SHIFT, u)
        if laplacian.backward:
            return limit
        return (_totals(limit, laplacian.strong).T * stationary).T

    projection = project if _shares_mass(laplacian) else None
    rounding = 2 * solver.rounding(VANISHING_SHIFT)
    return NullSpace(laplacian, stationary, rounding, imbalance, distance, projection)


def with_frozen_modes(null: NullSpace, solver: DirectSolver, shift: float) -> NullSpace:
    """Counts the modes far below `shift` as part of the limit, for times in which they cannot move."""
    project = partial(_resolvent, solver.prepare(shift), shift)
    return NullSpace(
        null.laplacian, null.stationary, solver.rounding(shift), 2 * shift, lambda: 2.0, project, frozen=True
    )


def null_space_by_iteration(laplacian: Laplacian, solver: IterativeSolver, *, accuracy: float) -> NullSpace:
    """Iterate with one node of each closed component grounded, until z is within `accuracy`."""
    closed = laplacian.closed[laplacian.strong] * 1.0
    strong = laplacian.strong
    leak = ground(laplacian, _rough_stationary(laplacian) * closed)
    solve = solver.prepare(leak, transposed=False)
    waiting: Array | None = np.zeros(laplacian.n)
    if laplacian.degree @ closed > 0:
        waiting = times_to_leak(laplacian, solver, leak, closed)

    def assess(z: Array) -> tuple[Array, float, float]:
        residual = laplacian.multiply(z, transposed=False).sum(axis=0)
        defect = abs(residual) + _ROUNDING_OF_TWO_ROWS * laplacian.degree * z[0]
        distance = 2.0 if waiting is None else 2 * _totals(waiting * defect, strong).max()
        return residual, float(_totals(defect, strong).max()), float(distance)

    # z is a sum of rows: the rounding of one would count as many times as the walk to the ground is long.
    z = (leak > 0).astype(np.float64)[None]
    residual, imbalance, distance = assess(z)
    while distance > accuracy and not solver.cut_short:
        tolerance = min(max(_TIGHTEST_SOLVE, accuracy / distance), _LOOSEST_SOLVE)
        change = -solution(solve, residual, tolerance)
        if abs(change).sum() < _SMALL_CORRECTION:
            better = np.array([z[0], z[1:].sum(axis=0) + change])
        else:
            better = normalized(abs(z.sum(axis=0) + change), strong)[None]
        residual, new_imbalance, new_distance = assess(better)
        if not new_imbalance < imbalance / 2:
            break
        z = better
        imbalance = new_imbalance
        distance = new_distance

    times: Array | None = np.zeros(laplacian.n)
    if laplacian.backward and _shares_mass(laplacian):
        times = times_to_leak(laplacian, solver, closed, np.ones(laplacian.n))
    stationary = normalized(abs(z.sum(axis=0)), strong)
    longest = math.inf if times is None else float(times.max())
    null = NullSpace(laplacian, stationary, EPSILON, imbalance, lambda: distance, None, longest)
    return with_iterative_projection(null, solver, accuracy)


def with_iterative_projection(null: NullSpace, solver: IterativeSolver, accuracy: float) -> NullSpace:
    """With a `project` that takes this solver, if the graph needs one. Closed components absorb the mass."""
    laplacian = null.laplacian
    strong = null.laplacian.strong
    stationary = null.stationary
    if not _shares_mass(laplacian):
        return null
    closed = laplacian.closed[strong] * 1.0
    absorbing = solver.prepare(closed)
    second = max(_FIRST_ABSORPTION, accuracy / _FIRST_ABSORPTION**0.5)

    def project(u: Array) -> Array:
        b = _totals((u.T * stationary).T, strong) if laplacian.backward else u
        x = solution(absorbing, b, _FIRST_ABSORPTION)
        residual = b - (laplacian.multiply(x.T) + closed * x.T).T
        x += solution(absorbing, residual, second)
        if laplacian.backward:
            return x
        return (_totals(x, strong).T * stationary).T

    return replace(null, project=project)


def ground(laplacian: Laplacian, stationary: Array) -> Array:
    """A leak at the busiest node of each closed component, which makes M + diag(leak) regular."""
    flux = stationary * laplacian.degree
    busiest = np.full(len(laplacian.closed), -math.inf)
    np.maximum.at(busiest, laplacian.strong, flux)
    is_busiest = flux == busiest[laplacian.strong]
    candidates = np.flatnonzero(is_busiest & laplacian.closed[laplacian.strong])
    _, first_of_each = np.unique(laplacian.strong[candidates], return_index=True)
    nodes = candidates[first_of_each]
    leak = np.zeros(laplacian.n)
    leak[nodes] = np.where(laplacian.degree[nodes] > 0, laplacian.degree[nodes], 1.0)
    return leak


def normalized(x: Array, group: Array) -> Array:
    total = _totals(x, group)
    return x / np.where(total > 0, total, 1.0)


def _resolvent(solve: Solve, shift: float, u: Array) -> Array:
    """shift (M + shift I)^-1 u, without overflow."""
    size = abs(u).max(axis=0) + TINY
    return solution(solve, u / size) * shift * size


def _rough_stationary(laplacian: Laplacian) -> Array:
    degree = np.where(laplacian.degree > 0, laplacian.degree, 1.0)
    z = 1 / degree
    for _ in range(_JACOBI_STEPS):
        z = (_JACOBI_DAMPING * z + laplacian.inflow @ z / degree) / (1 + _JACOBI_DAMPING)
    return z


def times_to_leak(laplacian: Laplacian, solver: IterativeSolver, leak: Array, wanted: Array) -> Array | None:
    """An upper bound on the mean time until a walker leaks away, from the nodes where `wanted` is 1."""
    solve = solver.prepare(leak, transposed=True)
    residual = wanted
    times = np.zeros(laplacian.n)
    for _ in range(_TRIES_FOR_TIMES):
        times += solution(solve, residual, _TOLERANCE_FOR_TIMES)
        residual = wanted * (1 - (laplacian.degree + leak) * times + laplacian.outflow @ times)
        # The inverse has no negative entry, so a residual below 1 at every node bounds the times.
        if residual.max() < 0.5:
            return wanted * times / (1 - residual.max())
        if solver.cut_short:
            break
    return None


def _shares_mass(laplacian: Laplacian) -> bool:
    return bool(laplacian.closed.sum() > laplacian.weak.max() + 1)


def _totals(x: Array, group: Array) -> Array:
    """For a vector or each column: the sum over each node's group. With one group, a single row."""
    if not np.count_nonzero(group):
        # NumPy adds in pairs only along contiguous memory.
        return np.ascontiguousarray(x.T).sum(axis=-1)[None]
    if x.size > _LEAST_SIZE_FOR_A_SPARSE_SUM and x.ndim > 1:
        members = sp.csc_array((np.ones(len(group)), group, np.arange(len(group) + 1)))
        size = np.bincount(group)[:, None]
        mean = members @ x / size
        lost = members @ (x - mean.take(group, axis=0))
        return (mean * size + lost).take(group, axis=0)
    if x.ndim > 1:
        return np.transpose([_totals(column, group) for column in x.T])
    # `bincount` adds one by one, so a second pass recovers what that loses.
    size = np.bincount(group)
    mean = np.bincount(group, x) / size
    lost = np.bincount(group, x - mean[group])
    return (mean * size + lost)[group]
