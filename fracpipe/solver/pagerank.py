"""PageRank, from the walk that restarts. docs/methods/solves.md has the derivation of the bound."""

from dataclasses import replace

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.families.limit import FEW_ROUNDINGS, result_rounding
from fracpipe.families.models import Restart
from fracpipe.linalg.arrays import Array
from fracpipe.routes.engine import Engine
from fracpipe.routes.interface import Answer, Task

# The walk gets this fraction of the tolerance, since scaling its result to a sum of 1 can double the error.
_FRACTION_OF_THE_WALK = 0.45
# No route is asked for less than this many times the rounding of a result. All would be tried in vain.
_ROOM_ABOVE_ROUNDING = 3


def pagerank(engine: Engine, starts: Array, damping: float, tol: float) -> Answer:
    """PageRank with each column of `starts` as its restart. The engine has the random walk's Laplacian."""
    laplacian = engine.laplacian
    starts = _distributions(starts)
    if damping < FEW_ROUNDINGS:
        return Answer(starts[None], np.full((1, starts.shape[1]), 3 * FEW_ROUNDINGS), 0, "nothing moves")
    dangling = laplacian.is_sink
    if laplacian.loops is not None:
        dangling = dangling & (laplacian.loops == 0)
    # The result is divided by its sum, which is at least this.
    least_total = 1 - damping if dangling.any() else 1.0
    tolerance = _FRACTION_OF_THE_WALK * tol * least_total
    tolerance = max(tolerance, min(_ROOM_ABOVE_ROUNDING * result_rounding(laplacian.n), tol))
    walk = Restart(np.ones(1), np.array([(1 - damping) / damping]))
    answer = engine.run(Task(walk, np.array([tolerance]), starts.shape[1]), starts)
    # That walk waits at a sink for its restart, for 1 / (1 - damping) steps. PageRank's leaves after one.
    visits = answer.values[0] * np.where(dangling, 1 - damping, 1)[:, None]
    total = visits.sum(axis=0)
    error = 2 * answer.error / total + result_rounding(laplacian.n)
    return replace(answer, values=(visits / total)[None], error=error, sizes=1.0)


def _distributions(starts: Array) -> Array:
    """The columns, each scaled to the sum 1."""
    if starts.min() < 0:
        raise FracpipeError(f"start must have no negative entry, but it has {starts.min():g}")
    largest = starts.max(axis=0)
    if not largest.all():
        raise FracpipeError("start is 0 at every node, so the walk has nowhere to restart")
    scaled = starts / largest  # Their sum might overflow.
    return scaled / scaled.sum(axis=0)
