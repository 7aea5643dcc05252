"""A function of the Laplacian as SciPy's `LinearOperator`. docs/methods/operators.md describes it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from fracpipe.families.models import Diffusion, Power
from fracpipe.graph.vectors import real_array
from fracpipe.linalg.arrays import Array
from fracpipe.routes.engine import Engine
from fracpipe.routes.repeated import Repeated
from fracpipe.solver import powers
from fracpipe.solver.misses import Misses


class Operator(LinearOperator):
    """(L^T)^alpha, or exp(-t (L^T)^alpha) if there is a `t`. `engines` gives the one for either direction."""

    def __init__(
        self,
        engines: Callable[[bool], Engine],
        alpha: float,
        t: float | None,
        tol: float,
        backward: bool = False,
    ) -> None:
        self._engines = engines
        self._engine = engines(backward)
        self._alpha = alpha
        self._t = t
        self._tol = tol
        self._backward = backward
        alphas = np.array([alpha])
        family = Power(alphas) if t is None else Diffusion(alphas, np.array([t]))
        self._repeated = Repeated(self._engine, family, tol)
        super().__init__(np.float64, (self._engine.laplacian.n,) * 2)

    def __reduce__(self) -> tuple[Any, ...]:
        """As with a `Solver`, a copy plans anew."""
        return Operator, (self._engines, self._alpha, self._t, self._tol, self._backward)

    def _matmat(self, block: Array) -> Array:
        if np.iscomplexobj(block):
            return self._matmat(block.real) + 1j * self._matmat(block.imag)
        block = real_array(block, "x")
        if self._t == 0 or not block.any():
            return block.copy()
        misses = Misses(self._tol)
        with np.errstate(all="ignore"):
            if self._t is None and self._alpha == 1:
                answer = powers.power(self._engine, block, np.ones(1), np.zeros(1), self._tol)
            else:
                answer = self._repeated(block)
            misses.note(answer.error, answer.sizes, answer.stop_reason)
        misses.warn()
        return answer.values[0]

    def _adjoint(self) -> "Operator":
        return self._reverse

    _transpose = _adjoint

    @cached_property
    def _reverse(self) -> "Operator":
        """It is kept with its plan, since SciPy asks for it at every product with the transpose."""
        other = Operator(self._engines, self._alpha, self._t, self._tol, not self._backward)
        other._reverse = self
        return other
