"""Explicit steps, by Dormand and Prince's method of order 8. They suit alpha = 1, where a product is cheap.

The coefficients are SciPy's. Its own solver spends more on copies than on products, and cannot change its
tolerances on the way: docs/methods/evolution.md has what that costs.
"""

import numpy as np
import scipy.sparse as sp
from scipy.integrate import DOP853

from fracpipe.evolution.model import Limits, Model, shortest_step
from fracpipe.linalg.arrays import TINY, Array
from fracpipe.linalg.work import count

_ORDER = 8
# The stages of a step, then its end, then three more stages for the times within it.
_END = len(DOP853.B)
_NODES = np.concatenate([DOP853.C, [1], DOP853.C_EXTRA])
_WEIGHTS = np.vstack([np.pad([*DOP853.A, DOP853.B], ((0, 0), (0, len(_NODES) - _END))), DOP853.A_EXTRA])
_EMBEDDED = np.array([DOP853.E5, DOP853.E3])

# A step's estimate is nearer to its true error than that of an implicit step. With this fraction of their
# tolerance, two runs are enough on `python -m benchmarks.models`.
_FRACTION_OF_THE_TOLERANCE = 1 / 8
# Explicit steps are stable up to about 6 over the fastest rate. Implicit ones are the cheaper if they could
# span more than this over that rate. `python -m benchmarks.models` has graphs on either side.
_MOST_STIFFNESS = 1000
_GROWTH_IN_AN_IMPLICIT_STEP = 5  # in e-folds, roughly
# At a tolerance of 1, a step would resolve a change by this many e-folds. The order gives the rest.
_E_FOLDS = 6
# The usual margins on the next step's length, which SciPy's solver has too.
_SAFETY = 0.9
_MOST_SHRINKING = 0.2
_MOST_GROWTH = 10


def is_stiff(model: Model, losses: Array, growth: float, span: float) -> bool:
    """Whether explicit steps would be far shorter for their stability than for their accuracy."""
    fastest = model.fastest_diffusion + abs(losses).sum(axis=1).max()
    implicit_steps_per_time = max(1 / span, growth / _GROWTH_IN_AN_IMPLICIT_STEP)
    return bool(fastest > _MOST_STIFFNESS * implicit_steps_per_time)


def diffusion_as_a_matrix(model: Model) -> sp.csr_array:
    """The diffusion's term at alpha = 1, as one sparse matrix for flattened states."""
    laplacian = model.engine.laplacian
    edges = laplacian.outflow if laplacian.backward else laplacian.inflow
    matrix = sp.csr_array(sp.diags_array(laplacian.degree) - edges)
    if laplacian.root is not None:
        matrix.data *= laplacian.root[matrix.indices] / laplacian.root.repeat(np.diff(matrix.indptr))
    blocks = [matrix * (rate * laplacian.scale) for rate in model.diffusivity]
    if len(blocks) == 1:
        return blocks[0]
    return sp.block_diag(blocks, format="csr")


class Explicit:
    """Steps from the state `u` at the time `t`. Its methods are those of `Radau`, which describes them."""

    name = "DOP853"

    def __init__(self, model: Model, diffusion: sp.csr_array, t: float, u: Array) -> None:
        self.t = t
        self.u = u
        self._model = model
        self._diffusion = diffusion
        # The step's start and then its slopes, so that one pass over them makes a stage.
        self._rows = np.empty((1 + len(_NODES), u.size))
        self._slopes = self._rows[1:]
        self._began = t
        self._next_length = 0.0
        self._end = 0.0

    @staticmethod
    def e_folds(tolerance: float) -> float:
        return float(_E_FOLDS * tolerance ** (1 / _ORDER))

    def step(self, limits: Limits) -> bool:
        self._began = self.t
        self._rows[0] = self.u.ravel()
        if limits.end == self._end:
            self._slopes[0] = self._slopes[_END]
        else:  # After a break, the slope is another.
            self._find_slope(self.t, self.u, 0)
            self._end = limits.end
        left = limits.end - self.t
        shortest = shortest_step(self.t)
        h = max(self._next_length or self._first_step(limits), shortest)
        most_growth = _MOST_GROWTH
        h = min(h, limits.longest, left)
        while h >= min(shortest, left):
            u = self._stages(h, range(1, _END + 1))
            error = self._error(h, u, limits)
            ideal = _SAFETY / (error + TINY) ** (1 / _ORDER)
            factor = min(max(_MOST_SHRINKING, ideal), most_growth)
            if error <= 1:
                self.t, self._next_length = limits.after(self.t, h, h * factor, self._next_length)
                self.u = u
                return True
            h *= factor
            most_growth = 1
        return False

    def outflow(self) -> Array:
        count(products=1)
        return self._outflow_of(self.u)

    def between(self, times: Array) -> Array:
        """By the polynomial of Hairer, Norsett and Wanner, Solving ODEs I, Section II.6."""
        h = self.t - self._began
        self._stages(h, range(_END + 1, len(_NODES)))
        whole = _WEIGHTS[_END]
        first, last = np.eye(len(_NODES))[[0, _END]]
        terms = np.vstack([whole, first - whole, 2 * whole - first - last, DOP853.D])
        x = (times[:, None] - self._began) / h
        factors = np.cumprod(np.where(np.arange(len(terms)) % 2, 1 - x, x), axis=1)
        states = self._rows[0] + (h * factors @ terms) @ self._slopes
        return states.reshape(-1, *self.u.shape)

    def _first_step(self, limits: Limits) -> float:
        """A length that resolves both the fastest diffusion and the present rate of change."""
        slopes = self._model.norms(self._slopes[0].reshape(self.u.shape))
        rate = np.max(slopes / limits.sizes, where=limits.sizes > 0, initial=self._model.fastest_diffusion)
        return self.e_folds(limits.tolerance) / max(float(rate), 1 / limits.end)

    def _stages(self, h: float, stages: range) -> Array:
        """Finds their slopes, and returns the last one's state."""
        weights = np.hstack([np.ones((len(_NODES), 1)), h * _WEIGHTS])
        times = (self._began + h * _NODES).tolist()
        for stage in stages:
            u = weights[stage, : stage + 1].dot(self._rows[: stage + 1]).reshape(self.u.shape)
            self._find_slope(times[stage], u, stage)
        count(products=len(stages))
        return u

    def _find_slope(self, t: float, u: Array, stage: int) -> None:
        self._model.slope(t, u, self._outflow_of(u), out=self._slopes[stage].reshape(u.shape))

    def _outflow_of(self, u: Array) -> Array:
        return (self._diffusion @ u.ravel()).reshape(u.shape)

    def _error(self, h: float, u: Array, limits: Limits) -> float:
        """The step's error over what is allowed.

        It combines the embedded orders 5 and 3, as in Hairer, Norsett and Wanner's Section II.10.
        """
        differences = h * _EMBEDDED @ self._slopes[: _END + 1]
        fifth, third = self._model.norms(differences.reshape(2, *u.shape))
        errors = fifth * (fifth / (np.hypot(fifth, third / 10) + TINY))
        allowed = (
            _FRACTION_OF_THE_TOLERANCE * limits.tolerance * np.maximum(limits.sizes, self._model.norms(u))
        )
        # An empty species has no tolerance, but it must stay finite.
        return float(np.where(limits.sizes > 0, errors / allowed, 0 * errors).max())
