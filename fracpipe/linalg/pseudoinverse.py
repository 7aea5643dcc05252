"""Solves with M itself, which is singular. docs/methods/powers.md has the derivation of the bounds."""

import math

import numpy as np

from fracpipe.linalg.arrays import EPSILON, Array
from fracpipe.linalg.nullspace import NullSpace, ground, times_to_leak
from fracpipe.linalg.shifted import DirectSolver, ShiftedSolver, solution

# An iteration is asked to lower its residual by this factor, and is then refined up to so many times.
_TOLERANCE_OF_A_SOLVE = 1e-5
_MOST_REFINEMENTS = 6


class Pseudoinverse:
    """The group inverse of M, which is 0 on the null space. On the range, its norm is at most `gain`."""

    def __init__(self, null: NullSpace, solver: ShiftedSolver) -> None:
        self._null = null
        laplacian = null.laplacian
        leak = ground(laplacian, null.stationary)
        everywhere = np.ones(laplacian.n)
        self._solve = solver.prepare(leak)
        times: Array | None
        if isinstance(solver, DirectSolver):
            same = laplacian.symmetric or laplacian.backward
            times = solution(self._solve if same else solver.prepare(leak, transposed=True), everywhere)
        else:
            times = times_to_leak(laplacian, solver, leak, everywhere)
        # The grounded inverse has the norm max(times), and I - P at most 2.
        self.gain = math.inf if times is None else 2 * float(times.max())

    def power_gain(self, order: float) -> float:
        """A bound on the norm of M^-order (I - P), by the moment inequality."""
        return 2 * float(np.power(self.gain, order)) * (1 if order == int(order) else 8 / math.pi)

    def __call__(self, b: Array, tolerance: float) -> tuple[Array, Array, bool]:
        """For columns in the range: solutions up to a null vector, and the norms of their residuals.

        The last is whether those make a relative error within `tolerance`, or are only rounding. They are the
        residuals of the exact sum of all corrections. The rounded sum's would be larger by the condition.
        """
        laplacian = self._null.laplacian
        norm = self._null.laplacian.norm
        x = np.zeros(b.shape)
        residual = b
        rounding = np.zeros(b.shape[1])
        size = np.full(b.shape[1], math.inf)
        for _ in range(_MOST_REFINEMENTS):
            change = solution(self._solve, residual, _TOLERANCE_OF_A_SOLVE)
            image = laplacian.multiply(change.T).T
            # The inverse ignores the mass that rounding has put into the residual.
            rest = residual - image
            rest -= self._null.conserved(rest)
            # A correction for mere rounding can make a column worse, so each keeps only those that help it.
            helps = ~(norm(rest) >= size) | (size == math.inf)
            x = np.where(helps, x + change, x)
            residual = np.where(helps, rest, residual)
            rounding += np.where(helps, EPSILON * norm(image), 0)
            size = norm(residual)
            allowed = np.maximum(tolerance * norm(x) / self.gain, rounding)
            accurate = bool((size <= allowed).all())
            if accurate:
                break
        return x, size + rounding, accurate and self.gain < math.inf


def moving_part(null: NullSpace, u: Array) -> tuple[Array, Array]:
    """(I - P) u for each column, with a bound on its error."""
    limit = null.limit(u)
    norm = null.laplacian.norm
    relative_error = null.rounding + null.distance() + EPSILON
    return u - limit, relative_error * norm(u) + null.projection_error(limit)
