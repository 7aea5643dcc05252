"""Explicit steps, by SciPy's Runge-Kutta method of order 8. They suit alpha = 1, where a product is cheap."""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.integrate import DOP853
from scipy.linalg.blas import dnrm2

from fracpipe.evolution.model import Model
from fracpipe.linalg.arrays import EPSILON, Array
from fracpipe.linalg.work import count

# SciPy's estimate is in the 2-norm, and nearer to the true error than that of the implicit steps. With this
# share of their tolerance, two runs are enough as a rule.
_SHARE = 1 / 16
_LEAST_TOLERANCE = 100 * EPSILON  # SciPy refuses a smaller one.
# Explicit steps are stable up to about 6 over the fastest rate. Implicit ones are the cheaper if they could
# span more than this over that rate. `python -m benchmarks.models` has graphs on either side.
_MOST_STIFFNESS = 1000
_GROWTH_IN_A_STEP = 5  # No step spans more than so many e-fold growths.

Slope = Callable[[float, Array], Array]


def is_stiff(model: Model, t: float, u: Array, span: float) -> bool:
    """Whether explicit steps would be far shorter for their stability than for their accuracy."""
    losses = model.losses(t, u)
    fastest, growth = model.fastest_spread + abs(losses).sum(axis=1).max(), -losses.diagonal().min()
    return bool(fastest * span > _MOST_STIFFNESS and fastest * _GROWTH_IN_A_STEP > _MOST_STIFFNESS * growth)


def slope_by_products(model: Model) -> Slope:
    """u' for flattened states, at alpha = 1."""
    laplacian, shape = model.engine.laplacian, model.decay.shape
    matrix = sp.csr_array(sp.diags_array(laplacian.degree) - laplacian.inflow)
    if laplacian.root is not None:
        matrix.data *= laplacian.root[matrix.indices] / laplacian.root.repeat(np.diff(matrix.indptr))
    blocks = [matrix * (rate * laplacian.scale) for rate in model.diffusivity]
    matrix = blocks[0] if len(blocks) == 1 else sp.block_diag(blocks, format="csr")

    def slope(t: float, u: Array) -> Array:
        return model.slope(t, u.reshape(shape), (matrix @ u).reshape(shape)).ravel()

    return slope


class Explicit:
    """With the interface of `Radau`."""

    def __init__(self, slope: Slope, t: float, u: Array, end: float) -> None:
        self._slope, self.t, self.u, self._end = slope, t, u.ravel(), end
        self._solver: DOP853 | None = None

    def step(self, tolerance: float, floor: float) -> bool:
        tolerance = _SHARE * tolerance
        # SciPy takes the root mean square of the errors, each over its tolerance.
        absolute = tolerance * max(dnrm2(self.u) / math.sqrt(len(self.u)), floor / len(self.u))
        before = self._solver.nfev if self._solver else 0
        solver = self._solver = self._solver or DOP853(
            self._slope, self.t, self.u, self._end, rtol=max(tolerance, _LEAST_TOLERANCE), atol=absolute
        )
        solver.atol = absolute
        solver.step()
        count(products=solver.nfev - before)
        self.t, self.u = solver.t, solver.y
        return bool(solver.status != "failed")

    def between(self, times: Array) -> Array:
        assert self._solver
        return self._solver.dense_output()(times).T
