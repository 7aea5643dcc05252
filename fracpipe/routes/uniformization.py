"""The route of uniformization, for alpha = 1. No entry turns negative, and it needs no null space."""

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
_MOST_WEIGHTS = 1e8  # One for each product and case. Working them out takes some 3 GB.


class UniformizationRoute(Route):
    has_exact_cost = True

    @classmethod
    def forecast(cls, workspace: Workspace, task: Task, starts: int) -> Forecast | None:
        if not isinstance(task.family, FractionalFamily) or task.expand:
            return None
        products = uniformization.length(task.family, workspace.laplacian.radius, task.tolerance)
        rounding = products * uniformization.ROUNDING_PER_PRODUCT
        if rounding > max(task.tolerance.min(), NEAR_ROUNDING) or products * len(task.family) > _MOST_WEIGHTS:
            return None
        return Forecast(Work(products=products * passes_for(starts)))

    @classmethod
    def blas(cls, workspace: Workspace, task: Task) -> AbstractContextManager[Any]:
        """It calls BLAS only for many cases, and limiting its threads takes time."""
        return super().blas(workspace, task) if len(task.family) > 1 else nullcontext()

    def run(self) -> Run:
        laplacian, task, starts = self.workspace.laplacian, self.task, self.starts
        assert isinstance(task.family, FractionalFamily)
        norms, shares = laplacian.norm(starts), list(groups(starts.shape[1]))
        tolerance = task.tolerance if laplacian.root is None else (self.allowed / (norms + TINY)).min(axis=1)
        weights, error = uniformization.weights(task.family, laplacian.radius, tolerance)
        node, gamma = np.full((2, len(weights)), [[laplacian.radius], [-1 / laplacian.radius]])
        products = Products(laplacian, max(self.context.threads // len(shares), 1))
        values = np.empty((len(tolerance), *starts.shape))

        def run_group(share: slice) -> None:
            recurrence = Recurrence(products, in_lanes(columns(starts, share)), len(tolerance))
            for steps in parts(len(weights), _PRODUCTS_BETWEEN_REPORTS):
                recurrence.multiply(node[steps], gamma[steps], weights[steps])
                if task.progress and not share.start:
                    task.progress(
                        steps.stop, float(((error + weights[steps.stop :].sum(axis=0)) / tolerance).max())
                    )
            copy_columns(recurrence.sums()[..., : share.stop - share.start], values[..., share])

        side_by_side(run_group, shares, self.context.threads)
        bound = (error + result_rounding(laplacian.n))[:, None] * norms
        yield Answer(values, bound, len(weights), "uniformization")
