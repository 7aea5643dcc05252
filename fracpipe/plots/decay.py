"""Quantities that decay with time."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from fracpipe.plots.arrays import as_vector, shaped
from fracpipe.plots.style import alpha_style, finish_axes, given_or_new, legend_beside


def plot_return_probability(
    probability: ArrayLike,
    *,
    alpha: ArrayLike,
    t: ArrayLike,
    standard_error: ArrayLike = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw a return probability against t, with a curve for each alpha, on logarithmic axes.

    Parameters
    ----------
    probability : array_like, shape (alphas, times)
        From `return_probability`, or the value of `mean_return_probability`.
    alpha : float or array_like
        The exponents.
    t : float or array_like
        The times.
    standard_error : array_like, optional
        Shaped as `probability`. It adds a band of two standard errors each way.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ring = fracpipe.example_graph("ring")
    >>> cases = {"alpha": [0.5, 1], "t": [0.1, 1, 10]}
    >>> mean = fracpipe.mean_return_probability(ring, **cases)
    >>> ax = fracpipe.plots.plot_return_probability(mean.value, standard_error=mean.standard_error, **cases)
    >>> [line.get_label() for line in ax.lines]
    ['α = 0.5', 'α = 1']
    """
    return plot_over_time(given_or_new(ax), "return probability", probability, alpha, t, standard_error)


def plot_distance_from_limit(
    distance: ArrayLike, *, alpha: ArrayLike, t: ArrayLike, ax: Axes | None = None
) -> Axes:
    """Draw ``‖u(t) - u(∞)‖₁`` against t, with a curve for each alpha, on logarithmic axes.

    Parameters
    ----------
    distance : array_like, shape (alphas, times)
        From `distance_from_limit`.
    alpha : float or array_like
        The exponents.
    t : float or array_like
        The times.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ring = fracpipe.example_graph("ring")
    >>> cases = {"alpha": [0.5, 1], "t": np.geomspace(1, 100, 5)}
    >>> distance = fracpipe.distance_from_limit(ring, {0: 1}, **cases)
    >>> fracpipe.plots.plot_distance_from_limit(distance, **cases).figure.savefig("mixing.png")
    """
    return plot_over_time(given_or_new(ax), "distance from the limit (1-norm)", distance, alpha, t, 0)


def plot_over_time(
    ax: Axes, name: str, values: ArrayLike, alpha: ArrayLike, t: ArrayLike, standard_error: ArrayLike
) -> Axes:
    alphas, times = as_vector(alpha), as_vector(t)
    lengths = {"alpha": len(alphas), "t": len(times)}
    order = np.argsort(times)
    curves = shaped(values, f"the {name}", **lengths)[:, order]
    margins = np.zeros_like(curves)
    if np.any(standard_error):
        margins = 2 * shaped(standard_error, "standard_error", **lengths)[:, order]
    for exponent, curve, margin in zip(alphas, curves, margins, strict=True):
        style = alpha_style(exponent, alphas)
        ax.plot(times[order], curve, marker="o" if len(times) < 10 else "", markersize=4, **style)
        if margin.any():
            ax.fill_between(
                times[order], curve - margin, curve + margin, color=style["color"], alpha=0.2, lw=0
            )
    legend_beside(ax)
    return finish_axes(ax, xlabel="time t", ylabel=name, log_x=True)
