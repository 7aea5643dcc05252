"""The report's section on `compute`: each quantity over all the graphs, and the graphs that stand out."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fracpipe.solver.fitting.ranking import source_as_text
from fracpipe.study.config.cohort import groups_of
from fracpipe.study.config.model import Start, Study
from fracpipe.study.config.plan import calls_of
from fracpipe.study.report.figures import CohortFigure
from fracpipe.study.report.fits import fit_section
from fracpipe.study.storage import computed_store
from fracpipe.study.storage.columns import FITS
from fracpipe.study.storage.layout import Layout
from fracpipe.study.storage.results import Results

OUTLYING_DEVIATIONS = 5
FEWEST_GRAPHS_FOR_OUTLIERS = 8
# Many quantities have long tails, and a small cohort shows its spread poorly. So an outlier must also be
# several times as far from the median as the furthest of the rest, which is all graphs but two and 1 in 50.
# That factor is the first number plus the second over the number of graphs. tests/study/report/test_cohort.py
# checks on cohorts of random graphs that they flag under 1 in 100.
_GAP, _GAP_IF_FEW, _SET_ASIDE, _SHARE_SET_ASIDE = 2.5, 45, 2, 0.02
_MOST_LISTED = 200
# Times this, the median absolute deviation of a normal sample is its standard deviation.
_MAD_TO_DEVIATION = 1.4826
# Curves that have all reached one limit have next to no spread, and any difference would count.
_LEAST_SHARE = 0.01


def cohort_section(study: Study, results: Results) -> dict[str, Any]:
    """What cohort.html.jinja shows. Its `figures` are to be drawn first."""
    done = results.computations
    groups = {
        graph: group for graph, group in groups_of(study, results.path, results.fits.subject).items() if group
    }
    quantities = [_quantity(study, results, name, groups) for name in study.compute]
    return {
        "quantities": quantities,
        "figures": [quantity["figure"] for quantity in quantities if quantity["figure"]],
        "failed": _by_graph(done[done.status == "failed"], "reason"),
        "missed": _by_graph(done[done.status == "not-converged"], "reason"),
        "noticed": _by_graph(done[done.notices != ""], "notices"),
        "has_groups": bool(groups),
        "sizes": sorted(set(done.n.dropna().tolist())),
        "most_listed": _MOST_LISTED,
        "deviations": OUTLYING_DEVIATIONS,
        "has_outliers": len(study.graphs) >= FEWEST_GRAPHS_FOR_OUTLIERS,
    }


def find_outliers(values: pd.DataFrame, errors: pd.DataFrame) -> pd.DataFrame:
    """The graphs, in rows, that are far from the median of some case, in columns: the furthest first.

    The unit is a standard deviation estimated from the median absolute deviation, which outliers do not
    inflate. The distance must also be far beyond those of the rest, as a difference or as a ratio. One that
    the numbers' own errors could explain does not count.
    """
    values = values.where(np.isfinite(values))
    median = values.median()
    # Positive quantities tend to vary by factors, and a long upper tail would all count as outlying.
    scaled = values.apply(lambda case: np.log(case) if case.min() > 0 else case)
    distance = (scaled - scaled.median()).abs()
    scores = distance / (_MAD_TO_DEVIATION * distance.median())
    noise = (
        OUTLYING_DEVIATIONS * errors.fillna(0).add(errors.median().fillna(0)) + _LEAST_SHARE * median.abs()
    )
    counts = ((values - median).abs() > noise) & (values.count() >= FEWEST_GRAPHS_FOR_OUTLIERS)
    counts &= _beyond_the_rest(distance) | _beyond_the_rest((values - median).abs())
    scores = scores.where(counts & (scores > OUTLYING_DEVIATIONS)).dropna(how="all")
    rows = [
        (graph, case, values.at[graph, case], median[case], scores.at[graph, case])
        for graph, case in scores.idxmax(axis=1).items()
    ]
    found = pd.DataFrame(rows, columns=["graph", "case", "value", "median", "score"])
    return found.sort_values("score", ascending=False, kind="stable")


def _beyond_the_rest(distance: pd.DataFrame) -> pd.DataFrame:
    """The rest's distance is taken over all cases, since in one near the limit it has next to none."""
    count = distance.count()
    ranks = distance.rank(ascending=False, method="first")
    rest = distance.where(ranks > _SET_ASIDE + _SHARE_SET_ASIDE * count).max().max()
    return distance > (_GAP + _GAP_IF_FEW / count) * rest


def _quantity(study: Study, results: Results, name: str, groups: dict[str, str]) -> dict[str, Any]:
    done = results.computations[results.computations.quantity == name]
    numbers = results.quantities[results.quantities.quantity == name]
    is_vector = numbers.empty
    if is_vector and name not in FITS:
        numbers = pd.DataFrame(_largest_entries(Layout(results.path), done[done.status != "failed"]))
    arguments = study.compute[name].model_dump(exclude_none=True)
    arguments |= {argument: Path(path).name for argument, path in study.compute[name].files().items()}
    if isinstance(arguments.get("sources"), list):
        arguments["sources"] = list(map(source_as_text, arguments["sources"]))
    section = {
        "name": name,
        "arguments": arguments,
        "statuses": done.status.value_counts().to_dict(),
        "error": None if done.error.isna().all() else done.error.max(),
        "is_vector": is_vector,
        "is_mean": "sources" in arguments or "nodes" in arguments,
        "figure": None,
        "outliers": [],
        "starts": _starts(study, name),
        "fits": None,
    }
    if name in FITS:
        return section | fit_section(name, results, groups)
    if numbers.empty:
        return section
    axes = [axis for axis in ("alpha", "t", "rate") if axis in numbers and numbers[axis].notna().any()]
    # A column for each case. The constant level stands in for the case of a quantity that has no axes.
    means = numbers.assign(all=0).groupby(["graph", *axes, "all"], sort=False)[["value", "error"]].mean()
    values, errors = (
        means[column].unstack([*axes, "all"]).sort_index(axis=1) for column in ("value", "error")
    )
    outliers = find_outliers(values, errors)
    outliers["n"] = outliers.graph.map(done.set_index("graph").n)
    outliers["case"] = [dict(zip(axes, np.atleast_1d(case), strict=False)) for case in outliers.case]
    label = "largest entry" if is_vector else name.replace("_", " ")
    # Where subjects share a graph, their groups are not that graph's.
    of_graphs = () if groups.keys().isdisjoint(values.index) else tuple(groups.items())
    figure = CohortFigure(name, label, tuple(axes), tuple(outliers.graph), values, of_graphs)
    return section | {"figure": figure, "outliers": outliers.to_dict("records")}


def _starts(study: Study, name: str) -> list[str]:
    """In words, each start from which the quantity begins on some graph."""
    if not next(call for call in calls_of(study, study.graphs[0]) if call.quantity == name).start_parameter:
        return []
    return list(dict.fromkeys(_in_words(study.start_of(graph)) for graph in study.graphs))


def _in_words(start: Start) -> str:
    if isinstance(start, str):
        return "the same mass at every node"
    if start.random is not None:
        return f"random masses at all nodes, from the seed {start.random}"
    if start.file:
        return f"the masses in {Path(start.file).name}"
    if len(start.nodes) > 1:
        return f"equal masses at the nodes {', '.join(start.nodes)}"
    return f"all mass at the node {start.nodes[0]}"


def _largest_entries(layout: Layout, done: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """What stands for a whole vector in the curves: its largest entry, as a mean over the starts."""
    for row in done.itertuples():
        shares = []
        for share in range(row.files):
            with computed_store.reading(layout.graph(row.graph).computed_file(row.quantity, share)) as file:
                grid, largest = file.grid, file.read(names=["largest"])["largest"]
            shares.append(largest.reshape(*map(len, grid.values()), -1))
        for case, value in np.ndenumerate(np.concatenate(shares, axis=-1).mean(axis=-1)):
            place = {axis: grid[axis][index] for axis, index in zip(grid, case, strict=True)}
            yield {"graph": row.graph, **place, "value": value, "error": row.error}


def _by_graph(rows: pd.DataFrame, column: str) -> list[dict[str, Any]]:
    quantities: dict[tuple[str, str], list[str]] = {}
    for graph, text, quantity in zip(rows.graph, rows[column], rows.quantity, strict=True):
        quantities.setdefault((graph, text), []).append(quantity)
    return [
        {"graph": graph, "text": text, "quantities": names} for (graph, text), names in quantities.items()
    ]
