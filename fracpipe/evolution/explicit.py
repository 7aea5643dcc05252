"""Explicit steps, by SciPy's DOP853. They suit alpha = 1, where a product is cheap."""

import math

import numpy as np
import scipy.sparse as sp
from scipy.integrate import DOP853

from fracpipe.evolution.model import Limits, Model
from fracpipe.linalg.arrays import EPSILON, HUGE, Array
from fracpipe.linalg.work import count

_ORDER = 8
# A step's estimate is nearer to its true error than that of an implicit step. With this share of their
# tolerance, two runs are enough on `python -m benchmarks.models`.
_SHARE = 1 / 8
_LEAST_TOLERANCE = 100 * EPSILON  # SciPy's
# Explicit steps are stable up to about 6 over the fastest rate. Implicit ones are the cheaper if they could
# span more than this over that rate. `python -m benchmarks.models` has graphs on either side.
_MOST_STIFFNESS = 1000
_GROWTH_IN_AN_IMPLICIT_STEP = 5  # in e-folds, roughly
# At a tolerance of 1, a step would resolve a mode that changes by so many e-folds. The order gives the rest.
_E_FOLDS = 6
# SciPy's solver takes its limits once. It is made anew when one of them has changed by such a factor: a size
# either way, and the longest step down or up.
_DRIFT, _SHORTER, _LONGER = 4, 1.1, 1.5


def is_stiff(model: Model, losses: Array, growth: float, span: float) -> bool:
    """Whether explicit steps would be far shorter for their stability than for their accuracy."""
    fastest = model.fastest_spread + abs(losses).sum(axis=1).max()
    return bool(fastest > _MOST_STIFFNESS * max(1 / span, growth / _GROWTH_IN_AN_IMPLICIT_STEP))


def spread_as_a_matrix(model: Model) -> sp.csr_array:
    """For flattened states, at alpha = 1."""
    laplacian = model.engine.laplacian
    edges = laplacian.outflow if laplacian.backward else laplacian.inflow
    matrix = sp.csr_array(sp.diags_array(laplacian.degree) - edges)
    if laplacian.root is not None:
        matrix.data *= laplacian.root[matrix.indices] / laplacian.root.repeat(np.diff(matrix.indptr))
    blocks = [matrix * (rate * laplacian.scale) for rate in model.diffusivity]
    return blocks[0] if len(blocks) == 1 else sp.block_diag(blocks, format="csr")


class Explicit:
    """With the interface of `Radau`."""

    name = "DOP853"

    def __init__(self, model: Model, spread: sp.csr_array, t: float, u: Array) -> None:
        self.t = t
        self.u = u
        self._model = model
        self._spread = spread
        self._solver: DOP853 | None = None
        self._limits: Limits | None = None

    @staticmethod
    def e_folds(tolerance: float) -> float:
        return float(_E_FOLDS * tolerance ** (1 / _ORDER))

    def step(self, limits: Limits) -> bool:
        if self._solver is None or self._are_new(limits):
            self._solver = self._new_solver(limits)
            self._limits = limits
        self._solver.step()
        self.t = float(self._solver.t)
        self.u = self._solver.y.reshape(self.u.shape)
        return bool(self._solver.status != "failed")

    def outflow(self) -> Array:
        return self._outflow_of(self.u)

    def between(self, times: Array) -> Array:
        assert self._solver
        return self._solver.dense_output()(times).T.reshape(-1, *self.u.shape)

    def _are_new(self, limits: Limits) -> bool:
        old = self._limits
        if old is None or old.end != limits.end:
            return True
        if not old.longest / _SHORTER <= limits.longest <= _LONGER * old.longest:
            return True
        return bool(((limits.sizes > _DRIFT * old.sizes) | (old.sizes > _DRIFT * limits.sizes)).any())

    def _new_solver(self, limits: Limits) -> DOP853:
        # SciPy bounds the root mean square of the errors, each over atol + rtol |u|.
        n = self.u.shape[1]
        relative = _SHARE * limits.tolerance
        absolute = relative * limits.sizes / n
        if self._model.engine.laplacian.norm.maximum:
            relative /= math.sqrt(n)
            absolute = relative * limits.sizes
        if self._solver and self._solver.step_size:
            first = self._solver.step_size
        else:
            first = self.e_folds(limits.tolerance) / max(self._model.fastest_spread, 1 / limits.end)
        return DOP853(
            self._slope,
            self.t,
            self.u.ravel(),
            limits.end,
            max_step=limits.longest,
            rtol=max(relative, _LEAST_TOLERANCE),
            atol=np.where(absolute > 0, absolute, HUGE).repeat(n),
            first_step=min(first, limits.end - self.t),
        )

    def _slope(self, t: float, flat: Array) -> Array:
        u = flat.reshape(self.u.shape)
        outflow = self._outflow_of(u)
        return self._model.slope(t, u, outflow, out=outflow).ravel()

    def _outflow_of(self, u: Array) -> Array:
        count(products=1)
        return (self._spread @ u.ravel()).reshape(u.shape)
