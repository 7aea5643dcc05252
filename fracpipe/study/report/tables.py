"""The report's tables as files for a paper: CSV with all digits, and LaTeX with three."""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from fracpipe.output import spreadsheet_safe
from fracpipe.study.report import comparison, names
from fracpipe.study.report.latex import as_latex
from fracpipe.study.report.selection import eds_rates
from fracpipe.study.storage.files import remove_file, write_file
from fracpipe.study.storage.layout import Layout
from fracpipe.study.storage.results import Results

# In LaTeX. Any other column is headed by its name, with spaces.
_HEADINGS = {"alpha": "α", "alpha_error": "standard error", "lambda_2": "|λ₂|", "lambda_n": "|λₙ|"}
_OF_A_RUN = [
    "method",
    "desingularization",
    "status",
    "steps_to_tolerance",
    "seconds",
    "final_error",
    "mass_drift",
    "solver",
    "setup_seconds",
    "seconds_spread",
]
_WINS = {
    "fewest": "wins_by_steps",
    "fastest": "wins_by_time",
    "steps": "median_steps",
    "seconds": "median_seconds",
    "setup_share": "median_setup_share",
}


class Table(NamedTuple):
    """`winners` tells which cells to set in bold, and `gaps` why one is empty. A user's names head these."""

    cells: pd.DataFrame
    winners: pd.DataFrame | None = None
    gaps: pd.DataFrame | None = None


def of_comparison(results: Results, rivals: Collection[str], tolerance: float) -> Iterator[tuple[str, Table]]:
    summary = results.summary
    best = comparison.best_runs(summary, rivals)
    yield "methods", Table(comparison.method_standings(best).rename(columns=_WINS))
    cases = pd.MultiIndex.from_frame(best[comparison.CASE].drop_duplicates())
    methods = best.method.unique()
    best["gap"] = best.failed.map({True: "failed", False: "not conv."})
    wide = best.pivot(index=comparison.CASE, columns="method").reindex(cases)
    for cost, wins in (("steps", "fewest"), ("seconds", "fastest")):
        # A method may be called `t`, and so the columns need not have different names.
        cells = wide[cost][methods].astype(float).reset_index(allow_duplicates=True)
        yield f"{cost}-by-case", Table(cells, wide[wins][methods], wide["gap"][methods])
    graphs = results.graphs.graph
    added = {
        "eds_rate": graphs.map(eds_rates(results.graphs)),
        "solver": graphs.map(comparison.solvers(summary)),
    }
    yield "graphs", Table(results.graphs.assign(**added))
    standings = comparison.desingularization_standings(summary, rivals)
    yield "desingularizations", Table(standings.rename(columns={"steps": "mean_steps"}))
    yield "references", Table(comparison.reference_quality(summary, tolerance))
    yield "runs", Table(summary[[*comparison.CASE, *_OF_A_RUN]])
    yield "failures", Table(comparison.failures(summary))


def of_cohort(results: Results, cohort: Mapping[str, Any]) -> Iterator[tuple[str, Table]]:
    done = results.computations
    counts = pd.crosstab(done.quantity, done.status).assign(
        largest_error=done.groupby("quantity").error.max()
    )
    yield "quantities", Table(counts.reset_index())
    remarked = done[(done.status != "converged") | (done.notices != "")]
    yield "remarks", Table(remarked[["graph", "quantity", "status", "reason", "notices"]])
    for quantity in cohort["quantities"]:
        found = {"outliers": quantity["outliers"]}
        if fits := quantity["fits"]:
            wins = [
                {"source": source, "group": group, "graphs": count}
                for source, counts in fits["wins"]
                for group, count in zip(fits["groups"], counts, strict=True)
            ]
            found = {
                "graphs": fits["subjects"],
                "means": [_with_margin(row, "alpha", subjects="count") for row in fits["estimates"]],
                "differences": [
                    _with_margin(row, "difference", group="second", reference="first")
                    for row in fits["differences"]
                ],
                "sources": wins,
            }
        yield from ((f"{quantity['name']}-{name}", Table(pd.DataFrame(rows))) for name, rows in found.items())


def write_tables(layout: Layout, tables: Mapping[str, Table]) -> list[Path]:
    """Those that have rows. They replace the tables of an earlier report, and no file of the user's."""
    written = []
    for name, (cells, winners, gaps) in tables.items():
        if len(cells):
            cells, own = cells.map(_plain), [] if winners is None else list(winners)
            headings = [
                name if name in own else _HEADINGS.get(name, name.replace("_", " ")) for name in cells
            ]
            safe = cells.map(lambda cell: spreadsheet_safe(cell) if isinstance(cell, str) else cell)
            written += (paths := names.table_files(layout, name))
            write_file(paths[0], as_latex(cells.set_axis(headings, axis=1), winners, gaps))
            write_file(paths[1], safe.rename(columns=spreadsheet_safe).to_csv(index=False))
    for path in set(names.written_tables(layout)) - set(written):
        remove_file(path)
    return written


def _with_margin(row: dict[str, Any], estimate: str, **renamed: str) -> dict[str, Any]:
    """A row of the groups' tables as a paper gives it: a value, and half the width of its interval."""
    low, high = row[f"{estimate}_low"], row[f"{estimate}_high"]
    renamed |= {estimate: "value", f"{estimate}_low": "low", f"{estimate}_high": "high"}
    cells = {renamed.get(name, name): cell for name, cell in row.items() if name != "quantity"}
    return cells | {"margin": None if low is None else (high - low) / 2}


def _plain(cell: Any) -> Any:
    if isinstance(cell, dict):
        cell = tuple(f"{name} = {value:g}" for name, value in cell.items())
    return ", ".join(map(str, cell)) if isinstance(cell, tuple) else cell
