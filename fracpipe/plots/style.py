"""What all plots share: the styles of alpha, logarithmic axes and legends."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import NDArray

from fracpipe.plots.text import as_plain_text

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def wrapped(name: str, width: int) -> str:
    """A method's whole name, in lines of so many characters. They end between its parts where they can."""
    lines = [""]
    for part in re.split(r"(?<=[-= ])|(?=\[)", name):
        if lines[-1] and len(lines[-1] + part.rstrip()) > width:
            lines.append("")
        lines[-1] += part
    return "\n".join(piece for line in lines for piece in textwrap.wrap(line, width))


def alpha_style(alpha: float, alphas: NDArray[np.float64]) -> dict[str, Any]:
    """Ordinary diffusion is dashed and black; the fractional curves grow darker with alpha."""
    label = f"α = {alpha:g}"
    if alpha == 1:
        return {"color": "black", "linestyle": "--", "label": label}
    fractional = np.unique(alphas[alphas != 1])
    rank = np.searchsorted(fractional, alpha) / max(len(fractional) - 1, 1)
    return {"color": colormaps["plasma"](0.78 - 0.68 * rank), "label": label}


def given_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    # pyplot picks a window system, which callers that bring their own axes may not want.
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def label_decades(axis: Axis) -> None:
    """Label a logarithmic axis without mathtext and minor ticks, which would double the time to draw."""
    low, high = sorted(axis.get_view_interval())
    decades = np.log10(high / low)
    if decades >= 1:
        axis.set_major_locator(LogLocator(subs=(1,) if decades >= 2 else (1, 3), numticks=7))
    else:
        axis.set_major_locator(MaxNLocator(3))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: power_of_ten(value)))


def power_of_ten(value: float) -> str:
    if 0.1 <= value <= 1000:
        return f"{value:g}"
    mantissa, exponent = f"{value:.3e}".split("e")
    factor = "" if float(mantissa) == 1 else f"{float(mantissa):g}×"
    return f"{factor}10{str(int(exponent)).translate(_SUPERSCRIPTS)}"


def finish_axes(ax: Axes, *, xlabel: str, ylabel: str, log_x: bool) -> Axes:
    """Give drawn curves a logarithmic y axis, labels and a light grid."""
    points = np.concatenate([np.empty((0, 2)), *(line.get_xydata() for line in ax.lines)])
    if not (np.isfinite(points) & (points > [0 if log_x else -np.inf, 0])).all(axis=1).any():
        # A logarithmic axis cannot scale itself to nothing.
        ax.set(xlim=(1, 10), ylim=(1e-16, 1))
        ax.text(0.5, 0.5, "no value above zero", ha="center", transform=ax.transAxes)
    ax.set_yscale("log", nonpositive="mask")
    label_decades(ax.yaxis)
    if log_x:
        ax.set_xscale("log", nonpositive="mask")
        label_decades(ax.xaxis)
    else:
        ax.locator_params(axis="x", integer=True, nbins=6, min_n_ticks=1)
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.grid(color="0.92")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend_beside(ax: Axes, handles: Sequence[Artist] | None = None) -> None:
    """A legend to the right of the axes, where it can cover no curve."""
    legend = ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)
    for text in legend.get_texts():
        as_plain_text(text)
