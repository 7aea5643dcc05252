"""Each subject's alpha, and each group's."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from fracpipe.plots.palette import GREY, NO_GROUP, group_colors
from fracpipe.plots.style import given_or_new
from fracpipe.plots.text import as_plain_text

if TYPE_CHECKING:
    import pandas as pd

    from fracpipe.solver.results import CohortFit

_LONGEST_NAME = 22
_MOST_LABELLED = 50
_FAINT = 0.3


def plot_cohort(found: CohortFit, *, ax: Axes | None = None) -> Axes:
    """Draw each subject's alpha with two standard errors, and each group's mean with its 95% interval.

    A subject whose own data cannot tell alpha is faint and open. It still counts towards its group's mean.
    If alpha was held, the rates are drawn.

    Parameters
    ----------
    found : CohortFit
        From `fracpipe.fit_cohort`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ring = fracpipe.example_graph("ring")
    >>> scans = fracpipe.diffuse(ring, {0: 1}, alpha=[0.5, 0.6, 0.7], t=5).u
    >>> fracpipe.plots.plot_cohort(fracpipe.fit_cohort(ring, {0: 1}, scans)).get_ylabel()
    'α'
    """
    ax = given_or_new(ax)
    draw_cohort(ax, found.fits, found.groups, group_colors(found.groups.index))
    return ax


def draw_cohort(ax: Axes, fits: pd.DataFrame, groups: pd.DataFrame, colors: Mapping[Any, str]) -> None:
    """`fits` is by subject, and `groups` by group. One that has no row there is drawn without a mean."""
    memberships = fits.group.astype(object).where(fits.group.isin(list(colors)), NO_GROUP)
    is_crowded = len(fits) > _MOST_LABELLED
    column = "alpha" if fits.alpha_error.any() else "rate"
    subjects: list[Hashable] = []
    legend = {}
    for group, color in colors.items():
        own = fits[(memberships == group).to_numpy()]
        if own.empty:
            continue
        places = len(subjects) + np.arange(len(own))
        subjects += list(own.index)
        _draw_subjects(ax, places, own, column, color, is_crowded)
        legend[shortened(str(group))] = Line2D([], [], color=color, linewidth=2)
        if group in groups.index:
            mean, low, high = groups.loc[[group], [column, f"{column}_low", f"{column}_high"]].iloc[0]
            span = [places[0] - 0.4, places[-1] + 0.4]
            ax.plot(span, [mean, mean], color=color, linewidth=2)
            ax.fill_between(span, low, high, color=color, alpha=0.18, linewidth=0)
    if _is_vague(fits).any():
        legend["cannot tell alone"] = Line2D([], [], color=GREY, marker="o", markerfacecolor="white")
    if is_crowded:
        ax.set(xticks=[], xlabel="subjects")
    else:
        ax.set_xticks(range(len(subjects)), [shortened(str(subject)) for subject in subjects], rotation=90)
        if len(subjects) > _MOST_LABELLED / 2:
            ax.tick_params(axis="x", labelsize="x-small")
    ax.set(ylabel="α" if column == "alpha" else "rate", yscale="linear" if column == "alpha" else "log")
    ax.grid(axis="y", color="0.92")
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    shown = ax.legend(
        legend.values(), legend.keys(), loc="center left", bbox_to_anchor=(1, 0.5), frameon=False
    )
    for text in (*shown.get_texts(), *ax.get_xticklabels()):
        as_plain_text(text)


def shortened(name: str) -> str:
    """Names in a cohort often differ only at their ends, so the middle gives way."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME + 1 else f"{name[:half]}…{name[-half:]}"


def _draw_subjects(
    ax: Axes, places: Any, fits: pd.DataFrame, column: str, color: str, is_crowded: bool
) -> None:
    is_vague = _is_vague(fits)
    for chosen, opacity, face in ((is_vague, _FAINT, "white"), (~is_vague, 1, color)):
        own = fits[chosen]
        if column == "alpha":
            low, high = (np.clip(own.alpha + sign * 2 * own.alpha_error, 0, 1) for sign in (-1, 1))
            ax.vlines(
                places[chosen], low, high, color=color, alpha=opacity, linewidth=0.5 if is_crowded else 1.2
            )
        size = 8 if is_crowded else 28
        ax.scatter(places[chosen], own[column], size, face, edgecolors=color, alpha=opacity**0.5, zorder=3)


def _is_vague(fits: pd.DataFrame) -> Any:
    return fits.caveat.str.contains("cannot tell (?:alpha|the rate)").to_numpy(bool)
