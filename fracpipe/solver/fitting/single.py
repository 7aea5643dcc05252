"""The fit of one subject from one start."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracpipe.errors import FracpipeError, warn
from fracpipe.graph.graph import Graph
from fracpipe.linalg.arrays import Array
from fracpipe.routes.engine import Engine
from fracpipe.solver import arguments
from fracpipe.solver.fitting import shapes
from fracpipe.solver.fitting.data import Data
from fracpipe.solver.fitting.model import Model
from fracpipe.solver.fitting.search import FromOneStart
from fracpipe.solver.misses import Misses
from fracpipe.solver.results import Fit


def fit(engine: Engine, graph: Graph, u0: arguments.Start, observed: Any, t: ArrayLike, model: Model) -> Fit:
    start = one_start(graph, u0)
    data = data_of(graph, observed, t, model)
    misses = Misses(model.tol)
    found, fine_scan = FromOneStart(engine, start, misses).search(data)
    misses.warn()
    (row,) = found.rows()
    if row["caveat"]:
        warn(row["caveat"])
    scanned = fine_scan()
    grid = scanned.grid
    fitted = found.fitted()[0]
    return Fit(
        **row,
        alphas=grid.alphas,
        rates=found.rates(grid.alphas[:, None], grid.log_times),
        residuals=np.sqrt(scanned.squares[0]) * data.unit_of_residuals,
        fitted=shapes.shaped_as(observed, fitted, graph),
        _pairs=np.array([fitted[data.seen], data.values[0] * data.unit, data.t[data.snapshot]]),
    )


def one_start(graph: Graph, u0: arguments.Start) -> Array:
    start = arguments.start(graph, u0)
    if start.size != len(start):
        raise FracpipeError("a fit takes one start, but u0 is a block")
    return start.ravel()


def data_of(graph: Graph, observed: Any, t: ArrayLike, model: Model) -> Data:
    return Data.of(*shapes.snapshots(graph, observed, arguments.times(t).ravel()), model)
