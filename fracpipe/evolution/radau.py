"""Implicit steps: Radau IIA collocation, whose stages are sought in a subspace that grows as they need it.

docs/methods/evolution.md explains the method and its estimates.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg.blas import dasum

from fracpipe.evolution.spread import Linear
from fracpipe.evolution.subspace import Subspace, principal_directions
from fracpipe.linalg.arrays import TINY, Array

# The order is 13 at the end of a step, and 8 within it. All stages share each pass over the basis.
_STAGES = 7
_NODES = (legendre.legroots([0] * (_STAGES - 1) + [-1, 1]) + 1) / 2
_NODES[-1] = 1


def _lagrange(points: Array, nodes: Array = _NODES, derivative: int = 0) -> Array:
    """By point and node: the polynomials that are 1 at one node, and 0 at the others and at 0."""
    series = np.linalg.inv(legendre.legvander(2 * np.append(0, nodes) - 1, len(nodes)))[:, 1:]
    return legendre.legval(2 * points - 1, legendre.legder(series, derivative, scl=2)).T


# The slopes of the collocation polynomial at the nodes, and at 0, from its values at the nodes.
_SLOPES, _FIRST_SLOPE = _lagrange(_NODES, derivative=1), _lagrange(np.zeros(1), derivative=1)[0]
_WEIGHTS = np.linalg.inv(_SLOPES)[-1]
# That matrix parts Newton's system into one for each eigenvalue. One of a conjugate pair stands for both.
_POLES, _TO_STAGES = np.linalg.eig(_SLOPES)
_UPPER = _POLES.imag >= 0
_TO_POLES, _TO_STAGES = np.linalg.inv(_TO_STAGES)[_UPPER], (_TO_STAGES * (1 + (_POLES.imag > 0)))[:, _UPPER]
_POLES, _TYPICAL_POLE = _POLES[_UPPER], float(abs(_POLES).mean())

# The rest are margins and limits, which affect the speed. The error is judged by comparing whole runs.
_SAFETY, _MOST_SHRINKING, _MOST_GROWTH = 0.85, 0.2, 4
_FIRST_STEP = 1  # of the time in which u would change by its own size
_MOST_ITERATIONS, _SLOWEST_CONTRACTION = 100, 0.8
_SHARE_OF_THE_RESIDUAL = 0.3  # of the error that a step may make
_SHARE_WITHIN = 0.5  # The basis grows once no more than this share of the residual lies within it.
# Several directions share each solve, so it takes even those that later steps will need: down to this share
# of the error that is allowed.
_SHORTEST = 1e-3
# The spread of u is followed by sums, and is computed anew when u has travelled so many times its size.
_FARTHEST_TRAVEL = 8
# The next stages are guessed from these of the last. A higher degree would magnify their errors too much.
_GUESSED_FROM = [1, 3, 4, 6]


class Radau:
    """Steps from `u` at the time `t` up to `end`. States are flattened here.

    Within a step, the error may be `slack` times the tolerance. At its end it is far smaller.
    """

    def __init__(self, subspace: Subspace, t: float, u: Array, end: float, slack: float) -> None:
        self._subspace, self._model, self._shape = subspace, subspace.spread.model, u.shape
        self.t, self.u, self._end, self._slack = t, u.ravel(), end, slack
        self._travelled, self._next = math.inf, 0.0
        # The last step's length, and the coefficients of its stages less its start.
        self._last, self._stages = math.inf, np.zeros((_STAGES, subspace.size))

    def step(self, tolerance: float, floor: float) -> bool:
        """With an error of about `tolerance` times the norm of u, or of `floor`. False if none succeeds."""
        u, size = self.u.reshape(self._shape), float(abs(self.u).sum())
        if self._model.alpha == 1 or self._travelled > _FARTHEST_TRAVEL * size:
            self._outflow, self._travelled = self._subspace.spread(u).ravel(), 0.0
        self._subspace.linearize(losses := self._model.losses(self.t, u))
        slope, size = self._slope(self.t, self.u, self._outflow), max(size, floor)
        h = self._next or _FIRST_STEP * size / (abs(slope).sum() + TINY)
        while (h := min(h, self._end - self.t)) >= min(8 * np.spacing(self.t), self._end - self.t):
            unit = tolerance * size
            inverse = cache(partial(self._subspace.spread.inverse, losses, _TYPICAL_POLE / h))
            stages = self._collocate(h, _SHARE_OF_THE_RESIDUAL * unit, inverse)
            error = math.inf if stages is None else self._error(h, stages, slope) / unit / self._slack
            factor = min(max(_SAFETY / (error + TINY) ** (1 / (_STAGES + 1)), _MOST_SHRINKING), _MOST_GROWTH)
            if stages is not None and error <= 1:
                self._accept(h, stages)
                self._next = h * factor
                return True
            h *= factor if error < math.inf else _MOST_SHRINKING
        return False

    def between(self, times: Array) -> Array:
        """A row for each of these times within the last step."""
        weights = _lagrange(1 + (times - self.t) / self._last)
        return self.u + (weights @ self._stages - self._stages[-1]) @ self._subspace.vectors

    def _slope(self, t: float, u: Array, outflow: Array) -> Array:
        return self._model.slope(t, u.reshape(self._shape), outflow.reshape(self._shape)).ravel()

    def _accept(self, h: float, stages: Array) -> None:
        change = stages[-1] @ self._subspace.vectors
        self.u, self._outflow = self.u + change, self._outflow + stages[-1] @ self._subspace.images
        self.t = self._end if h == self._end - self.t else self.t + h
        self._last, self._stages, self._travelled = h, stages, self._travelled + abs(change).sum()

    def _error(self, h: float, stages: Array, slope: Array) -> float:
        """From the polynomial's defect at the start, where it does not collocate. Stiff modes damp that."""
        vectors, projected = self._subspace.vectors, self._subspace.projected
        defect = _FIRST_SLOPE @ stages / h - vectors @ slope
        error = np.linalg.solve(projected + _STAGES**2 / h * np.eye(len(defect)), defect)
        return float(abs(error @ vectors).sum())

    def _collocate(self, h: float, unit: float, inverse: Callable[[], Linear]) -> Array | None:
        """The stages' coefficients, to within an error of `unit`. None if the iteration does not converge."""
        subspace, before = self._subspace, math.inf
        weights = _lagrange(1 + _NODES * h / self._last, _NODES[_GUESSED_FROM])
        stages = weights @ self._stages[_GUESSED_FROM] - self._stages[-1]
        for _ in range(_MOST_ITERATIONS):
            if subspace.size + 2 * _STAGES > subspace.capacity:
                rotation = subspace.shrink(np.vstack([stages, self._stages]))
                stages, self._stages = stages @ rotation, self._stages @ rotation
            residual = self._residual(h, stages, unit)
            if not math.isfinite(length := np.vdot(residual, residual)):
                return None
            if _WEIGHTS @ list(map(dasum, residual)) <= 1:
                return stages
            within = residual @ subspace.vectors.T
            change = self._newton(h, within)
            # Its 2-norm is at hand, and bounds the 1-norm.
            size = math.sqrt(len(self.u) * np.square(change).sum(axis=1).max())
            if size <= 1 or np.square(within).sum() < _SHARE_WITHIN**2 * length:
                if self._grow(h, residual - within @ subspace.vectors, inverse):
                    more = (0, 0), (0, subspace.size - stages.shape[1])
                    stages, self._stages = np.pad(stages, more), np.pad(self._stages, more)
                    within = np.hstack([within, residual @ subspace.vectors[within.shape[1] :].T])
                    change, size, before = self._newton(h, within), math.inf, math.inf
                elif size <= 1:
                    return stages - unit * change
            if not size <= _SLOWEST_CONTRACTION * before:
                return None
            stages, before = stages - unit * change, size
        return None

    def _residual(self, h: float, stages: Array, unit: float) -> Array:
        """By stage: h times the polynomial's slope less the model's, in the `unit`."""
        moves, outflows = stages @ self._subspace.vectors, stages @ self._subspace.images
        residual = _SLOPES / h @ moves
        for row, node, move, outflow in zip(residual, _NODES, moves, outflows, strict=True):
            move += self.u
            outflow += self._outflow
            row -= self._slope(self.t + node * h, move, outflow)
            row *= h / unit
        return residual

    def _newton(self, h: float, within: Array) -> Array:
        """The simplified Newton correction in the subspace."""
        matrices = h * self._subspace.projected + _POLES[:, None, None] * np.eye(within.shape[1])
        return (_TO_STAGES @ np.linalg.solve(matrices, (_TO_POLES @ within)[..., None])[..., 0]).real

    def _grow(self, h: float, outside: Array, inverse: Callable[[], Linear]) -> bool:
        """By the errors that the residual outside the basis causes. False if they are small enough."""
        directions = principal_directions(np.sqrt(_WEIGHTS)[:, None] * outside)
        if (sizes := abs(directions).sum(axis=1)).sum() <= 1 / 2:
            return False
        directions = directions[sizes > _SHORTEST]
        errors = _TYPICAL_POLE / h * inverse()(directions.reshape(-1, *self._shape)).reshape(directions.shape)
        sizes = abs(errors := principal_directions(errors)).sum(axis=1)
        if not sizes.sum() > 1 / 2:
            return False
        return self._subspace.extend(errors[sizes > _SHORTEST]) or self._subspace.extend(directions)
