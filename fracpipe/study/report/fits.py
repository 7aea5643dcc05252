"""The report's section on a fit: each subject's alpha, the groups compared, and the best sources."""

from typing import Any

import pandas as pd

from fracpipe.plots.palette import NO_GROUP
from fracpipe.solver.fitting.assessment import TOO_UNCERTAIN
from fracpipe.solver.fitting.groups import EVERYONE
from fracpipe.study.report.figures import FitFigure
from fracpipe.study.storage.results import Results


def fit_section(quantity: str, results: Results, groups: dict[str, str]) -> dict[str, Any]:
    """What fits.html.jinja shows, for each subject's fit from the start or from its best source."""
    fits = results.fits
    best = fits[(fits.source == "") == (quantity == "fit")].drop_duplicates("subject")
    if best.empty:
        return {}
    order = tuple(dict.fromkeys([*groups.values(), *filter(None, best.group)])) or (EVERYONE,)
    best = best.assign(group=best.group.replace("", NO_GROUP if groups else EVERYONE))
    names = [name for name in dict.fromkeys([*order, NO_GROUP]) if name in set(best.group)]
    best = best.sort_values("group", key=lambda column: column.map(names.index), kind="stable")
    estimates = results.fit_groups[results.fit_groups.quantity == quantity]
    differences = results.fit_differences[results.fit_differences.quantity == quantity]
    wins = pd.crosstab(best.source, best.group)[names]
    wins = wins.loc[wins.sum(axis=1).sort_values(ascending=False, kind="stable").index]
    section = {
        "subjects": _records(best),
        "is_held": not best.alpha_error.any(),
        "caveats": int((best.caveat != "").sum()),
        "untold": int((best.alpha_error >= TOO_UNCERTAIN).sum()),
        "estimates": _records(estimates),
        "differences": _records(differences),
        "groups": names,
        "wins": [] if quantity == "fit" else list(zip(wins.index, wins.to_numpy().tolist(), strict=True)),
    }
    figure = FitFigure(quantity, order, best.set_index("subject"), estimates.set_index("group"))
    return {"fits": section, "figure": figure}


def _records(table: pd.DataFrame) -> list[Any]:
    """With None for a missing number."""
    return table.astype(object).where(table.notna(), None).to_dict("records")
