"""The functions that go from data to alpha."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

from fracpipe import solver
from fracpipe.errors import FracpipeError
from fracpipe.options import Backward, Laplacian, Option, Tolerance
from fracpipe.solver.functions.calling import GraphOrSolver, prepare, quantity

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

    from fracpipe.solver.arguments import Start
    from fracpipe.solver.results import Fit

Offset = Annotated[bool, Option(bool, "Also fit a baseline.")]
Growth = Annotated[bool, Option(bool, "Also fit a rate of growth or decay.")]
Noise = Annotated[
    str, Option(str, "How the noise grows with the value.", choices=("constant", "relative", "poisson"))
]


@quantity
def fit(
    graph: GraphOrSolver,
    u0: "Start",
    observed: Any,
    *,
    t: "ArrayLike" = 1,
    offset: Offset = False,
    growth: Growth = False,
    noise: Noise = "constant",
    laplacian: Laplacian = None,
    backward: Backward = False,
    tol: Tolerance = 1e-8,
) -> "Fit":
    """Which alpha explains the data? It fits offset + scale * exp(growth t) * exp(-rate t (L^T)^alpha) u0.

    It tries every alpha from 0.05 to 1, and every rate from where next to nothing has moved to where the
    limit is reached, over at most about 20 decades, from one or two solves. A `FracpipeWarning` says if the
    data cannot tell alpha, if the best one lies at an end, or if the residuals show a baseline or a growth
    that the model lacks.

    Parameters
    ----------
    graph : Graph, Solver, sparse or dense matrix, DataFrame, or graph of NetworkX or igraph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``, and ``D = diag(A 1)``.
    u0 : array_like, mapping or Series
        A vector, or masses by node label.
    observed : array_like, mapping, Series or DataFrame
        A value for each node, with NaN or no entry for those that were not observed. For several times, a
        sequence of such snapshots, as `diffuse` returns them, or a DataFrame with a column for each.
    t : float or array_like, optional
        The time of each snapshot. All of them share the rate and the scale.
    offset : bool, optional
        Also fit a baseline, which is the same at all nodes and times.
    growth : bool, optional
        Also fit a rate at which the whole mass grows or decays. It needs snapshots at two or more times.
    noise : {"constant", "relative", "poisson"}, optional
        Whether the noise's standard deviation is the same everywhere, or in proportion to the value, or to
        its root, as for counts. Its size is estimated from the residuals.
    laplacian : {"combinatorial", "random-walk", "symmetric"}, optional
        L is ``D - A``, ``D^-1 (D - A)`` or ``D^-1/2 (D - A) D^-1/2``. The last needs an undirected graph.
        The default is the first, or that of a `Solver`.
    backward : bool, optional
        Take L in place of L^T, as for consensus.
    tol : float, optional
        The error allowed in the fitted diffusion, as in `diffuse`.

    Returns
    -------
    Fit
        With the parameters, the standard error `alpha_error`, any `caveat`, and the `fitted` values.

    See Also
    --------
    fit_sources : The same from each node in turn, if the start is unknown.
    plots.plot_fit : The residual over alpha and the rate, and the data against the fit.

    Notes
    -----
    Constant noise gives least squares, and the others give the greatest quasi-likelihood. If the noise is
    taken as constant but grows with the values, `alpha_error` allows for that, and the right `noise`
    gives a smaller one.

    Examples
    --------
    >>> ring = fracpipe.example_graph("ring")
    >>> observed = 1000 * fracpipe.diffuse(ring, {0: 1}, alpha=0.7, t=[3, 6]).u
    >>> observed[:, 1::2] = np.nan
    >>> found = fracpipe.fit(ring, {0: 1}, observed, t=[1, 2])
    >>> round(found.alpha, 3), round(found.rate, 3), round(found.scale)
    (0.7, 3.0, 1000)
    """
    from fracpipe.solver.fitting import search, shapes
    from fracpipe.solver.fitting.data import Data

    prepared = prepare(graph, laplacian)
    u0 = solver.arguments.start(prepared.graph, u0)
    if u0.size != len(u0):
        raise FracpipeError("fit takes one start, but u0 is a block")
    snapshots = shapes.snapshots(prepared.graph, observed, solver.arguments.times(t).ravel())
    data = Data(*snapshots, offset=offset, growth=growth, noise=noise, tol=tol)
    found = search.fit(prepared.engine(backward), u0.ravel(), data)
    return replace(found, fitted=shapes.shaped_as(observed, found.fitted, prepared.graph))


@quantity
def fit_sources(
    graph: GraphOrSolver,
    observed: Any,
    sources: Iterable[Hashable] | None = None,
    *,
    t: "ArrayLike" = 1,
    offset: Offset = False,
    growth: Growth = False,
    noise: Noise = "constant",
    laplacian: Laplacian = None,
    backward: Backward = False,
    tol: Tolerance = 1e-8,
) -> "pd.DataFrame":
    """Where did the spread begin? As `fit`, from a mass of 1 at each node in turn.

    It gives at most one `FracpipeWarning`: of a missed tolerance, or else the best source's caveat.

    Parameters
    ----------
    graph : Graph, Solver, sparse or dense matrix, DataFrame, or graph of NetworkX or igraph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``, and ``D = diag(A 1)``.
    observed : array_like, mapping, Series or DataFrame
        A value for each node, with NaN or no entry for those that were not observed. For several times, a
        sequence of such snapshots, as `diffuse` returns them, or a DataFrame with a column for each.
    sources : iterable of labels, optional
        The candidates. By default all nodes. Beyond about 2,500 nodes, each costs as much as a `fit`.
    t : float or array_like, optional
        The time of each snapshot. All of them share the rate and the scale.
    offset : bool, optional
        Also fit a baseline, which is the same at all nodes and times.
    growth : bool, optional
        Also fit a rate at which the whole mass grows or decays. It needs snapshots at two or more times.
    noise : {"constant", "relative", "poisson"}, optional
        Whether the noise's standard deviation is the same everywhere, or in proportion to the value, or to
        its root, as for counts. Its size is estimated from the residuals.
    laplacian : {"combinatorial", "random-walk", "symmetric"}, optional
        L is ``D - A``, ``D^-1 (D - A)`` or ``D^-1/2 (D - A) D^-1/2``. The last needs an undirected graph.
        The default is the first, or that of a `Solver`.
    backward : bool, optional
        Take L in place of L^T, as for consensus.
    tol : float, optional
        The error allowed in each fitted diffusion, as in `diffuse`.

    Returns
    -------
    DataFrame
        By source, the least residual first. The columns are ``alpha``, ``alpha_error``, ``rate``, ``scale``,
        ``offset``, ``growth``, ``residual`` and ``caveat``, as in a `Fit`. The first row's caveat also says
        if other sources fit about as well.

    See Also
    --------
    fit : From one start, with the fitted values and the scan.

    Notes
    -----
    Each `alpha_error` takes its source as known.

    Examples
    --------
    >>> ring = fracpipe.example_graph("ring")
    >>> observed = 2 + 50 * fracpipe.diffuse(ring, {17: 1}, alpha=0.7, t=3).u
    >>> ranked = fracpipe.fit_sources(ring, observed, offset=True)
    >>> int(ranked.index[0]), ranked.iloc[0][["alpha", "offset"]].astype(float).round(3).tolist()
    (17, [0.7, 2.0])
    """
    import numpy as np

    from fracpipe.graph.graph import labels_of
    from fracpipe.solver.fitting import search, shapes
    from fracpipe.solver.fitting.data import Data

    prepared = prepare(graph, laplacian)
    labels = labels_of(prepared.graph)
    rows = (
        range(len(labels))
        if sources is None
        else solver.arguments.rows(prepared.graph, sources, "sources").flat
    )
    snapshots = shapes.snapshots(prepared.graph, observed, solver.arguments.times(t).ravel())
    data = Data(*snapshots, offset=offset, growth=growth, noise=noise, tol=tol)
    return search.fit_sources(prepared.engine(backward), np.array(list(dict.fromkeys(rows))), labels, data)
