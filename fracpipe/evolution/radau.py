"""Implicit steps: Radau IIA collocation, whose stages are sought in a subspace that grows as they need it.

docs/methods/evolution.md explains the method and its estimates.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from numpy.polynomial import legendre

from fracpipe.evolution.diffusion import Linear
from fracpipe.evolution.model import Limits, shortest_step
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
_SLOPES = _lagrange(_NODES, derivative=1)
_FIRST_SLOPE = _lagrange(np.zeros(1), derivative=1)[0]
# The weights of the Radau quadrature, which are the last row of the method's Butcher matrix.
_WEIGHTS = np.linalg.inv(_SLOPES)[-1]
# The eigenvectors of `_SLOPES` part Newton's system into one for each eigenvalue, or pole. One pole of a
# conjugate pair stands for both, and so counts twice on the way back to the stages.
_ALL_POLES, _EIGENVECTORS = np.linalg.eig(_SLOPES)
_UPPER = _ALL_POLES.imag >= 0
_POLES = _ALL_POLES[_UPPER]
_TO_POLES = np.linalg.inv(_EIGENVECTORS)[_UPPER]
_TO_STAGES = (_EIGENVECTORS * (1 + (_ALL_POLES.imag > 0)))[:, _UPPER]
# One preconditioner serves all poles.
_TYPICAL_POLE = float(abs(_ALL_POLES).mean())

# The rest are margins and limits, which affect the speed. The error is judged by comparing whole runs.
# The first three are on the next step's length.
_SAFETY = 0.85
_MOST_SHRINKING = 0.2
_MOST_GROWTH = 4
_FIRST_STEP = 1  # of the time in which u would change by its own size
# At a tolerance of 1, a step would resolve a mode that grows by this many e-folds. At 1e-6 they are 3, which
# the stability function, a Pade approximant of exp, misses by 5e-8.
_E_FOLDS = 8
# Newton's method is given up after this many iterations, or once a correction is not this much smaller.
_MOST_ITERATIONS = 100
_SLOWEST_CONTRACTION = 0.8
_FRACTION_OF_THE_RESIDUAL = 0.3  # of the error that a step may make
_FRACTION_WITHIN = 0.5  # The basis grows once no more than this fraction of the residual lies within it.
# Several directions share each solve, so it takes even those that later steps will need: down to this
# fraction of the error that is allowed.
_SHORTEST = 1e-3
# The diffusion of u is followed by sums, and is computed anew when u has travelled this many times its size.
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
        # The model's norm is at most this times the 2-norm.
        self._per_length = 1 if self._model.engine.laplacian.norm.maximum else math.sqrt(u.size)
        self._travelled = np.full(len(u), math.inf)
        self._next_length = 0.0
        self._end = 0.0
        # The last step's length, and the coefficients of its stages less its start.
        self._last_length = math.inf
        self._stages = np.zeros((_STAGES, subspace.size))

    @staticmethod
    def e_folds(tolerance: float) -> float:
        """The most growth that a step can follow. A longer one would damp the mode."""
        return float(_E_FOLDS * tolerance ** (1 / (2 * _STAGES)))

    def step(self, limits: Limits) -> bool:
        """Take one step, shortening it until its error is small enough. Returns False if none succeeds."""
        size = self._prepare(limits)
        losses = self._subspace.linearize(limits.losses)
        slope = self._slope(self.t, self._start, self._start_outflow)
        unit = _FRACTION_OF_THE_RESIDUAL * limits.residual_tolerance * size
        h = self._next_length or _FIRST_STEP * size / (self._largest(slope) + TINY)
        left = limits.end - self.t
        shortest = shortest_step(self.t)
        h = min(max(h, shortest), limits.longest, left)
        while h >= min(shortest, left):
            # The preconditioner is made only if the basis has to grow.
            inverse = cache(partial(self._subspace.diffusion.inverse, losses, _TYPICAL_POLE / h))
            stages = self._collocate(h, unit, inverse)
            if stages is None:
                h *= _MOST_SHRINKING
                continue
            allowed = limits.tolerance * size * self._slack
            error = self._largest(self._error(h, stages, slope)) / allowed
            ideal = _SAFETY / (error + TINY) ** (1 / (_STAGES + 1))
            factor = min(max(_MOST_SHRINKING, ideal), _MOST_GROWTH)
            if error <= 1:
                self.t, self._next_length = limits.after(self.t, h, h * factor, self._next_length)
                self._accept(h, stages)
                return True
            h *= factor
        return False

    def outflow(self) -> Array:
        """What the diffusion takes from each node, after the last step."""
        return self._outflow

    def between(self, times: Array) -> Array:
        """A state for each of these times within the last step."""
        weights = _lagrange(1 + (times - self.t) / self._last_length)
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
        """The largest of its species' norms."""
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
        self._last_length = h
        self._stages = stages

    def _error(self, h: float, stages: Array, slope: Array) -> Array:
        """An estimate of the step's error, from the polynomial's defect at the start.

        That is the one place where it does not collocate. Stiff modes damp a defect, which the solve mimics.
        """
        subspace = self._subspace
        defect = _FIRST_SLOPE @ stages / h - subspace.coefficients(slope)
        damping = subspace.projected + _STAGES**2 / h * np.eye(len(defect))
        return subspace.combined(np.linalg.solve(damping, defect))

    def _collocate(self, h: float, unit: float, inverse: Callable[[], Linear]) -> Array | None:
        """The stages' coefficients, to within an error of `unit`. None if the iteration does not converge.

        Newton's method works within the basis. When most of the residual lies outside, the basis grows.
        """
        subspace = self._subspace
        stages = self._guess(h)
        last_size = math.inf
        for _ in range(_MOST_ITERATIONS):
            # The last step's stages are kept too, as the guess for a shorter step if this one fails.
            both = subspace.make_room(2 * _STAGES, np.vstack([stages, self._stages]))
            stages = both[:_STAGES]
            self._stages = both[_STAGES:]
            residual = self._residual(h, stages, unit)
            squared_length = np.vdot(residual, residual)
            if not math.isfinite(squared_length):
                return None
            if _WEIGHTS @ self._model.norms(residual) <= 1:
                return stages
            within = subspace.coefficients(residual)
            change = self._newton(h, within)
            # Its 2-norm is at hand, and bounds the model's norm.
            size = self._per_length * math.sqrt(np.square(change).sum(axis=1).max())
            mostly_outside = np.square(within).sum() < _FRACTION_WITHIN**2 * squared_length
            if size <= 1 or mostly_outside:
                if self._grow(h, residual - subspace.combined(within), inverse):
                    old_size = stages.shape[1]
                    padding = (0, 0), (0, subspace.size - old_size)
                    self._stages = np.pad(self._stages, padding)
                    within = np.hstack([within, subspace.coefficients(residual, old_size)])
                    stages = np.pad(stages, padding) - unit * self._newton(h, within)
                    last_size = math.inf  # In a new basis, the corrections start afresh.
                    continue
                if size <= 1:
                    return stages - unit * change
            if not size <= _SLOWEST_CONTRACTION * last_size:
                return None
            stages = stages - unit * change
            last_size = size
        return None

    def _guess(self, h: float) -> Array:
        """The stages' coefficients, by extrapolation from the last step."""
        weights = _lagrange(1 + _NODES * h / self._last_length, _NODES[_GUESSED_FROM])
        return weights @ self._stages[_GUESSED_FROM] - self._stages[-1]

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
        by_pole = np.linalg.solve(matrices, (_TO_POLES @ within)[..., None])[..., 0]
        return (_TO_STAGES @ by_pole).real

    def _grow(self, h: float, outside: Array, inverse: Callable[[], Linear]) -> bool:
        """Add to the basis the errors that the residual outside it causes. False if they are small enough."""
        directions = principal_directions(np.sqrt(_WEIGHTS)[:, None] * outside)
        sizes = self._model.norms(directions)
        if sizes.sum() <= 1 / 2:
            return False
        directions = directions[sizes > _SHORTEST]
        preconditioned = inverse()(directions.reshape(-1, *self._shape))
        errors = _TYPICAL_POLE / h * preconditioned.reshape(directions.shape)
        if not self._model.norms(errors).sum() > 1 / 2:
            return False
        # If a rough preconditioner gives nothing new, the residual itself still does.
        return self._subspace.extend(errors, _SHORTEST) or self._subspace.extend(directions, _SHORTEST)
