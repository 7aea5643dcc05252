"""Implicit steps: Radau IIA collocation, whose stages are sought in a subspace that grows as they need it.

docs/methods/evolution.md explains the method and its estimates.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from numpy.polynomial import legendre

from fracpipe.evolution.diffusion import Linear
from fracpipe.evolution.model import Limits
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
# At a tolerance of 1, a step would resolve a mode that grows by so many e-folds. At 1e-6 they are 3, which
# the stability function, a Pade approximant of exp, misses by 5e-8.
_E_FOLDS = 8
_MOST_ITERATIONS, _SLOWEST_CONTRACTION = 100, 0.8
_FRACTION_OF_THE_RESIDUAL = 0.3  # of the error that a step may make
_FRACTION_WITHIN = 0.5  # The basis grows once no more than this fraction of the residual lies within it.
# Several directions share each solve, so it takes even those that later steps will need: down to this
# fraction of the error that is allowed.
_SHORTEST = 1e-3
# The diffusion of u is followed by sums, and is computed anew when u has travelled so many times its size.
_FARTHEST_TRAVEL = 8
# The next stages are guessed from these of the last. A higher degree would magnify their errors too much.
_GUESSED_FROM = [1, 3, 4, 6]


class Radau:
    """Steps from the state `u` at the time `t`. Within a step, states are flat and in the subspace's units.

    Within a step, the error may be `slack` times the tolerance. At its end it is far smaller.
    """

    name = "Radau collocation in a subspace"

    def __init__(self, subspace: Subspace, t: float, u: Array, slack: float) -> None:
        self.t = t
        self.u = u
        self._subspace = subspace
        self._model = subspace.diffusion.model
        self._shape = u.shape
        self._slack = slack
        self._per_length = 1 if self._model.engine.laplacian.norm.maximum else math.sqrt(u.size)
        self._travelled = np.full(len(u), math.inf)
        self._next = self._end = 0.0
        # The last step's length, and the coefficients of its stages less its start.
        self._last = math.inf
        self._stages = np.zeros((_STAGES, subspace.size))

    @staticmethod
    def e_folds(tolerance: float) -> float:
        """The most growth that a step can follow. A longer one would damp the mode."""
        return float(_E_FOLDS * tolerance ** (1 / (2 * _STAGES)))

    def step(self, limits: Limits) -> bool:
        """Returns False if no step succeeds."""
        size = self._prepare(limits)
        losses = self._subspace.linearize(limits.losses)
        slope = self._slope(self.t, self._start, self._start_outflow)
        unit = _FRACTION_OF_THE_RESIDUAL * limits.residual_tolerance * size
        h = self._next or _FIRST_STEP * size / (self._largest(slope) + TINY)
        left = limits.end - self.t
        shortest = 8 * math.ulp(self.t)
        h = max(h, shortest)
        while (h := min(h, limits.longest, left)) >= min(shortest, left):
            inverse = cache(partial(self._subspace.diffusion.inverse, losses, _TYPICAL_POLE / h))
            stages = self._collocate(h, unit, inverse)
            if stages is None:
                h *= _MOST_SHRINKING
                continue
            error = self._largest(self._error(h, stages, slope)) / (limits.tolerance * size * self._slack)
            factor = min(max(_MOST_SHRINKING, _SAFETY / (error + TINY) ** (1 / (_STAGES + 1))), _MOST_GROWTH)
            if error <= 1:
                self._next = max(h * factor, self._next) if h == left else h * factor
                self.t = limits.end if h == left else self.t + h
                self._accept(h, stages)
                return True
            h *= factor
        return False

    def outflow(self) -> Array:
        """What the diffusion takes from each node, after the last step."""
        return self._outflow

    def between(self, times: Array) -> Array:
        """A state for each of these times within the last step."""
        weights = _lagrange(1 + (times - self.t) / self._last)
        moves = self._subspace.combined(weights @ self._stages - self._stages[-1])
        return self.u + self._subspace.states(moves)

    def _prepare(self, limits: Limits) -> float:
        """Brings the step's start into units in which all species have the same size, and returns that."""
        subspace = self._subspace
        size = float(limits.sizes.max()) or 1.0
        self._stages *= subspace.change_units(limits.sizes / size)
        if limits.end != self._end:
            # After a break, the last step is no guide to the next.
            self._stages[:] = 0
            self._end = limits.end
        if self._model.alpha == 1 or (self._travelled > _FARTHEST_TRAVEL * limits.sizes).any():
            self._outflow = subspace.diffusion(self.u)
            self._travelled[:] = 0
        self._start = subspace.rows(self.u)
        self._start_outflow = subspace.rows(self._outflow)
        return size

    def _largest(self, row: Array) -> float:
        """Of its species' norms."""
        return float(self._model.norms(row.reshape(self._shape)).max())

    def _slope(self, t: float, row: Array, outflow: Array) -> Array:
        subspace = self._subspace
        return subspace.rows(self._model.slope(t, subspace.states(row), subspace.states(outflow)))

    def _accept(self, h: float, stages: Array) -> None:
        subspace = self._subspace
        change = subspace.states(subspace.combined(stages[-1]))
        self.u = self.u + change
        self._outflow = self._outflow + subspace.states(subspace.combined(stages[-1], images=True))
        self._travelled += self._model.norms(change)
        self._last = h
        self._stages = stages

    def _error(self, h: float, stages: Array, slope: Array) -> Array:
        """From the polynomial's defect at the start, where it does not collocate. Stiff modes damp that."""
        subspace = self._subspace
        defect = _FIRST_SLOPE @ stages / h - subspace.coefficients(slope)
        damping = subspace.projected + _STAGES**2 / h * np.eye(len(defect))
        return subspace.combined(np.linalg.solve(damping, defect))

    def _collocate(self, h: float, unit: float, inverse: Callable[[], Linear]) -> Array | None:
        """The stages' coefficients, to within an error of `unit`. None if the iteration does not converge."""
        subspace, before = self._subspace, math.inf
        weights = _lagrange(1 + _NODES * h / self._last, _NODES[_GUESSED_FROM])
        stages = weights @ self._stages[_GUESSED_FROM] - self._stages[-1]
        for _ in range(_MOST_ITERATIONS):
            both = subspace.make_room(2 * _STAGES, np.vstack([stages, self._stages]))
            stages, self._stages = both[:_STAGES], both[_STAGES:]
            residual = self._residual(h, stages, unit)
            if not math.isfinite(length := np.vdot(residual, residual)):
                return None
            if _WEIGHTS @ self._model.norms(residual) <= 1:
                return stages
            within = subspace.coefficients(residual)
            change = self._newton(h, within)
            # Its 2-norm is at hand, and bounds the model's norm.
            size = self._per_length * math.sqrt(np.square(change).sum(axis=1).max())
            if size <= 1 or np.square(within).sum() < _FRACTION_WITHIN**2 * length:
                if self._grow(h, residual - subspace.combined(within), inverse):
                    more = (0, 0), (0, subspace.size - stages.shape[1])
                    stages, self._stages = np.pad(stages, more), np.pad(self._stages, more)
                    within = np.hstack([within, subspace.coefficients(residual, within.shape[1])])
                    change, size, before = self._newton(h, within), math.inf, math.inf
                elif size <= 1:
                    return stages - unit * change
            if not size <= _SLOWEST_CONTRACTION * before:
                return None
            stages, before = stages - unit * change, size
        return None

    def _residual(self, h: float, stages: Array, unit: float) -> Array:
        """By stage: h times the polynomial's slope less the model's, in the `unit`."""
        moves = self._subspace.combined(stages)
        outflows = self._subspace.combined(stages, images=True)
        residual = _SLOPES / h @ moves
        for row, node, move, outflow in zip(residual, _NODES, moves, outflows, strict=True):
            move += self._start
            outflow += self._start_outflow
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
        if (sizes := self._model.norms(directions)).sum() <= 1 / 2:
            return False
        directions = directions[sizes > _SHORTEST]
        errors = _TYPICAL_POLE / h * inverse()(directions.reshape(-1, *self._shape)).reshape(directions.shape)
        if not self._model.norms(errors).sum() > 1 / 2:
            return False
        return self._subspace.extend(errors, _SHORTEST) or self._subspace.extend(directions, _SHORTEST)
