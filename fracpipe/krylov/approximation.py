"""The paper's approximation (4.1) of f(M) u0, with its error from truncation, rounding and the limit.

docs/methods/krylov.md has the derivation.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fracpipe.families.family import Family, FractionalFamily
from fracpipe.families.limit import FEW_ROUNDINGS, limit_error
from fracpipe.families.models import Power
from fracpipe.krylov.arnoldi import Arnoldi
from fracpipe.krylov.bound import Bound, error_bound
from fracpipe.krylov.desingularization import ImplicitProjection
from fracpipe.krylov.residual import Residual, ResidualNorm
from fracpipe.krylov.small import MOST_GROWTH, Decomposition, Diagonal, decompose
from fracpipe.linalg.arrays import EPSILON, Array
from fracpipe.linalg.nullspace import NullSpace

# Rounding in the small problem reaches the 1-norm about sqrt(n) times as large. Eigenvectors are used only
# while the two together magnify it by no more than this, which keeps it near 1e-12.
_MOST_MAGNIFICATION = 1e4
# The roundings allowed for each row of a Schur form. A cautious model, checked by tests/solver/test_bound.py.
_SCHUR_ROUNDINGS = 10

# The rest is for a user's f, whose error is only estimated. The iterate is compared with an earlier one.
_STEPS_COMPARED = 8
# f is sampled at evenly spaced points, and at geometric ones that start this many times below a Ritz value.
_EVEN_SAMPLES = 4096
_GEOMETRIC_SAMPLES = 512
_BELOW_RITZ = 3
# A sample within this relative distance of a Ritz value is left out, since its divided difference cancels.
_LEAST_GAP = 1e-4


@dataclass(frozen=True)
class Assessment:
    """The approximation from the first `dimension` vectors, with its error for each case."""

    dimension: int
    small: Decomposition | None
    bound: Bound


class Approximation:
    """Runs on u0 - P u0, by implicit projection as in (6.2). Errors below `negligible` need not be sharp."""

    def __init__(self, null: NullSpace, u0: Array, *, negligible: Array) -> None:
        self.arnoldi = Arnoldi(ImplicitProjection(null, u0))
        self.size = null.laplacian.norm(u0)
        self._null = null
        self._negligible = negligible
        self._projection_error = null.projection_error(self.arnoldi.problem.limit)
        self._stretch = null.laplacian.norm.stretch
        self._radius = null.laplacian.radius
        self._residual = Residual(self.arnoldi)

    def estimate(self, family: Family) -> Assessment:
        """A cheap forecast of what `certify` will say."""
        k = self.arnoldi.dimension
        if not k:
            error = self._error_of_limit(family)
            no_demand = np.zeros((len(family), 1))
            return Assessment(0, None, Bound(error, error, np.ones(1), no_demand))
        small = self._decomposed(k)
        return self._assessed(family, small, self._residual.estimate(small))

    def certify(self, family: Family, estimate: Assessment) -> Assessment:
        """The same approximation with a true bound, which takes a pass over the whole basis."""
        if not self.arnoldi.dimension:
            return self.estimate(family)
        if estimate.small is None:
            return estimate
        k = estimate.dimension
        small, defect = estimate.small.polished(self.arnoldi.projected[:k, :k], self._start(k))
        return self._assessed(family, small, self._residual.certify(small, defect))

    def _start(self, k: int) -> Array:
        return np.eye(1, k)[0] * self.arnoldi.start_norm

    def _decomposed(self, k: int) -> Decomposition:
        growth = min(MOST_GROWTH, _MOST_MAGNIFICATION / math.sqrt(self._null.laplacian.n))
        matrix = self.arnoldi.projected[:k, :k]
        symmetric = self.arnoldi.problem.symmetric
        return decompose(matrix, self._start(k), symmetric=symmetric, stable=True, growth=growth)

    def _assessed(self, family: Family, small: Decomposition, norm: ResidualNorm) -> Assessment:
        if isinstance(family, FractionalFamily):
            bound = error_bound(family, small, norm, self._radius)
        else:
            # The poles are chosen as for a fourth root. Those suit any f that is smooth off the cut.
            bound = error_bound(Power(np.full(len(family), 0.25)), small, norm, self._radius)
            total = np.maximum(self._change(family, small), self._worst_mode(family, small, norm))
            bound = replace(bound, total=total, rounding=np.zeros(len(family)))
        floor = self._error_of_limit(family)
        if norm.gram is not None:  # An estimate leaves this out.
            floor += self._error_of_evaluation(family, small)
        bound = replace(bound, total=bound.total + floor, rounding=bound.rounding + floor)
        return Assessment(len(small.weights), small, bound)

    def _change(self, family: Family, small: Decomposition) -> Array:
        """How far the iterate has moved in the last steps: an estimate of the error, and no bound."""
        k = len(small.weights)
        if k == self.arnoldi.dimension and self.arnoldi.invariant:
            return np.zeros(len(family))
        if k <= _STEPS_COMPARED:
            return np.full(len(family), math.inf)
        change = small.evaluate(family)
        change[:, :-_STEPS_COMPARED] -= self._decomposed(k - _STEPS_COMPARED).evaluate(family)
        return self._null.laplacian.norm((change @ self.arnoldi.vectors[:k]).T)

    def _worst_mode(self, family: Family, small: Decomposition, norm: ResidualNorm) -> Array:
        """The error if the residual's main direction were an eigenvector, at the worst real point.

        A feature of f that lies between the Ritz values moves no iterate, but it shows here.
        """
        if not isinstance(small, Diagonal):
            return np.zeros(len(family))
        x = self._sample_points(small.eigenvalues)
        resolvent = small.resolvent(x)
        # Rounding the basis leaves this much in the residual, but in fast modes, where f is not steep.
        noise = FEW_ROUNDINGS * self._radius * self._residual.sizes(len(small.weights)).max()
        errors = []
        for at_x, at_ritz in zip(family(x), family(small.eigenvalues), strict=True):
            y = (at_ritz[:, None] - at_x) * resolvent
            errors.append(abs(norm.matrix[0] @ y) - noise * np.linalg.norm(y, axis=0))
        return np.max(errors, axis=1, initial=0)

    def _sample_points(self, ritz_values: Array) -> Array:
        top = 2 * self._radius
        even = np.linspace(0, top, _EVEN_SAMPLES)
        geometric = np.geomspace(abs(ritz_values).min() / _BELOW_RITZ, top, _GEOMETRIC_SAMPLES)
        x = np.append(even, geometric)
        gaps = abs(x - ritz_values[:, None]).min(axis=0)
        return x[gaps > _LEAST_GAP * x]

    def _error_of_limit(self, family: Family) -> Array:
        if not isinstance(family, FractionalFamily):
            return (FEW_ROUNDINGS * self.size + self._projection_error) * abs(family.at_zero())
        gain = family.gain()
        relative = limit_error(family, self._null, self._negligible.min(), gain)
        return self.size * relative + self._projection_error * gain

    def _error_of_evaluation(self, family: Family, small: Decomposition) -> Array:
        """The error of computing X f(T) X^-1 c, and the rounding of the product with V."""
        k = len(small.weights)
        sizes = self._residual.sizes(k)
        # The computed expansion X X^-1 c differs from c, and f(M) acts on the difference too.
        expansion = (small.basis @ small.weights).real
        missed = 2 * sizes @ abs(expansion - self._start(k))
        at_ritz = abs(family(small.eigenvalues)).max(axis=1)
        largest = np.maximum(at_ritz, abs(family.at_zero()))
        if isinstance(small, Diagonal):
            terms = abs(small.basis) @ abs(small.weights)
            rounding_in_sum = FEW_ROUNDINGS * min(sizes @ terms, self._stretch * np.linalg.norm(terms))
            return largest * (rounding_in_sum + missed)
        stretch = min(float(np.linalg.norm(sizes)), self._stretch)
        rounding_in_sum = EPSILON * _SCHUR_ROUNDINGS * k * stretch * np.linalg.norm(small.weights)
        quadrature = family.quadrature_error(small.triangle, small.weights)
        return stretch * quadrature + largest * (rounding_in_sum + missed)
