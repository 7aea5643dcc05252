"""The gradient in the user's terms, within a tolerance that is relative to each derivative's size."""

import math
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from fracpipe.errors import FracpipeError
from fracpipe.linalg.arrays import EPSILON, HUGE, TINY, Array
from fracpipe.sensitivity.derivatives import Derivatives, Request, derivatives, least_tolerance
from fracpipe.solver.misses import Misses
from fracpipe.solver.prepared import PreparedGraph
from fracpipe.solver.results import Gradient
from fracpipe.solver.weight_derivatives import StoredWeights, stored_entries, warn_of_missing_derivatives

# A derivative is less accurate than the series that it comes from. So these first take this fraction of the
# tolerance, with which none of the paper's cases needs a second attempt.
_FIRST_FRACTION = 3e-4
# After a miss they take this fraction of what it has shown to be needed. A margin.
_NEXT_FRACTION = 0.1
_MOST_ATTEMPTS = 3


class Wanted(NamedTuple):
    """Either derivative can be left out to save work. What is returned for it then means nothing."""

    weights: bool = True
    alpha: bool = True


ALL = Wanted()


class _Attempt(NamedTuple):
    gradient: Gradient
    relative_error: float
    """Of the worst derivative."""
    stop_reason: str


def gradient(
    prepared: PreparedGraph,
    u0: Array,
    w: Array,
    alpha: float,
    t: float,
    *,
    backward: bool,
    tol: float,
    wanted: Wanted = ALL,
) -> Gradient:
    """Of the sum of w * diffuse(u0)."""
    problem = _Problem(prepared, u0, w, alpha, t, backward, wanted)
    least = least_tolerance(len(u0))
    tolerance = max(_FIRST_FRACTION * min(tol, 1), least)
    best = problem.attempt(tolerance)
    for _ in range(_MOST_ATTEMPTS - 1):
        if best.relative_error <= tol or tolerance == least:
            break
        tolerance = max(tolerance * _NEXT_FRACTION * tol / best.relative_error, least)
        best = min(best, problem.attempt(tolerance), key=attrgetter("relative_error"))
    misses = Misses(tol)
    misses.note(np.array([best.relative_error]), 1.0, best.stop_reason)
    misses.warn()
    warn_of_missing_derivatives(prepared.graph, best.gradient.weights)
    return replace(best.gradient, converged=not misses.any)


class _Problem:
    """A mass that moves with L^T, and an observable that moves with L. Backward, u0 is the observable."""

    def __init__(
        self,
        prepared: PreparedGraph,
        u0: Array,
        w: Array,
        alpha: float,
        t: float,
        backward: bool,
        wanted: Wanted,
    ) -> None:
        self._backward = backward
        self._shape = u0.shape
        n = len(u0)
        self._mass = (w if backward else u0).reshape(n, -1)
        self._observable = (u0 if backward else w).reshape(n, -1)
        self._mass_norms = abs(self._mass).sum(axis=0)
        self._observable_norms = abs(self._observable).max(axis=0)
        if not self._mass_norms @ self._observable_norms < HUGE:
            raise FracpipeError("the product of w and u0 may be beyond 1e300: scale them down")

        prepared.engine()  # This refuses a directed graph for the symmetric Laplacian.
        walk = prepared.with_laplacian("random-walk" if prepared.kind == "symmetric" else None)
        self._engines = walk.engine(), walk.engine(backward=True)
        laplacian = walk.engine().laplacian
        self._largest_degree = laplacian.scale * (laplacian.radius or 1)
        entries = stored_entries(prepared.given, laplacian) if wanted.weights else sp.csr_array((n, n))
        self._weights = StoredWeights(entries, prepared.kind, laplacian)
        root = self._weights.root
        self._request = Request(self._mass * root, self._observable / root, alpha, t, entries, wanted.alpha)

    def attempt(self, tolerance: float) -> _Attempt:
        """From series with this tolerance."""
        found = derivatives(*self._engines, self._request, tolerance)
        root = self._weights.root
        moved = self._mass + found.mass_change / root
        if self._backward:
            by_start = moved
            norms_of_w = self._mass_norms
            start_errors = found.errors.mass / root.min() + EPSILON * norms_of_w
        else:
            by_start = self._observable + found.observable_change * root
            norms_of_w = self._observable_norms
            start_errors = found.errors.observable + EPSILON * norms_of_w

        finite_part, weights_error = self._weights.finite_part(self._request, found)
        errors = {
            "weights": weights_error,
            "alpha": float(found.errors.alpha.sum()),
            "t": float(found.errors.t.sum()),
            "u0": float(start_errors.max()),
        }
        relative = [errors[name] / (size + TINY) for name, size in self._sizes(finite_part, found).items()]
        relative.append((start_errors / (norms_of_w + TINY)).max())
        gradient = Gradient(
            value=float(np.vdot(self._observable, moved)),
            weights=self._weights.derivatives(finite_part, self._request, found),
            alpha=found.alpha,
            t=found.t,
            u0=by_start.reshape(self._shape),
            errors=errors,
            converged=False,
            strategy=found.description,
        )
        return _Attempt(gradient, float(np.nan_to_num(relative, nan=math.inf).max()), found.stop_reason)

    def _sizes(self, finite_part: Array, found: Derivatives) -> dict[str, float]:
        """What each tolerance is relative to: the derivative, or its natural size if that is larger."""
        request = self._request
        speed = self._largest_degree**request.alpha
        movement = min(request.t * speed, 1)
        overall = float(self._mass_norms @ self._observable_norms)
        at_a_node = float(abs(self._mass).max(axis=0) @ self._observable_norms)
        return {
            "weights": max(
                float(abs(finite_part).max(initial=0)), movement * at_a_node / self._largest_degree
            ),
            "alpha": max(abs(found.alpha), movement * overall) if request.by_alpha else math.inf,
            "t": max(abs(found.t), overall * speed / max(request.t * speed, 1)),
        }
