"""The limit P u0 of the diffusion, checked against its tolerance."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fracpipe.linalg.arrays import Array
from fracpipe.linalg.nullspace import NullSpace
from fracpipe.linalg.stationary import wide_stationary
from fracpipe.routes import auxiliary_solves
from fracpipe.routes.engine import Engine
from fracpipe.routes.resources import single_threaded_blas
from fracpipe.routes.workspace import Workspace
from fracpipe.solver.misses import Misses


def limit(engine: Engine, block: Array, tol: float) -> Array:
    """For each column."""
    misses, unit = Misses(tol), np.ldexp(0.5, np.frexp(abs(block).max(axis=0))[1])
    with single_threaded_blas():
        null = _certified_null_space(engine.workspace, tol)
        limits, sizes = _projected(null, block / unit), engine.sizes(block / unit)
        error = (null.rounding + null.distance()) * sizes + null.projection_error(limits)
    misses.note(error, sizes, "the graph is too close to falling apart for its limit to be found")
    misses.warn()
    return limits * unit


def _certified_null_space(workspace: Workspace, tol: float) -> NullSpace:
    """The routes' own serves any time that doubles can hold. The limit may lie beyond that."""
    null = auxiliary_solves.null_space(workspace, tol / 100, enough=tol / 2)
    if null.distance() > tol / 2 and null.project is None and workspace.direct:
        wide = wide_stationary(workspace.laplacian, workspace.direct.elimination)
        if wide and wide.certain:
            return NullSpace(workspace.laplacian, wide.rounded(), null.rounding)
    return null


def projection(engine: Engine, tol: float) -> Callable[[Array], Array]:
    """P on a block, unchecked: for where any projection near it serves."""
    with single_threaded_blas():
        return partial(_projected, auxiliary_solves.null_space(engine.workspace, tol / 100, enough=tol / 2))


def _projected(null: NullSpace, block: Array) -> Array:
    root = null.laplacian.root
    return null.limit(block) if root is None else null.limit(block * root[:, None]) / root[:, None]
