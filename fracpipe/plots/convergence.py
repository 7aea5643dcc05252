"""How the Krylov methods converge: a colour for each method, a dash pattern for each desingularization."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from fracpipe.errors import FracpipeError
from fracpipe.plots.palette import method_style
from fracpipe.plots.style import finish_axes, given_or_new, legend_beside

_DASHES: dict[str, Any] = {
    "none": (0, (1, 1.5)),
    "corrected": (0, (4, 2)),
    "shift": (0, (6, 1.5, 1, 1.5)),
    "projection": (0, (9, 2)),
}
TOLERANCE_STYLE: dict[str, Any] = {"color": "0.55", "linewidth": 0.8, "label": "tolerance"}
_PREDICTION: dict[str, Any] = {"color": "0.8", "linewidth": 4, "zorder": 1.6, "label": "predicted EDS rate"}
# Exact zeros have no place on a logarithmic axis, and diverging runs must not flatten the rest.
_SMALLEST = 1e-17
_LARGEST = 1e3


@dataclass(frozen=True, kw_only=True)
class Curve:
    """One run of a method, with an entry for each step.

    Parameters
    ----------
    method : str
        Its name, which sets the colour.
    desingularization : str
        How the zero eigenvalue was treated. It sets the dash pattern.
    error : ndarray
        The relative error of each iterate, in the 2-norm.
    seconds : ndarray
        The time up to each step.
    mass_drift : ndarray
        How far each iterate's total mass is from the start's.
    among : tuple of str, optional
        All methods of its study, so that a user's own keeps its colour whichever of them are drawn.

    Examples
    --------
    >>> curve = fracpipe.plots.Curve(
    ...     method="eds-cauchy",
    ...     desingularization="implicit",
    ...     error=np.array([1e-1, 1e-4, 1e-9]),
    ...     seconds=np.array([0.1, 0.2, 0.3]),
    ...     mass_drift=np.zeros(3),
    ... )
    >>> len(fracpipe.plots.plot_convergence([curve]).lines)
    1
    """

    method: str
    desingularization: str
    error: NDArray[np.float64]
    seconds: NDArray[np.float64]
    mass_drift: NDArray[np.float64]
    among: tuple[str, ...] = ()


def plot_convergence(
    curves: Sequence[Curve],
    *,
    against: Literal["steps", "seconds"] = "steps",
    tolerance: float | None = None,
    rate: float | None = None,
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    r"""Draw each run's error, as in Figures 1 to 5 of Benzi and Simunec.

    The error of step k is :math:`\|u_k - u\|_2 / \|u\|_2`. It is cut off at 1e-17 and 1e3, and a marker
    ends each run.

    Parameters
    ----------
    curves : sequence of Curve
        The runs, as `Results.curves` returns them.
    against : {"steps", "seconds"}
        What the horizontal axis shows.
    tolerance : float, optional
        Where to draw a horizontal line.
    rate : float, optional
        Against steps, adds the line ``rate ** (k - 1)``: the convergence that is predicted for EDS.
    legend : bool
        Whether to put a legend to the right of the axes.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> results = fracpipe.load_results("results")
    >>> curves = results.curves(results.graphs.graph[0], alpha=0.5, t=1)
    >>> fracpipe.plots.plot_convergence(curves, tolerance=1e-8).figure.savefig("convergence.png")
    """
    if against not in ("steps", "seconds"):
        raise FracpipeError(f"against must be 'steps' or 'seconds', not {against!r}")
    ax = given_or_new(ax)
    for curve in curves:
        _draw(ax, curve, curves, curve.error, curve.seconds if against == "seconds" else None)
    if against == "seconds" or not curves:
        rate = None
    if rate is not None:
        steps = np.arange(1, max(len(curve.error) for curve in curves) + 1)
        predicted = rate ** (steps - 1.0)
        shown = predicted >= (tolerance or _SMALLEST) / 100
        ax.plot(steps[shown], predicted[shown], **_PREDICTION)
    if tolerance is not None:
        ax.axhline(tolerance, **TOLERANCE_STYLE)
    if legend:
        legend_beside(ax, legend_entries(curves, tolerance=tolerance, rate=rate))
    return finish_axes(ax, xlabel=against, ylabel="relative error (2-norm)", log_x=against == "seconds")


def plot_mass_drift(curves: Sequence[Curve], *, legend: bool = True, ax: Axes | None = None) -> Axes:
    """Draw how far each iterate's total mass is from the start's, ``|sum(u_k) - sum(u0)|``.

    An exact zero is drawn at 1e-17.

    Parameters
    ----------
    curves : sequence of Curve
        The runs, as `Results.curves` returns them.
    legend : bool
        Whether to put a legend to the right of the axes.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> results = fracpipe.load_results("results")
    >>> curves = results.curves(results.graphs.graph[0], alpha=0.5, t=1)
    >>> fracpipe.plots.plot_mass_drift(curves).figure.savefig("drift.png")
    """
    ax = given_or_new(ax)
    for curve in curves:
        _draw(ax, curve, curves, np.abs(curve.mass_drift), None)
    if legend:
        legend_beside(ax, legend_entries(curves))
    return finish_axes(ax, xlabel="steps", ylabel="drift of the total mass", log_x=False)


def legend_entries(
    curves: Sequence[Curve], *, tolerance: float | None = None, rate: float | None = None
) -> list[Line2D]:
    """An entry for each method, each desingularization, and each guide line that is given."""
    methods = dict.fromkeys(curve.method for curve in curves)
    desingularizations = dict.fromkeys(curve.desingularization for curve in curves)
    guides = (_PREDICTION, rate), (TOLERANCE_STYLE, tolerance)
    return [
        *(Line2D([], [], label=name, markersize=5, **_style(name, curves)) for name in methods),
        *(
            Line2D([], [], label=name, color="0.35", linestyle=_DASHES.get(name, "-"))
            for name in desingularizations
        ),
        *(Line2D([], [], **guide) for guide, value in guides if value is not None),
    ]


def draw_run(
    ax: Axes, values: NDArray[np.float64], seconds: NDArray[np.float64] | None = None, **style: Any
) -> None:
    x = np.arange(1, len(values) + 1) if seconds is None else seconds
    ax.plot(x, np.clip(values, _SMALLEST, _LARGEST), **style)


def _draw(
    ax: Axes,
    curve: Curve,
    among: Sequence[Curve],
    values: NDArray[np.float64],
    seconds: NDArray[np.float64] | None,
) -> None:
    draw_run(
        ax,
        values,
        seconds,
        linestyle=_DASHES.get(curve.desingularization, "-"),
        linewidth=1.2,
        markersize=5,
        markevery=[-1] if len(values) else None,
        **_style(curve.method, among),
    )


def _style(method: str, curves: Sequence[Curve]) -> dict[str, Any]:
    return method_style(method, (name for curve in curves for name in (curve.method, *curve.among)))
