"""Explicit steps, by Dormand and Prince's method of order 8. They suit alpha = 1, where a product is cheap.

The coefficients are SciPy's. Its own steps would spend more on copies than on products, and use the 2-norm.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.integrate import DOP853
from scipy.linalg.blas import dasum

from fracpipe.evolution.model import Model
from fracpipe.linalg.arrays import TINY, Array
from fracpipe.linalg.work import count

# The stages of a step, then its end, then three more stages for the times within it.
_END, _ORDER = len(DOP853.B), 8
_NODES = np.concatenate([DOP853.C, [1], DOP853.C_EXTRA])
_WEIGHTS = np.vstack([np.pad([*DOP853.A, DOP853.B], ((0, 0), (0, len(_NODES) - _END))), DOP853.A_EXTRA])

# A step's estimate is nearer to its true error than that of an implicit step. With this share of their
# tolerance, two runs were enough for 70 of 72 fronts, and a larger share saved at most 4%.
_SHARE = 1 / 8
# Explicit steps are stable up to about 6 over the fastest rate. Implicit ones are the cheaper if they could
# span more than this over that rate. `python -m benchmarks.models` has graphs on either side.
_MOST_STIFFNESS = 1000
_GROWTH_IN_A_STEP = 5  # No step spans more than so many e-fold growths.
_SAFETY, _MOST_SHRINKING, _MOST_GROWTH = 0.9, 0.2, 10  # margins on the next step's length
_FIRST_STEP = 8  # over the fastest rate, at a tolerance of 1

# It writes u' into its last argument.
Slope = Callable[[float, Array, Array], None]


def is_stiff(model: Model, t: float, u: Array, span: float) -> bool:
    """Whether explicit steps would be far shorter for their stability than for their accuracy."""
    losses = model.losses(t, u)
    fastest, growth = model.fastest_spread + abs(losses).sum(axis=1).max(), -losses.diagonal().min()
    return bool(fastest * span > _MOST_STIFFNESS and fastest * _GROWTH_IN_A_STEP > _MOST_STIFFNESS * growth)


def slope_by_products(model: Model) -> Slope:
    """For flattened states, at alpha = 1."""
    laplacian, shape = model.engine.laplacian, model.decay.shape
    matrix = sp.csr_array(sp.diags_array(laplacian.degree) - laplacian.inflow)
    if laplacian.root is not None:
        matrix.data *= laplacian.root[matrix.indices] / laplacian.root.repeat(np.diff(matrix.indptr))
    blocks = [matrix * (rate * laplacian.scale) for rate in model.diffusivity]
    matrix = blocks[0] if len(blocks) == 1 else sp.block_diag(blocks, format="csr")

    def slope(t: float, u: Array, out: Array) -> None:
        model.slope(t, u.reshape(shape), (matrix @ u).reshape(shape), out.reshape(shape))

    return slope


class Explicit:
    """With the interface of `Radau`."""

    def __init__(self, model: Model, slope: Slope, t: float, u: Array, end: float) -> None:
        self._model, self._slope, self.t, self.u, self._end = model, slope, t, u.ravel(), end
        # The step's start and then its slopes, so that one pass over them makes a stage.
        self._rows = np.empty((1 + len(_NODES), u.size))
        self._slopes, self._began, self._next = self._rows[1:], t, 0.0
        slope(t, self.u, self._slopes[_END])

    def step(self, tolerance: float, floor: float) -> bool:
        self._began, self._rows[0], self._slopes[0] = self.t, self.u, self._slopes[_END]
        tolerance, size, growth = _SHARE * tolerance, max(dasum(self.u), floor), float(_MOST_GROWTH)
        h = self._next or self._first_step(tolerance, size)
        while (h := min(h, left := self._end - self.t)) >= min(8 * np.spacing(self.t), left):
            u = self._stages(h, range(1, _END + 1))
            error = self._error(h) / (tolerance * max(size, dasum(u)))
            factor = min(max(_MOST_SHRINKING, _SAFETY / (error + TINY) ** (1 / _ORDER)), growth)
            if error <= 1:
                self.t, self.u, self._next = self._end if h == left else self.t + h, u, h * factor
                return True
            h, growth = h * factor, 1
        return False

    def between(self, times: Array) -> Array:
        """By the polynomial of Hairer, Norsett and Wanner, Solving ODEs I, Section II.6."""
        self._stages(h := self.t - self._began, range(_END + 1, len(_NODES)))
        whole, (first, last) = _WEIGHTS[_END], np.eye(len(_NODES))[[0, _END]]
        terms = np.vstack([whole, first - whole, 2 * whole - first - last, DOP853.D])
        x = (times[:, None] - self._began) / h
        factors = np.cumprod(np.where(np.arange(len(terms)) % 2, 1 - x, x), axis=1)
        return self._rows[0] + (h * factors @ terms) @ self._slopes

    def _first_step(self, tolerance: float, size: float) -> float:
        rate = max(self._model.fastest_spread, dasum(self._slopes[0]) / size, _FIRST_STEP / self._end)
        return float(_FIRST_STEP * tolerance ** (1 / _ORDER) / rate)

    def _stages(self, h: float, stages: range) -> Array:
        """Finds their slopes, and returns the last one's state."""
        weights, times = np.hstack([np.ones((len(_NODES), 1)), h * _WEIGHTS]), self._began + h * _NODES
        for stage in stages:
            u = weights[stage, : stage + 1].dot(self._rows[: stage + 1])
            self._slope(times[stage], u, self._slopes[stage])
        count(products=len(stages))
        return u

    def _error(self, h: float) -> float:
        """From the embedded methods of the orders 5 and 3, as the same book's Section II.10 combines them."""
        fifth, third = (dasum(h * weights @ self._slopes[: _END + 1]) for weights in (DOP853.E5, DOP853.E3))
        return float(fifth * (fifth / (math.hypot(fifth, third / 10) + TINY)))
