"""The functions that go from data to alpha."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from fracpipe.graph.graph import GraphLike
from fracpipe.solver.arguments import LaplacianKind, Start
from fracpipe.solver.fitting.data import Noise
from fracpipe.solver.functions.documentation import also_a_method
from fracpipe.solver.results import Fit
from fracpipe.solver.solver import BorrowingSolver

if TYPE_CHECKING:
    import pandas as pd


@also_a_method
def fit(
    graph: GraphLike,
    u0: Start,
    observed: Any,
    *,
    t: ArrayLike = 1,
    offset: bool = False,
    growth: bool = False,
    noise: Noise = "constant",
    laplacian: LaplacianKind = "combinatorial",
    backward: bool = False,
    tol: float = 1e-8,
) -> Fit:
    """Which alpha explains the data? It fits offset + scale * exp(growth t) * exp(-rate t (L^T)^alpha) u0.

    It tries every alpha from 0.05 to 1, and every rate from where next to nothing has moved to where the
    limit is reached, over at most about 20 decades, from one or two solves. A `FracpipeWarning` says if the
    data cannot tell alpha, if the best one lies at an end, or if the residuals show a baseline or a growth
    that the model lacks.

    Parameters
    ----------
    u0 : array_like, mapping or Series
        A vector, or masses by node label.
    t : float or array_like, optional
        The time of each snapshot. All of them share the rate and the scale.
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
    return BorrowingSolver(graph, laplacian=laplacian).fit(
        u0, observed, t=t, offset=offset, growth=growth, noise=noise, backward=backward, tol=tol
    )


@also_a_method
def fit_sources(
    graph: GraphLike,
    observed: Any,
    sources: Iterable[Hashable] | None = None,
    *,
    t: ArrayLike = 1,
    offset: bool = False,
    growth: bool = False,
    noise: Noise = "constant",
    laplacian: LaplacianKind = "combinatorial",
    backward: bool = False,
    tol: float = 1e-8,
) -> pd.DataFrame:
    """Where did the spread begin? As `fit`, from a mass of 1 at each node in turn.

    It gives at most one `FracpipeWarning`: of a missed tolerance, or else the best source's caveat.

    Parameters
    ----------
    sources : iterable of labels, optional
        The candidates. By default all nodes. Beyond about 2,500 nodes, each costs as much as a `fit`.
    t : float or array_like, optional
        The time of each snapshot. All of them share the rate and the scale.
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
    return BorrowingSolver(graph, laplacian=laplacian).fit_sources(
        observed, sources, t=t, offset=offset, growth=growth, noise=noise, backward=backward, tol=tol
    )
