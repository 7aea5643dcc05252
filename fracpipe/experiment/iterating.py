"""`fracpipe.iterates`: a method's iterates, with no reference and no clock."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.experiment.eigenvalues import spectrum
from fracpipe.experiment.growth import Growth
from fracpipe.experiment.inner_solver import choose_solver, elimination_order, workspace_of
from fracpipe.experiment.own_poles import Rule, as_rule
from fracpipe.graph.graph import as_graph
from fracpipe.krylov.desingularization import DESINGULARIZATIONS
from fracpipe.linalg.arrays import Array
from fracpipe.routes.resources import single_threaded_blas
from fracpipe.solver import arguments


def iterates(
    graph: Any,
    u0: Any,
    *,
    alpha: float,
    t: float,
    method: str | Sequence[complex] | Rule = "eds-cauchy",
    desingularization: str = "implicit",
    steps: int = 40,
) -> Array:
    """The paper's iterates: the approximations V f(H) V^T u0 to exp(-t (L^T)^alpha) u0, step by step.

    Parameters
    ----------
    graph : Graph, sparse or dense matrix, DataFrame, or graph of NetworkX or igraph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``. It must be strongly connected.
    u0 : array_like, mapping or Series
        A vector, or masses by node label.
    alpha : float
        Above 0 and at most 1.
    t : float
        The time, from 0.
    method : str, sequence of numbers, or callable, optional
        The poles: "polynomial", "si-spectral", "si-time", "eds-laplace", "eds-cauchy" or "auto". Or your
        own: a list, which is taken in turn over and over, or a rule. A pole is negative, infinite, or off the
        real axis, and then it brings its conjugate and takes two steps. ``rule(context)`` returns or yields
        a pole for every step. The context has ``lambda_2``, ``lambda_n``, ``alpha``, ``t``, and the
        ``ritz_values`` of the basis so far, all in the graph's own units.
    desingularization : str, optional
        How the zero eigenvalue is removed: "none", "corrected", "shift", "projection" or "implicit".
    steps : int, optional
        The largest Krylov dimension.

    Returns
    -------
    ndarray
        A row for each dimension from 1 to `steps`, and fewer if the space closes. They come with no bound.

    Raises
    ------
    FracpipeError
        If a pole is positive, 0 or NaN, or if a rule raises or ends too soon.

    Examples
    --------
    >>> ring = fracpipe.example_graph("ring")
    >>> rows = fracpipe.iterates(ring, {0: 1}, alpha=0.5, t=1, steps=30)
    >>> errors = abs(rows - fracpipe.diffuse(ring, {0: 1}, alpha=0.5, t=1).u).sum(axis=1)
    >>> rows.shape, bool(errors[-1] < 1e-6 < errors[4])
    ((30, 200), True)

    Two poles in turn, at the ends of the spectrum:

    >>> import itertools
    >>> def ladder(context):
    ...     return itertools.cycle([-context.lambda_2, -context.lambda_n])
    >>> fracpipe.iterates(ring, {0: 1}, alpha=0.5, t=1, method=ladder, steps=30).shape
    (30, 200)
    """
    graph = as_graph(graph)
    u0 = arguments.start(graph, u0)
    steps = arguments.count(steps, "steps")
    alpha = arguments.one_alpha(alpha)
    t = arguments.single(arguments.times(t), "t")
    if isinstance(method, str):
        method = arguments.choice(method, "method", arguments.METHODS)
    else:
        method = as_rule(method)
    name = arguments.choice(desingularization, "desingularization", tuple(DESINGULARIZATIONS))
    if u0.ndim != 1:
        raise FracpipeError("iterates takes one start, but u0 is a block")
    with single_threaded_blas(), np.errstate(all="ignore"):
        ends = spectrum(graph)
        order = choose_solver(graph, ends, elimination_order(graph))
        growth = Growth(workspace_of(graph, order), ends, u0, [name], method=method, case=(alpha, t))
        for _ in range(steps - 1):
            growth.step([name])
        basis = growth.basis(name)
        return np.array([basis.iterate(k + 1, (alpha, t)) for k in range(len(basis))])
