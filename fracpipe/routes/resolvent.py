"""The route for a resolvent s (M + s I)^-1, such as PageRank: one solve, whose residual bounds its error.

docs/methods/solves.md derives the bound.
"""

import math

import numpy as np

from fracpipe.families.family import FractionalFamily
from fracpipe.families.limit import result_rounding
from fracpipe.linalg.arrays import TINY, Array
from fracpipe.linalg.shifted import DirectSolver, solution
from fracpipe.linalg.stopping import Stop
from fracpipe.linalg.work import Work, passes_for
from fracpipe.routes.costs import Forecast
from fracpipe.routes.interface import Answer, Route, Run, Task, columns
from fracpipe.routes.workspace import Workspace

# An iteration aims at a residual of this fraction of the allowed error. The residual counts twice in the
# bound, and the rest is a margin for a solve that ends a little short.
_FRACTION_FOR_THE_RESIDUAL = 1 / 8


class ResolventRoute(Route):
    @classmethod
    def forecast(cls, workspace: Workspace, task: Task, starts: int) -> Forecast | None:
        if _shift(task) is None or task.expand:
            return None
        bits = math.log2(2 + 1 / float(task.tolerance.min()))
        return Forecast(Work(products=2 * starts), solves=1, passes=passes_for(starts), bits=bits)

    def run(self) -> Run:
        """Iterate on the residual for as long as the solver is iterative. Factors end the run at once."""
        laplacian = self.workspace.laplacian
        shift = _shift(self.task)
        assert shift is not None
        b = columns(self.starts)
        size = laplacian.norm(b)
        rounding = result_rounding(laplacian.n) * size
        x = np.zeros(b.shape)
        residual = b
        residual_norm = size
        while True:
            solver = self.context.solver
            if isinstance(solver, DirectSolver):
                x = solution(solver.prepare(shift), b)
                error = solver.rounding(shift) * size
                if (error + rounding > self.allowed).any():
                    error = solver.refine(shift, b, x)
                yield self._answer(shift * x, error + rounding)
                return
            reduction = _FRACTION_FOR_THE_RESIDUAL * self.allowed / (residual_norm + TINY)
            x += solution(solver.prepare(shift), residual, float(reduction.min()))
            residual = b - laplacian.multiply(x.T).T - shift * x
            residual_norm = laplacian.norm(residual)
            # The residual r holds the mass that x lacks. Once it is added, the error is
            # (s (M + s I)^-1 - I) r, and that matrix has a norm of at most 2.
            error = 2 * residual_norm + rounding
            self.error_ratio = float((error / self.allowed).max())
            if self.error_ratio <= 1 or (self.accepts_inexact_solves and not solver.cut_short):
                yield self._answer(shift * x + residual, error)
                return
            yield Stop.BUDGET if solver.cut_short else Stop.INEXACT_SOLVES

    def _answer(self, values: Array, error: Array) -> Answer:
        return Answer(values[None], error[None], 1, f"one solve, {self.context}")


def _shift(task: Task) -> float | None:
    """The shift s, if the task's only function is s / (x + s)."""
    if isinstance(task.family, FractionalFamily):
        return task.family.pole()
    return None
