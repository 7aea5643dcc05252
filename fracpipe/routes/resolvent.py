"""The route for a resolvent s (M + s I)^-1, such as PageRank: one solve, whose residual bounds its error."""

import math
from typing import cast

import numpy as np

from fracpipe.families.family import FractionalFamily
from fracpipe.families.limit import result_rounding
from fracpipe.linalg.arrays import TINY
from fracpipe.linalg.shifted import DirectSolver, solution
from fracpipe.linalg.stopping import Stop
from fracpipe.linalg.work import Work, passes_for
from fracpipe.routes.costs import Forecast
from fracpipe.routes.interface import Answer, Route, Run, Task, columns
from fracpipe.routes.workspace import Workspace

# Of the error that is allowed. The residual counts twice, and a solve may end a little short.
_FRACTION_OF_THE_RESIDUAL = 1 / 8


class ResolventRoute(Route):
    @classmethod
    def forecast(cls, workspace: Workspace, task: Task, starts: int) -> Forecast | None:
        family = task.family
        if not isinstance(family, FractionalFamily) or family.pole() is None or task.expand:
            return None
        bits = math.log2(2 + 1 / float(task.tolerance.min()))
        return Forecast(Work(products=2 * starts), 1, passes_for(starts), bits)

    def run(self) -> Run:
        laplacian, family, b = self.workspace.laplacian, self.task.family, columns(self.starts)
        shift = cast(float, cast(FractionalFamily, family).pole())
        rounding, x, residual = (
            result_rounding(laplacian.n) * (size := laplacian.norm(b)),
            np.zeros(b.shape),
            b,
        )
        while not isinstance(solver := self.context.solver, DirectSolver):
            reduction = float(
                (_FRACTION_OF_THE_RESIDUAL * self.allowed / (laplacian.norm(residual) + TINY)).min()
            )
            x += solution(solver.prepare(shift), residual, reduction)
            residual = b - laplacian.multiply(x.T).T - shift * x
            # The residual holds the mass that x lacks. With it, the error is (s (M + s I)^-1 - I) r.
            values, error = shift * x + residual, 2 * laplacian.norm(residual)
            self.error_ratio = float(((error + rounding) / self.allowed).max())
            if self.error_ratio <= 1 or (self.accepts_inexact_solves and not solver.cut_short):
                break
            yield Stop.BUDGET if solver.cut_short else Stop.INEXACT_SOLVES
        else:
            x, error = solution(solver.prepare(shift), b), solver.rounding(shift) * size
            if (error + rounding > self.allowed).any():
                error = solver.refine(shift, b, x)
            values = shift * x
        yield Answer(values[None], (error + rounding)[None], 1, f"one solve, {self.context}")
