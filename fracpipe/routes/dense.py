"""The dense route: one eigendecomposition, kept. It suits small graphs, all pairs and time stepping."""

import math
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from fracpipe.families.family import Family
from fracpipe.families.response import Response
from fracpipe.linalg.arrays import Array
from fracpipe.linalg.stopping import Stop
from fracpipe.linalg.work import Work
from fracpipe.routes import costs
from fracpipe.routes.interface import Answer, Expansion, Route, Run, Task
from fracpipe.routes.workspace import Workspace

# A product of the eigenvectors with one start is bound by memory, and takes as long as for so many.
_STARTS_FOR_FREE = 16
_OPERATIONS_IF_COMPLEX = 3


class DenseRoute(Route):
    has_exact_cost = True

    @classmethod
    def forecast(cls, workspace: Workspace, task: Task, starts: int) -> costs.Forecast | None:
        if not workspace.decomposable:
            return None
        n, real = workspace.laplacian.n, workspace.laplacian.reversible
        use = (
            n**2
            * (_STARTS_FOR_FREE + starts * (1 + len(task.family)))
            * (1 if real else _OPERATIONS_IF_COMPLEX)
        )
        set_up = 0 if workspace.modes else costs.of_decomposition(n, symmetric=real)
        return costs.Forecast(Work(dense_operations=use), decomposition=set_up)

    @classmethod
    def blas(cls, workspace: Workspace, task: Task) -> AbstractContextManager[Any]:
        return workspace.dense_blas()

    def run(self) -> Run:
        modes, family, starts = self.workspace.decompose(), self.task.family, self.starts
        if not modes:
            nothing = np.zeros((len(family), *starts.shape))
            yield Answer(nothing, self.allowed + math.inf, 0, "dense", Stop.ILL_CONDITIONED)
            return
        response, weights = self.workspace.response(modes, family), modes.left @ starts

        def weigh(other: Family) -> tuple[Array, Array]:
            other_response = Response(modes, other)
            return other_response.changes * weights.T, other_response.error(weights, starts)[:, 0]

        expansion = Expansion(starts[:, 0], modes.right.T, weigh) if self.task.expand else None
        values, error = response.values(weights, starts), response.error(weights, starts)
        yield Answer(values, error, len(modes.eigenvalues), "dense", expansion=expansion)
