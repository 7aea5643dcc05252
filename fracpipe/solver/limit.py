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

# An iteration for the stationary vector aims at the first fraction of the tolerance. If it misses the second,
# factors take over. These are margins.
_AIM = 1 / 100
_ENOUGH = 1 / 2


def limit(engine: Engine, block: Array, tol: float) -> Array:
    """P times each column, with a warning if that may miss the tolerance."""
    # A power of two brings each column's largest entry to between 1 and 2, so that no sum overflows.
    unit = np.ldexp(0.5, np.frexp(abs(block).max(axis=0))[1])
    scaled = block / unit
    with single_threaded_blas():
        null = _certified_null_space(engine.workspace, tol)
        limits = _projected(null, scaled)
        sizes = engine.sizes(scaled)
        error = (null.rounding + null.distance()) * sizes + null.projection_error(limits)
    misses = Misses(tol)
    misses.note(error, sizes, "the graph is too close to falling apart for its limit to be found")
    misses.warn()
    return limits * unit


def projection(engine: Engine, tol: float) -> Callable[[Array], Array]:
    """P as a function of a block, without a check of its error. It is for where any near P serves."""
    with single_threaded_blas():
        return partial(_projected, _null_space(engine.workspace, tol))


def _null_space(workspace: Workspace, tol: float) -> NullSpace:
    return auxiliary_solves.null_space(workspace, _AIM * tol, enough=_ENOUGH * tol)


def _certified_null_space(workspace: Workspace, tol: float) -> NullSpace:
    """The null space, even of a chain that takes longer to settle than a double can hold.

    The one that the routes use serves any finite time. The limit may lie beyond that.
    """
    null = _null_space(workspace, tol)
    if null.distance() > _ENOUGH * tol and null.project is None and workspace.direct:
        wide = wide_stationary(workspace.laplacian, workspace.direct.elimination)
        if wide and wide.certain:
            return NullSpace(workspace.laplacian, wide.rounded(), null.rounding)
    return null


def _projected(null: NullSpace, block: Array) -> Array:
    root = null.laplacian.root
    if root is None:
        return null.limit(block)
    return null.limit(block * root[:, None]) / root[:, None]
