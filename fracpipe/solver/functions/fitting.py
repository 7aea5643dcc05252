"""The function that goes from data to alpha."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from fracpipe.graph.graph import GraphLike
from fracpipe.solver.arguments import LaplacianKind, Start
from fracpipe.solver.functions.documentation import also_a_method
from fracpipe.solver.results import Fit
from fracpipe.solver.solver import BorrowingSolver


@also_a_method
def fit(
    graph: GraphLike,
    u0: Start,
    observed: Any,
    *,
    t: ArrayLike = 1,
    laplacian: LaplacianKind = "combinatorial",
    backward: bool = False,
    tol: float = 1e-8,
) -> Fit:
    """Which alpha explains the data? Least squares for scale * exp(-rate t (L^T)^alpha) u0.

    It tries every alpha from 0.05 to 1, and every rate from where next to nothing has moved to where the
    limit is reached, over at most about 20 decades, from one or two solves. A `FracpipeWarning` says if the
    data cannot tell alpha, or the best one lies at an end.

    Parameters
    ----------
    u0 : array_like, mapping or Series
        A vector, or masses by node label.
    observed : array_like, mapping, Series or DataFrame
        A value for each node, with NaN or no entry for those that were not observed. For several times, a
        sequence of such snapshots, as `diffuse` returns them, or a DataFrame with a column for each.
    t : float or array_like, optional
        The time of each snapshot. All of them share the rate and the scale.
    backward : bool, optional
        Take L in place of L^T, as for consensus.
    tol : float, optional
        The error allowed in the fitted diffusion, as in `diffuse`.

    Returns
    -------
    Fit
        With `alpha`, `rate`, `scale`, `residual`, and the standard error `alpha_error`.

    See Also
    --------
    plots.plot_fit : The residual over alpha and the rate.

    Examples
    --------
    >>> ring = fracpipe.example_graph("ring")
    >>> observed = 1000 * fracpipe.diffuse(ring, {0: 1}, alpha=0.7, t=[3, 6]).u
    >>> observed[:, 1::2] = np.nan
    >>> found = fracpipe.fit(ring, {0: 1}, observed, t=[1, 2])
    >>> round(found.alpha, 3), round(found.rate, 3), round(found.scale)
    (0.7, 3.0, 1000)
    """
    return BorrowingSolver(graph, laplacian=laplacian).fit(u0, observed, t=t, backward=backward, tol=tol)
