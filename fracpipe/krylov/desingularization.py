"""The paper's Section 5: ways to treat the zero eigenvalue. Each turns f(M) u0 into a problem for Arnoldi."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracpipe.linalg.arrays import Array
from fracpipe.linalg.nullspace import NullSpace

# Where `shift` moves the zero eigenvalue of L. The paper's Section 5.1 suggests this value.
THETA = 1.0

Inverse = Callable[[Array], Array]
"""Gives (M + shift I)^-1 w for a real vector w. The result is complex if the shift is."""


@dataclass(frozen=True)
class Lift:
    """The way back: f(M) u0 = vectors(V)^T y + (f(0) - f(theta) [if theta is given]) * offset."""

    vectors: Array
    offset: Array
    theta: float | None = None


class Desingularization:
    """`none`: the method runs on M and u0 as they are."""

    def __init__(self, null: NullSpace, u0: Array) -> None:
        self.null = null
        self.laplacian = null.laplacian
        self.symmetric = null.laplacian.symmetric
        self.limit, self.carrier = null.limit_and_carrier(u0)
        self.start = self._start(u0)

    @property
    def max_dimension(self) -> int:
        """The dimension of the problem's space."""
        return len(self.start)

    def _start(self, u0: Array) -> Array:
        return u0

    def multiply(self, v: Array) -> Array:
        """The problem's matrix times each row."""
        return self.laplacian.multiply(v)

    def solve(self, inverse: Inverse, shift: complex, w: Array) -> Array:
        """Solve with the problem's matrix plus `shift`, given the inverse of M + shift I."""
        return inverse(w)

    def clean(self, v: Array) -> Array:
        """Remove what rounding has added outside the problem's space."""
        return v

    def lift(self, vectors: Array) -> Lift:
        return Lift(vectors, np.zeros_like(self.limit))

    def _massless(self, v: Array) -> Array:
        """v - (1^T v) z, and the same on each weak component if there are several."""
        return v - self.null.conserved(v, self.carrier)


class Corrected(Desingularization):
    """`corrected`: the same, with each iterate's mass restored along z, as in (6.3)."""

    def lift(self, vectors: Array) -> Lift:
        return Lift(np.array([self._massless(v) for v in vectors]), self.limit)


class RankOneShift(Desingularization):
    """`shift`: the zero eigenvalue is moved to theta, in M + theta z 1^T. Section 5.1, and (5.2)."""

    def __init__(self, null: NullSpace, u0: Array) -> None:
        super().__init__(null, u0)
        self.theta = THETA / self.laplacian.scale

    def multiply(self, v: Array) -> Array:
        return self.laplacian.multiply(v) + self.theta * np.outer(v.sum(axis=1), self.carrier)

    def solve(self, inverse: Inverse, shift: complex, w: Array) -> Array:
        # The part along z is divided out by hand: Sherman-Morrison (5.4) cancels as the shift nears 0.
        rest = self._massless(inverse(self._massless(w)))
        return rest + w.sum() / (self.theta + shift) * self.carrier

    def lift(self, vectors: Array) -> Lift:
        return Lift(vectors, self.limit, self.theta)


class ImplicitProjection(Desingularization):
    """`implicit`: M and u0 - P u0, which lies in a subspace where M is regular. Section 5.2.2."""

    @cached_property
    def max_dimension(self) -> int:
        return self.laplacian.n - 1 - int(self.laplacian.weak.max())

    def _start(self, u0: Array) -> Array:
        return self._massless(u0 - self.limit)

    def clean(self, v: Array) -> Array:
        return self._massless(v)

    def lift(self, vectors: Array) -> Lift:
        return Lift(vectors, self.limit)


class Projection(Desingularization):
    """`projection`: Q^T M Q, where the n - 1 orthonormal columns of Q span those of mass 0. Section 5.2."""

    def _start(self, u0: Array) -> Array:
        return _restrict(u0 - self.limit)

    def multiply(self, v: Array) -> Array:
        return _restrict(self.laplacian.multiply(_expand(v)))

    def solve(self, inverse: Inverse, shift: complex, w: Array) -> Array:
        return _restrict(self._massless(inverse(_expand(w))))

    def lift(self, vectors: Array) -> Lift:
        return Lift(_expand(vectors), self.limit)


def _entries_of_q(n: int) -> tuple[float, float]:
    """Q is a first row of `top` over I + `rest`: the 1 / sqrt(n) and s of (5.12)."""
    top = 1 / math.sqrt(n)
    if n == 1:
        return top, 0.0
    return top, (1 + top) / (1 - n)


def _expand(u: Array) -> Array:
    """Q u, for a vector or for each row, by (5.13)."""
    top, rest = _entries_of_q(u.shape[-1] + 1)
    total = u.sum(axis=-1, keepdims=True)
    return np.concatenate([top * total, u + rest * total], axis=-1)


def _restrict(v: Array) -> Array:
    """Q^T v, for a vector or for each row."""
    top, rest = _entries_of_q(v.shape[-1])
    first = v[..., :1]
    others = v[..., 1:]
    return others + (top * first + rest * others.sum(axis=-1, keepdims=True))


DESINGULARIZATIONS: dict[str, Callable[[NullSpace, Array], Desingularization]] = {
    "none": Desingularization,
    "corrected": Corrected,
    "shift": RankOneShift,
    "projection": Projection,
    "implicit": ImplicitProjection,
}
