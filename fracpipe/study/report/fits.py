"""The report's section on a fit: each graph's alpha, the groups against one another, and the best sources."""

import math
from itertools import combinations
from typing import Any

import pandas as pd
from scipy.special import stdtrit

from fracpipe.solver.fitting.assessment import TOO_UNCERTAIN
from fracpipe.study.report.cohort_figure import NO_GROUP, group_colors
from fracpipe.study.report.fit_figure import FitFigure

_CONFIDENCE = 0.95
_MOST_GROUPS_IN_PAIRS = 5  # Beyond so many, each is compared with the first alone.


def fit_section(quantity: str, fits: pd.DataFrame, groups: dict[str, str]) -> dict[str, Any]:
    """What fits.html.jinja shows, for each graph's fit from the start or from its best source."""
    best = fits[(fits.source == "") == (quantity == "fit")].drop_duplicates("graph")
    if best.empty:
        return {}
    colors = group_colors(groups.values())
    best = best.assign(group=best.group.replace("", NO_GROUP))
    names = [name for name in colors if name in set(best.group)]
    best = best.sort_values("group", key=lambda column: column.map(names.index), kind="stable")
    # An alpha at an end of its range stays in: leaving it out would bias its group.
    told = best[best.alpha_error < TOO_UNCERTAIN]
    alphas = {name: told.alpha[told.group == name] for name in names}
    means: list[dict[str, Any]] = [
        {"group": name, "count": len(own), **mean_with_interval(own)} for name, own in alphas.items()
    ]
    compared = [name for name in names if name != NO_GROUP]
    pairs = [
        pair
        for pair in combinations(compared, 2)
        if len(compared) <= _MOST_GROUPS_IN_PAIRS or pair[0] == compared[0]
    ]
    wins = pd.crosstab(best.source, best.group)[names]
    wins = wins.loc[wins.sum(axis=1).sort_values(ascending=False, kind="stable").index]
    points = tuple(zip(best.graph, best.group, best.alpha, best.alpha_error, best.caveat != "", strict=True))
    bands = tuple((row["group"], colors[row["group"]], row["value"], row["margin"]) for row in means)
    section = {
        "graphs": best.to_dict("records"),
        "caveats": int((best.caveat != "").sum()),
        "untold": len(best) - len(told),
        "means": means,
        "differences": [
            {"first": first, "second": second, **mean_with_interval(alphas[second], less=alphas[first])}
            for first, second in pairs
        ],
        "groups": names,
        "wins": [] if quantity == "fit" else list(zip(wins.index, wins.to_numpy().tolist(), strict=True)),
    }
    return {"fits": section, "figure": FitFigure(quantity, points, bands)}


def mean_with_interval(values: pd.Series, *, less: pd.Series | None = None) -> dict[str, float | None]:
    """The mean, or a difference of means, and the half-width of Student's or Welch's interval.

    The scatter between subjects holds their fits' errors already, so those do not enter.
    """
    samples = [values] if less is None else [values, less]
    if not all(map(len, samples)):
        return {"value": None, "margin": None}
    value = float(values.mean() - (0 if less is None else less.mean()))
    if min(map(len, samples)) < 2:
        return {"value": value, "margin": None}
    variances = [one.var() / len(one) for one in samples]
    if not (total := sum(variances)):
        return {"value": value, "margin": 0.0}
    freedom = 1 / sum(
        (part / total) ** 2 / (len(one) - 1) for part, one in zip(variances, samples, strict=True)
    )
    return {"value": value, "margin": float(stdtrit(freedom, (1 + _CONFIDENCE) / 2)) * math.sqrt(total)}
