"""What the solver returns."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from fracpipe.linalg.arrays import Array

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Axes:
    """The labels of a result's axes: its parameters by name, its nodes, and its starts if several."""

    parameters: dict[str, Array]
    nodes: Sequence[Hashable]
    starts: Sequence[Hashable] | None = None

    def shape(self, *, nodes: bool) -> tuple[int, ...]:
        cases = sum((values.shape for values in self.parameters.values()), ())
        return cases + (len(self.nodes),) * nodes + (() if self.starts is None else (len(self.starts),))


@dataclass(frozen=True)
class Solution:
    """Result vectors, and how far to trust each of them.

    Attributes
    ----------
    u : ndarray
        Has the shape of alpha, then of the other parameters in the order of the call, then of the start.
        From `kernel` with ``keep``, it is a sparse array.
    error_bound : ndarray
        Has that shape without the axis of the nodes. No vector's error is larger, in the 1-norm, or in the
        maximum norm if the call ran backward.
    converged : ndarray of bool
        For each vector, whether its bound is within the tolerance.
    steps : int
        The most terms that a vector took: products, solves, eigenvectors, or time steps.
    strategy : str
        What ran, in words for people.
    estimated : bool
        True if `error_bound` is only an estimate, as from `apply` and from the time steps of `evolve`.

    Examples
    --------
    >>> solution = fracpipe.diffuse(fracpipe.example_graph("ring"), {0: 1}, alpha=[0.5, 1], t=[1, 10, 100])
    >>> solution.u.shape, solution.error_bound.shape, bool(solution.converged.all())
    ((2, 3, 200), (2, 3), True)
    """

    u: Any
    error_bound: Array
    converged: Array
    steps: int
    strategy: str
    estimated: bool
    _axes: Axes = field(repr=False, compare=False)

    def to_pandas(self) -> pd.Series | pd.DataFrame:
        """`u` with its labels.

        Returns
        -------
        Series or DataFrame
            Indexed by node label. A single vector is a Series. Otherwise there is a column for each vector,
            headed by a level for each parameter that was given as an array, and ``start`` for a block.

        Examples
        --------
        >>> pipe = fracpipe.Graph([[0, 1], [0, 0]], ["well", "tap"])
        >>> table = fracpipe.diffuse(pipe, {"well": 1}, alpha=[0.5, 1], t=[1, 2]).to_pandas()
        >>> table.columns.names
        FrozenList(['alpha', 't'])
        >>> float(table.loc["well", (0.5, 2)].round(4))
        0.1353
        """
        import pandas as pd

        axes = self._axes
        nodes = pd.Index(axes.nodes, name="node", tupleize_cols=False)
        levels = [
            pd.Index(values.ravel(), name=name) for name, values in axes.parameters.items() if values.ndim
        ]
        if axes.starts is not None:
            levels.append(pd.Index(axes.starts, name="start", tupleize_cols=False))
        if not levels:
            return pd.Series(self.u, index=nodes, name="u")
        headings = levels[0] if len(levels) == 1 else pd.MultiIndex.from_product(levels)
        if sp.issparse(self.u):
            table = pd.DataFrame.sparse.from_spmatrix(self.u).fillna(0)
            return table.set_axis(nodes).set_axis(headings, axis=1)
        by_node = np.moveaxis(self.u, -1 if axes.starts is None else -2, 0)
        return pd.DataFrame(by_node.reshape(len(nodes), -1), index=nodes, columns=headings)


@dataclass(frozen=True)
class Estimate:
    """A value that may come from random samples.

    Attributes
    ----------
    value : ndarray
        Has the shape of alpha, then of t.
    standard_error : ndarray
        Of each value. It is 0 where nothing was sampled.

    Examples
    --------
    >>> mean = fracpipe.mean_return_probability(fracpipe.example_graph("ring"), alpha=1, t=1)
    >>> float(mean.value.round(4)), float(mean.standard_error)
    (0.3085, 0.0)
    """

    value: Array
    standard_error: Array


@dataclass(frozen=True)
class Fit:
    """What `fit` finds: the data are nearest to ``offset + scale * exp(growth t) * u(rate t)`` at `alpha`.

    Attributes
    ----------
    alpha, rate, scale : float
        The best parameters.
    residual : float
        The 2-norm of the observations less the model. If the noise is not constant, it is the root of the
        deviance, in which each difference counts relative to its noise.
    alpha_error : float
        The standard error of `alpha`, if the model is right and the observations' errors are independent.
        It is at least a third of the distance to any alpha that fits within three standard deviations,
        and 0 if alpha was held.
    p_ordinary : float
        The p-value of alpha = 1, ordinary diffusion, against the fitted alpha. NaN if alpha was held.
    caveat : str
        Empty, unless the data cannot tell alpha, the best one lies at an end of its range, or the data fall
        where the model rises.
    alphas, rates, residuals : ndarray
        The scan, to about three digits: ``residuals[i, j]`` is the least residual at ``alphas[i]`` and
        ``rates[i, j]``. `plots.plot_fit` draws it.
    offset, growth : float
        The best parameters, or 0 where they were not fitted. A negative growth is a decay.
    fitted : ndarray, dict, Series or DataFrame
        The model's values in the form of `observed`, at its gaps too.

    Examples
    --------
    >>> ring = fracpipe.example_graph("ring")
    >>> found = fracpipe.fit(ring, {0: 1}, fracpipe.diffuse(ring, {0: 1}, alpha=0.6, t=5).u)
    >>> round(found.alpha, 4), round(found.rate, 4), found.caveat
    (0.6, 5.0, '')
    """

    alpha: float
    rate: float
    scale: float
    residual: float
    alpha_error: float
    p_ordinary: float
    caveat: str
    alphas: Array = field(repr=False, compare=False)
    rates: Array = field(repr=False, compare=False)
    residuals: Array = field(repr=False, compare=False)
    offset: float
    growth: float
    fitted: Any = field(repr=False, compare=False)
    # For the plot: a row each for the fitted values, the observed ones and their times.
    _pairs: Array = field(repr=False, compare=False)


@dataclass(frozen=True, eq=False)
class CohortFit:
    """What `fit_cohort` finds. Each interval, from ``_low`` to ``_high``, is one of 95%.

    Attributes
    ----------
    fits : DataFrame
        By subject: its ``group``, and the columns of `fit_sources`.
    groups : DataFrame
        By group: the number of ``subjects``; their mean ``alpha``, with ``alpha_low`` and ``alpha_high``;
        ``alpha_spread``, the standard deviation between them; ``p_ordinary``, the p-value of a mean of 1;
        and their typical ``rate``, with ``rate_low`` and ``rate_high``. That is a geometric mean without the
        slowest and the fastest fifth.
    differences : DataFrame
        For a ``group`` and an earlier one, its ``reference``: the ``difference`` in alpha, with
        ``difference_low``, ``difference_high`` and the p-value ``p_equal``; and the ``rate_ratio``, with
        ``rate_ratio_low`` and ``rate_ratio_high``. Of more than five groups, the first is the only reference.

    Examples
    --------
    >>> ring = fracpipe.example_graph("ring")
    >>> scans = fracpipe.diffuse(ring, {0: 1}, alpha=[0.5, 0.6, 0.7], t=5).u
    >>> fracpipe.fit_cohort(ring, {0: 1}, scans).groups[["alpha", "alpha_spread", "rate"]].round(3)
           alpha  alpha_spread  rate
    group
    all      0.6           0.1   5.0
    """

    fits: pd.DataFrame
    groups: pd.DataFrame
    differences: pd.DataFrame
    # A study stores this, to estimate its groups from fits that were made apart.
    _evidence: Array = field(repr=False)


@dataclass(frozen=True)
class Gradient:
    """What `gradient` finds: the derivatives of ``w @ diffuse(graph, u0, ...).u``.

    Attributes
    ----------
    value : float
        That product itself. For blocks it is the sum over their columns.
    weights : scipy.sparse.csr_array
        The derivative by each stored entry of the adjacency matrix, while all others stay. For an undirected
        edge, whose two entries move together, take ``weights + weights.T``.
    alpha, t : float
        The derivatives by those two. At alpha = 1 and at t = 0 they are one-sided.
    u0 : ndarray
        The derivative by each entry of the start, in the order of the graph's nodes.
    errors : dict
        Estimates, under the names "weights", "alpha", "t" and "u0". The first is for the worst entry. Under a
        normalized Laplacian, divide it by the degree of an entry's source. The last is for the worst column,
        in the maximum norm, or in the 1-norm if the call ran backward.
    converged : bool
        Whether all four are within the tolerance.
    strategy : str
        What ran, in words for people.

    Examples
    --------
    >>> found = fracpipe.gradient([[0, 1], [0, 0]], [1, 0], [1, 0], alpha=1, t=2)  # of exp(-t A[0, 1])
    >>> round(found.value, 4), round(found.t, 4), found.weights.data.round(4), found.converged
    (0.1353, -0.1353, array([-0.2707]), True)
    """

    value: float
    weights: sp.csr_array
    alpha: float
    t: float
    u0: Array
    errors: dict[str, float]
    converged: bool
    strategy: str


@dataclass(frozen=True)
class Spectrum:
    """What `spectrum` finds of a strongly connected graph's Laplacian L.

    Attributes
    ----------
    stationary : ndarray
        The vector z of sum 1 with L^T z = 0.
    lambda_2, lambda_n : float
        The least and the greatest modulus of the nonzero eigenvalues.

    Examples
    --------
    >>> found = fracpipe.spectrum([[0, 1], [3, 0]])
    >>> found.stationary, round(found.lambda_2, 8)
    (array([0.75, 0.25]), 4.0)
    """

    stationary: Array
    lambda_2: float
    lambda_n: float
