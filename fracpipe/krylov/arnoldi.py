"""The rational Arnoldi process, the paper's Algorithm 4.1. It is told neither the poles nor how to solve."""

from functools import partial

import numpy as np

from fracpipe.krylov.desingularization import Desingularization
from fracpipe.linalg.arrays import EPSILON, Array
from fracpipe.linalg.kernels.tall import inner_products
from fracpipe.linalg.shifted import Solve, solution
from fracpipe.linalg.work import count

_FIRST_CAPACITY = 64
_INVARIANT_BELOW = 200 * EPSILON  # of the largest image: about the rounding of a projection on the basis
# Gram-Schmidt is repeated on a vector that it has shrunk to this fraction of its length.
_SHRUNK_TOO_FAR = 0.02
# Of a vector that has shrunk to this fraction, only rounding is left.
_NOTHING_LEFT = 16 * EPSILON


class Arnoldi:
    """An orthonormal basis V, as rows, with M V beside it."""

    def __init__(self, problem: Desingularization) -> None:
        self.problem = problem
        self.dimension = 0
        self.start_norm = _accurate_norm(problem.start)
        self._vectors = np.empty((0, len(problem.start)))
        self._images = np.empty((0, len(problem.start)))
        self._projected = np.empty((0, 0))
        self._completed_rows = 0
        """H gets a column at each step, and the part below its diagonal only when it is asked for."""
        self._overlap = np.empty((0, 0))
        """V^T V - I"""
        self._largest_image = 0.0
        self._continuation: Array | None = None
        self._stuck = not self.start_norm > 0
        if not self._stuck:
            self._append(problem.start / self.start_norm)

    @property
    def vectors(self) -> Array:
        return self._vectors[: self.dimension]

    @property
    def images(self) -> Array:
        return self._images[: self.dimension]

    @property
    def projected(self) -> Array:
        """H = V^T M V of (4.1). It is formed from M V, so it is right whatever the solves were."""
        k = self.dimension
        h = self._projected[:k, :k]
        done = self._completed_rows
        if done < k:
            rows = h[:, done:].T
            if not self.problem.symmetric:
                rows = inner_products(self.vectors[done:], self.images)
            for i, row in enumerate(rows, done):
                h[i, :i] = row[:i]
            self._completed_rows = k
        return h

    @property
    def continuation(self) -> Array:
        """The part of M v_k outside the space. Unlike v_k, it stays a good start for a loose solve."""
        if self._continuation is None:
            k = self.dimension
            self._continuation = self.images[-1] - self._projected[:k, k - 1] @ self.vectors
        return self._continuation

    @property
    def invariant(self) -> bool:
        """Whether M maps the space into itself, to rounding."""
        if self._stuck or self.dimension >= self.problem.max_dimension:
            return True
        return _norm(self.continuation) <= _INVARIANT_BELOW * self._largest_image

    def step(self, shift: float, solve: Solve | None, tolerance: float) -> None:
        """Add a vector for the pole -shift, or without `solve` for a pole at infinity."""
        if solve is None:
            self.extend(None)
        else:
            inverse = partial(solution, solve, tolerance=tolerance)
            self.extend(self.problem.solve(inverse, shift, self.continuation))

    def extend(self, solved: Array | None) -> None:
        """Add what is new in a solution. Without one, or if nothing is new in it, the pole is at infinity."""
        fresh = None
        if solved is not None:
            fresh = self._orthonormalized(solved)
        if fresh is None:
            fresh = self._orthonormalized(self.continuation)
        self._stuck = fresh is None
        if fresh is not None:
            self._append(fresh)

    def _orthonormalized(self, w: Array) -> Array | None:
        k = self.dimension
        clean = self.problem.clean
        w = clean(w)
        size = _norm(w)
        # Allowing for the basis's known overlaps makes one Gram-Schmidt pass as good as two.
        along = inner_products(np.array([w]), self.vectors)[0]
        v = clean(w - (along - along @ self._overlap[:k, :k]) @ self.vectors)
        if _norm(v) < _SHRUNK_TOO_FAR * size:
            v = clean(v - (self.vectors @ v) @ self.vectors)
        if _norm(v) > _NOTHING_LEFT * size:
            return v / _accurate_norm(v)
        return None

    def _append(self, v: Array) -> None:
        k = self.dimension
        if k == len(self._vectors):
            self._grow(max(_FIRST_CAPACITY, k + k // 2))
        image = self.problem.multiply(v[None])[0]
        self._vectors[k] = v
        self._images[k] = image
        self._largest_image = max(self._largest_image, _norm(image))
        self._continuation = None
        self.dimension = k + 1
        count(basis_vectors=1, projections=k)

        overlap, column = inner_products(np.array([v, image]), self.vectors)
        self._projected[: k + 1, k] = column
        overlap[k] -= 1
        self._overlap[k, : k + 1] = overlap
        self._overlap[: k + 1, k] = overlap

    def _grow(self, capacity: int) -> None:
        """One array at a time, so that only one of the two long ones is ever held twice."""
        n = len(self.problem.start)
        self._projected = _copied_into(np.zeros((capacity, capacity)), self._projected)
        self._overlap = _copied_into(np.zeros((capacity, capacity)), self._overlap)
        self._vectors = _copied_into(np.empty((capacity, n)), self._vectors)
        self._images = _copied_into(np.empty((capacity, n)), self._images)


def _copied_into(larger: Array, matrix: Array) -> Array:
    rows, columns = matrix.shape
    larger[:rows, :columns] = matrix
    return larger


def _norm(v: Array) -> float:
    return float(np.sqrt(v @ v))


def _accurate_norm(v: Array) -> float:
    """Summed in pairs. BLAS loses two digits on thousands of equal entries, and R would show it."""
    return float(np.sqrt(np.square(v).sum()))
