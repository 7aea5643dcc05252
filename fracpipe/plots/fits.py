"""How well each alpha and rate explain the data, and how well the best ones do."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from numpy.typing import NDArray

from fracpipe.plots.style import given_or_new, label_decades

if TYPE_CHECKING:
    from fracpipe.solver.results import Fit

# A valley is narrower than the scan's cells, and a contour plot of those breaks it into false minima. The
# squared residual is smooth across it, so that is interpolated, on a grid that resolves this share of the
# highest residual. Anything lower gets one colour.
_FINE_POINTS, _LOWEST_SHARE = 400, 0.02
_MOST_TIMES_NAMED = 6


def plot_fit(found: Fit, *, ax: Axes | None = None, data_ax: Axes | None = None) -> Axes:
    """Draw a fit's residual over the rate and alpha, and beside it the data against the fitted values.

    The best point has a bar of two standard errors. A short valley means that the data tell alpha. Along a
    long one, alpha can be traded for the rate. Data that bend away from the diagonal show a wrong model.
    If alpha was held, the residual is a curve over the rate.

    Parameters
    ----------
    found : Fit
        From `fracpipe.fit`.
    ax : matplotlib.axes.Axes, optional
        Where to draw the residual. By default, on a new figure with both panels.
    data_ax : matplotlib.axes.Axes, optional
        Where to draw the data against the fit. With `ax` alone, they are left out.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the residual.

    Examples
    --------
    >>> ring = fracpipe.example_graph("ring")
    >>> found = fracpipe.fit(ring, {0: 1}, fracpipe.diffuse(ring, {0: 1}, alpha=0.6, t=5).u)
    >>> fracpipe.plots.plot_fit(found).get_title()
    'best fit: α = 0.6, rate = 5'
    """
    if ax is None and data_ax is None:
        # pyplot picks a window system, which callers that bring their own axes may not want.
        from matplotlib import pyplot

        ax, data_ax = pyplot.subplots(1, 2, figsize=(10.5, 4.4), width_ratios=(5, 4), layout="constrained")[1]
    if data_ax is not None:
        _draw_data(data_ax, *found._pairs)
    ax = given_or_new(ax)
    if len(found.alphas) > 1:
        _draw_valley(ax, found)
        title = f"best fit: α = {found.alpha:.3g}, rate = {found.rate:.3g}"
    else:
        ax.plot(found.rates[0], found.residuals[0], color="#0072B2")
        ax.plot(found.rate, found.residual, "o", color="#D55E00", mec="white")
        ax.set(xscale="log", ylabel="residual")
        title = f"best fit with α held at {found.alpha:.3g}: rate = {found.rate:.3g}"
    caveat = found.caveat and f"\n{found.caveat.partition(':')[0].partition(';')[0]}"
    ax.set(xlabel="rate", title=title + caveat)
    label_decades(ax.xaxis)
    return ax


def _draw_valley(ax: Axes, found: Fit) -> None:
    # Two decades from the best rate, little has moved yet or all has mixed. Each alpha has its own rates.
    first, last = found.rates[:, 0].max(), found.rates[:, -1].min()
    span = found.rate * np.clip([first / found.rate, last / found.rate], [0.01, 2], [0.5, 100])
    rates, alphas, residuals = _interpolated(found, span)
    highest = max(residuals.max(), 1e-300)
    lowest = min(max(residuals.min(), found.residual, _LOWEST_SHARE * highest), highest / 1.01)
    levels = np.geomspace(lowest, highest, 25)
    residuals = np.clip(residuals, levels[0], levels[-1])
    filled = ax.contourf(rates, alphas, residuals, levels, norm=LogNorm(), cmap="viridis")
    ax.figure.colorbar(filled, ax=ax, label="residual", ticks=levels[::6], format="%.4g")
    margins = np.minimum(2 * found.alpha_error, [[found.alpha - found.alphas[0]], [1 - found.alpha]])
    ax.errorbar(found.rate, found.alpha, margins, fmt="o", color="#D55E00", mec="white", clip_on=False)
    ax.set(xscale="log", xlim=span, ylabel="α")


def _interpolated(found: Fit, span: NDArray[np.float64]) -> list[NDArray[np.float64]]:
    """A fine mesh of rates and alphas that covers the `span` of rates, and the scan's residual on it.

    Each of the scan's rows has the same rates but for a factor. With an offset, a row jumps to the highest
    residual where all has mixed. A spline across that jump would ring, so it ends there.
    """
    logs, unit = np.log(found.rates), max(found.residuals.max(), 1e-300)
    alphas = np.linspace(found.alphas[0], 1, _FINE_POINTS)
    places = np.linspace(
        np.log(span[0]) - logs[:, 0].max(), np.log(span[1]) - logs[:, 0].min(), 2 * _FINE_POINTS
    )
    squares = (found.residuals / unit) ** 2
    squares[np.logical_and.accumulate(squares[:, ::-1] == 1, axis=1)[:, ::-1]] = np.nan
    rows = np.array([_spline(logs[0] - logs[0, 0], row, places) for row in squares])
    fine = np.column_stack([_spline(found.alphas, column, alphas) for column in rows.T])
    rates = np.exp(places + np.interp(alphas, found.alphas, logs[:, 0])[:, None])
    residuals = unit * np.sqrt(np.nan_to_num(fine, nan=1).clip(0, 1))
    return list(np.broadcast_arrays(rates, alphas[:, None], residuals))


def _spline(x: NDArray[np.float64], y: NDArray[np.float64], at: NDArray[np.float64]) -> NDArray[np.float64]:
    """Through the values that are not NaN, and NaN beside the others."""
    from scipy.interpolate import make_interp_spline

    known, values = ~np.isnan(y), np.interp(at, x, y)
    if (count := np.count_nonzero(known)) > 2:
        spline = make_interp_spline(x[known], y[known], k=5 if count > 5 else 2)
        values = np.where(np.isnan(values), np.nan, spline(at.clip(x[0], x[-1])))
    return values


def _draw_data(
    ax: Axes, fitted: NDArray[np.float64], observed: NDArray[np.float64], t: NDArray[np.float64]
) -> None:
    times = np.unique(t)
    for time, color in zip(times, colormaps["plasma"](np.linspace(0.1, 0.8, len(times))), strict=True):
        own = t == time
        ax.plot(
            fitted[own], observed[own], ".", color=color, alpha=0.6, label=f"t = {time:g}", rasterized=True
        )
    both = np.concatenate([fitted, observed])
    ax.plot(*[[both.min(), both.max()]] * 2, color="0.5", linewidth=0.8, zorder=1)
    ax.locator_params(axis="x", nbins=4)
    # The source's value may be far above the rest. Near 0, where noise can be negative, the scale is linear.
    if both.max() > 10 * (typical := np.median(abs(observed[observed != 0]))):
        near_zero = max(-both.min(), np.min(abs(observed[observed != 0])), 1e-6 * typical)
        scale = {"value": "symlog", "linthresh": 10 ** np.ceil(np.log10(near_zero))}
        for set_scale in (ax.set_xscale, ax.set_yscale):
            set_scale(**{"value": "log"} if both.min() >= near_zero / 10 else scale)
    ax.set(xlabel="fitted", ylabel="observed", title="the data against the fit")
    ax.spines[["top", "right"]].set_visible(False)
    if 1 < len(times) <= _MOST_TIMES_NAMED:
        ax.legend(frameon=False, loc="upper left")
