"""The functions that go from data to alpha."""

from collections.abc import Hashable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from fracpipe.options import Backward, Laplacian, Option, Tolerance
from fracpipe.solver.fitting.model import NOISES, Model
from fracpipe.solver.functions.calling import GraphOrSolver, prepare, quantity

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

    from fracpipe.solver.arguments import Start
    from fracpipe.solver.results import CohortFit, Fit

HeldAlpha = Annotated[float | None, Option(float, "Hold alpha at this value.", above=0, at_most=1)]
Offset = Annotated[bool, Option(bool, "Whether to fit a baseline. By default it is fitted.")]
Growth = Annotated[
    bool | None, Option(bool, "Whether to fit a growth or decay. By default it is, given several times.")
]
Noise = Annotated[str, Option(str, "How the noise grows with the value.", choices=tuple(NOISES))]


@quantity
def fit(
    graph: GraphOrSolver,
    u0: "Start",
    observed: Any,
    *,
    t: "ArrayLike" = 1,
    alpha: HeldAlpha = None,
    offset: Offset = True,
    growth: Growth = None,
    noise: Noise = "constant",
    laplacian: Laplacian = None,
    backward: Backward = False,
    tol: Tolerance = 1e-8,
) -> "Fit":
    """Which alpha explains the data? It fits offset + scale * exp(growth t) * exp(-rate t (L^T)^alpha) u0.

    It tries every alpha from 0.05 to 1, and every rate from where next to nothing has moved to where the
    limit is reached, over at most about 20 decades, from one or two solves. A `FracpipeWarning` says if the
    data cannot tell alpha, or if the best one lies at an end.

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
    alpha : float, optional
        Hold alpha at this value, above 0 and at most 1, and fit the rest.
    offset : bool, optional
        Fit a baseline, which is the same at all nodes and times. False says that there is none. That gives
        a smaller error if it is true, and far too low an alpha if it is not.
    growth : bool, optional
        Fit a rate at which the whole mass grows or decays. By default it is fitted where there are snapshots
        at two or more times, and False says that there is none.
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
        With the parameters, the standard error `alpha_error`, the p-value `p_ordinary` of alpha = 1, any
        `caveat`, and the `fitted` values.

    See Also
    --------
    fit_sources : The same from each node in turn, if the start is unknown.
    fit_cohort : The same for many subjects, with their groups compared.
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
    from fracpipe.solver.fitting import single

    prepared = prepare(graph, laplacian)
    model = Model(alpha=alpha, offset=offset, growth=growth, noise=noise, tol=tol)
    return single.fit(prepared.engine(backward), prepared.graph, u0, observed, t, model)


@quantity
def fit_sources(
    graph: GraphOrSolver,
    observed: Any,
    sources: Iterable[Hashable | list[Hashable]] | None = None,
    *,
    t: "ArrayLike" = 1,
    alpha: HeldAlpha = None,
    offset: Offset = True,
    growth: Growth = None,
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
    sources : iterable of labels or of lists of labels, optional
        The candidates, by default all nodes. A list is one source, whose nodes share the mass equally.
        Beyond about 2,500 nodes, each candidate costs as much as a `fit`.
    t : float or array_like, optional
        The time of each snapshot. All of them share the rate and the scale.
    alpha : float, optional
        Hold alpha at this value, above 0 and at most 1, and fit the rest.
    offset : bool, optional
        Fit a baseline, which is the same at all nodes and times. False says that there is none. That gives
        a smaller error if it is true, and far too low an alpha if it is not.
    growth : bool, optional
        Fit a rate at which the whole mass grows or decays. By default it is fitted where there are snapshots
        at two or more times, and False says that there is none.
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
        ``offset``, ``growth``, ``residual``, ``caveat`` and ``p_ordinary``, as in a `Fit`. A source of
        several nodes is the tuple of their labels. The first row's caveat also says if others fit as well.

    See Also
    --------
    fit : From one start, with the fitted values and the scan.

    Notes
    -----
    Each `alpha_error` and `p_ordinary` takes its source as known.

    Examples
    --------
    >>> ring = fracpipe.example_graph("ring")
    >>> observed = 2 + 50 * fracpipe.diffuse(ring, {17: 1}, alpha=0.7, t=3).u
    >>> ranked = fracpipe.fit_sources(ring, observed)
    >>> int(ranked.index[0]), ranked.iloc[0][["alpha", "offset"]].astype(float).round(3).tolist()
    (17, [0.7, 2.0])
    """
    from fracpipe.solver.fitting import ranking

    prepared = prepare(graph, laplacian)
    model = Model(alpha=alpha, offset=offset, growth=growth, noise=noise, tol=tol)
    return ranking.fit_sources(prepared.engine(backward), prepared.graph, observed, sources, t, model)


@quantity
def fit_cohort(
    graph: "GraphOrSolver | Mapping[Any, GraphOrSolver]",
    u0: "Start",
    observed: Any,
    groups: Any = None,
    *,
    t: "ArrayLike | Mapping[Any, ArrayLike]" = 1,
    alpha: HeldAlpha = None,
    offset: Offset = True,
    growth: Growth = None,
    noise: Noise = "constant",
    laplacian: Laplacian = None,
    backward: Backward = False,
    tol: Tolerance = 1e-8,
) -> "CohortFit":
    """Is alpha below 1, and does it differ between groups? A `fit` for each subject, and the groups' means.

    A group's alpha and rate come from all its subjects together, also from those whose own data cannot tell
    alpha. The intervals allow for the spread between subjects.

    Parameters
    ----------
    graph : Graph, Solver, sparse or dense matrix, DataFrame, graph of NetworkX or igraph, or mapping
        One graph, on which all subjects share one solve; or a mapping from each subject to its own.
    u0 : array_like, mapping or Series
        The start of all subjects: a vector, or masses by node label.
    observed : DataFrame, mapping or array_like
        A table with a row for each node and a column for each subject, or the other way round. Or a mapping
        from each subject to what `fit` takes, which may be several snapshots.
    groups : mapping, Series or sequence, optional
        Each subject's group, or NaN or None for none. The one that comes first is the reference of the
        others. By default there is one group, ``"all"``.
    t : float, array_like or mapping, optional
        The time of each snapshot, or a mapping from each subject to its own.
    alpha : float, optional
        Hold every subject's alpha at this value, and compare the rates.
    offset : bool, optional
        Fit a baseline for each subject. False says that there is none.
    growth : bool, optional
        Fit a growth or decay for each subject. By default it is fitted for those with two or more times.
    noise : {"constant", "relative", "poisson"}, optional
        How the noise grows with the value, as in `fit`. Each subject's has a size of its own.
    laplacian : {"combinatorial", "random-walk", "symmetric"}, optional
        L is ``D - A``, ``D^-1 (D - A)`` or ``D^-1/2 (D - A) D^-1/2``. The last needs an undirected graph.
        The default is the first, or that of a `Solver`.
    backward : bool, optional
        Take L in place of L^T, as for consensus.
    tol : float, optional
        The error allowed in each fitted diffusion, as in `diffuse`.

    Returns
    -------
    CohortFit
        Three tables: the subjects' `fits`, the `groups`, and their `differences`.

    See Also
    --------
    fit : One subject, with the fitted values and the scan.

    Notes
    -----
    The subjects' caveats are in `fits`, and give no warning. A subject in whom nothing but 0 was observed
    is left out, with a `FracpipeWarning`. A group of one subject has no interval.

    Examples
    --------
    >>> ring = fracpipe.example_graph("ring")
    >>> scans = fracpipe.diffuse(ring, {0: 1}, alpha=[0.88, 0.9, 0.92, 0.58, 0.6, 0.62], t=5).u
    >>> cohort = fracpipe.fit_cohort(ring, {0: 1}, scans, ["control"] * 3 + ["patient"] * 3)
    >>> cohort.differences[["group", "difference", "difference_low", "difference_high"]].round(2)
         group  difference  difference_low  difference_high
    0  patient        -0.3           -0.35            -0.25
    """
    from fracpipe.solver.fitting import cohort

    model = Model(alpha=alpha, offset=offset, growth=growth, noise=noise, tol=tol)
    return cohort.fit_cohort(
        graph, partial(prepare, laplacian=laplacian), u0, observed, groups, t, backward, model
    )
