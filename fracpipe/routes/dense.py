"""The dense route: one eigendecomposition, which is kept. It suits small graphs, all pairs and time stepping.

docs/methods/dense.md derives its bound.
"""

from contextlib import AbstractContextManager
from typing import Any

from fracpipe.families.family import Family
from fracpipe.families.response import Response
from fracpipe.linalg.arrays import Array
from fracpipe.linalg.stopping import Stop
from fracpipe.linalg.work import Work
from fracpipe.routes import costs
from fracpipe.routes.interface import Answer, Expansion, Route, Run, Task
from fracpipe.routes.workspace import Workspace

# Reading the eigenvectors from memory takes as long as multiplying them with this many vectors.
_PRODUCTS_FOR_READING = 16
# Complex eigenvectors make the products about three times as dear.
_FACTOR_IF_COMPLEX = 3


class DenseRoute(Route):
    has_exact_cost = True

    @classmethod
    def forecast(cls, workspace: Workspace, task: Task, starts: int) -> costs.Forecast | None:
        if not workspace.decomposable:
            return None
        n = workspace.laplacian.n
        real = workspace.laplacian.reversible
        # Each start goes into the eigenbasis once, and comes back once for each case.
        products = _PRODUCTS_FOR_READING + starts * (1 + len(task.family))
        if not real:
            products *= _FACTOR_IF_COMPLEX
        decomposition = 0 if workspace.modes else costs.of_decomposition(n, symmetric=real)
        return costs.Forecast(Work(dense_operations=n**2 * products), decomposition=decomposition)

    @classmethod
    def blas(cls, workspace: Workspace, task: Task) -> AbstractContextManager[Any]:
        return workspace.dense_blas()

    def run(self) -> Run:
        family = self.task.family
        starts = self.starts
        modes = self.workspace.decompose()
        if not modes:
            yield self.no_answer("dense", Stop.ILL_CONDITIONED)
            return
        response = self.workspace.response(modes, family)
        weights = modes.left @ starts

        def weigh(other: Family) -> tuple[Array, Array]:
            other_response = Response(modes, other)
            return other_response.changes * weights.T, other_response.error(weights, starts)[:, 0]

        expansion = Expansion(starts[:, 0], modes.right.T, weigh) if self.task.expand else None
        values = response.values(weights, starts)
        error = response.error(weights, starts)
        yield Answer(values, error, len(modes.eigenvalues), "dense", expansion=expansion)
