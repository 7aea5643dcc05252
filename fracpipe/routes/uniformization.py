"""The route of uniformization, for alpha = 1: f(M) as a weighted mean of the powers of I - M / d.

It takes only products, needs no null space, and makes no entry negative. Their number is known beforehand.
docs/methods/uniformization.md derives the bound.
"""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from fracpipe.families.family import FractionalFamily
from fracpipe.families.limit import result_rounding
from fracpipe.linalg.arrays import TINY, copy_columns, groups, in_lanes
from fracpipe.linalg.recurrence import Products, Recurrence
from fracpipe.linalg.threads import side_by_side
from fracpipe.linalg.work import Work, passes_for
from fracpipe.routes.costs import Forecast
from fracpipe.routes.interface import NEAR_ROUNDING, Answer, Route, Run, Task, columns, parts
from fracpipe.routes.workspace import Workspace
from fracpipe.series import uniformization

_PRODUCTS_BETWEEN_REPORTS = 512
# There is a weight for each product and case. Working out this many takes some 3 GB.
_MOST_WEIGHTS = 1e8


class UniformizationRoute(Route):
    has_exact_cost = True

    @classmethod
    def forecast(cls, workspace: Workspace, task: Task, starts: int) -> Forecast | None:
        """It refuses a time so long that its rounding would exceed the tolerance, or its weights not fit."""
        if not isinstance(task.family, FractionalFamily) or task.expand:
            return None
        products = uniformization.length(task.family, workspace.laplacian.radius, task.tolerance)
        rounding = products * uniformization.ROUNDING_PER_PRODUCT
        if rounding > max(task.tolerance.min(), NEAR_ROUNDING):
            return None
        if products * len(task.family) > _MOST_WEIGHTS:
            return None
        return Forecast(Work(products=products * passes_for(starts)))

    @classmethod
    def blas(cls, workspace: Workspace, task: Task) -> AbstractContextManager[Any]:
        """With one case it never calls BLAS, and setting a limit would only take time."""
        if len(task.family) == 1:
            return nullcontext()
        return super().blas(workspace, task)

    def run(self) -> Run:
        laplacian = self.workspace.laplacian
        task = self.task
        assert isinstance(task.family, FractionalFamily)
        norms = laplacian.norm(self.starts)
        tolerance = task.tolerance
        if laplacian.root is not None:
            # Under the symmetric Laplacian, the bound's norm is not the one that tolerances are relative to.
            tolerance = (self.allowed / (norms + TINY)).min(axis=1)
        weights, error = uniformization.weights(task.family, laplacian.radius, tolerance)
        # A step of the recurrence multiplies by gamma (M - node I), which these make I - M / d.
        node = np.full(len(weights), laplacian.radius)
        gamma = -1 / node
        chunks = list(groups(self.starts.shape[1]))
        products = Products(laplacian, max(self.context.threads // len(chunks), 1))
        values = np.empty((len(tolerance), *self.starts.shape))

        def run_chunk(chunk: slice) -> None:
            recurrence = Recurrence(products, in_lanes(columns(self.starts, chunk)), len(tolerance))
            for steps in parts(len(weights), _PRODUCTS_BETWEEN_REPORTS):
                recurrence.multiply(node[steps], gamma[steps], weights[steps])
                if task.progress and chunk.start == 0:
                    error_so_far = error + weights[steps.stop :].sum(axis=0)
                    task.progress(steps.stop, float((error_so_far / tolerance).max()))
            width = chunk.stop - chunk.start
            copy_columns(recurrence.sums()[..., :width], values[..., chunk])

        side_by_side(run_chunk, chunks, self.context.threads)
        bound = (error + result_rounding(laplacian.n))[:, None] * norms
        yield Answer(values, bound, len(weights), "uniformization")
