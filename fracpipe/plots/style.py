"""What all plots share: colours, logarithmic axes, legends, and the check of array shapes."""

import itertools
import re
import textwrap
import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike, NDArray

from fracpipe.errors import FracpipeError
from fracpipe.krylov.poles import POLE_RULES
from fracpipe.plots.text import as_plain_text

# Okabe and Ito's palette for the paper's methods, and Tol's for others: colour-blind readers can tell them
# apart. Markers do the same in grey print.
_OF_THE_PAPER = list(zip(("#E69F00", "#56B4E9", "#009E73", "#CC79A7", "#0072B2"), "osDv^", strict=True))
_OF_OTHERS = list(
    zip(("#D55E00", "#882255", "#999933", "#332288", "#117733", "#EE3377", "#663300"), "X*h<>pd", strict=True)
)
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def method_style(method: str, among: Iterable[str] = ()) -> dict[str, Any]:
    """The colour and marker that a method has everywhere.

    A user's own gets them by its name, or the next free ones if another `among` these has them. Once the
    colours are used up, they return with other markers.
    """
    color, marker = _styles(tuple(POLE_RULES), frozenset({method, *among}))[method]
    return {"color": color, "marker": marker}


@lru_cache
def _styles(built_in: tuple[str, ...], names: frozenset[str]) -> dict[str, tuple[str, str]]:
    styles = dict(zip(built_in, itertools.cycle(_OF_THE_PAPER + _OF_OTHERS))) | {"auto": ("#000000", "P")}
    uses = Counter(styles.values())
    for name in sorted(names - styles.keys()):
        first = zlib.crc32(name.encode(errors="replace")) % len(_OF_OTHERS)
        colors, markers = zip(*_OF_OTHERS[first:], *_OF_OTHERS[:first], strict=True)
        turns = (zip(colors, markers[k:] + markers[:k], strict=True) for k in range(len(markers)))
        styles[name] = min(itertools.chain(*turns), key=uses.__getitem__)
        uses[styles[name]] += 1
    return styles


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


def as_vector(values: ArrayLike) -> NDArray[np.float64]:
    return np.asarray(values, dtype=float).ravel()


def shaped(values: ArrayLike, name: str, **lengths: int) -> NDArray[np.float64]:
    """`values` with one axis for each of `lengths`. Axes of length 1 may be missing, as for one alpha."""
    array = np.asarray(values, dtype=float)
    shape = tuple(lengths.values())
    if array.squeeze().shape != tuple(length for length in shape if length != 1):
        raise FracpipeError(f"{name} has the shape {array.shape}, but ({', '.join(lengths)}) is {shape}")
    return array.reshape(shape)
