"""What the end of a run says: a few lines, however many graphs there are."""

import csv
from collections import Counter
from collections.abc import Container, Iterator
from pathlib import Path

from fracpipe.study.config.model import Study
from fracpipe.study.progress import say
from fracpipe.study.storage.layout import STAGES, Layout
from fracpipe.study.storage.receipts import facts_of, failure_of

_MOST_GRAPHS_NAMED = 5


def sum_up_run(study: Study, layout: Layout, outputs: Container[str], *, seconds: float) -> bool:
    """Returns whether no graph has failed. Files beyond the command's `outputs` may be out of date."""
    rows = facts_of(layout, "compute").get("rows", []) if str(layout.receipt("compute")) in outputs else []
    missed, failed = (
        {row["graph"]: row["reason"] for row in reversed(rows) if row["status"] == status}
        for status in ("not-converged", "failed")
    )
    failed |= dict(_failed_stages(study, layout, outputs))
    noticed: dict[str, dict[str, None]] = {}
    for row in rows:
        noticed.setdefault(row["graph"], {}).update(dict.fromkeys(row["notices"].splitlines()))
    _name_graphs("notice", {graph: "; ".join(notices) for graph, notices in noticed.items() if notices})
    _name_graphs("warning", missed)
    _name_graphs("error", failed, verb=" failed")
    if str(layout.fits) in outputs:
        _count_caveats(layout.fits)
    say(f"done: Finished in {seconds:,.0f} s.")
    for table in (layout.summary, layout.computations):
        if str(table) in outputs and (statuses := _statuses(table)):
            say(f"done: {table}: {statuses}")
    for name, path in (("report", layout.report), ("archive", layout.archive)):
        if str(path) in outputs:
            say(f"done: The {name} is {path}")
    if failed:
        say("done: The rest of the study is done. The same command will try the failed graphs again.")
    return not failed


def _failed_stages(study: Study, layout: Layout, outputs: Container[str]) -> Iterator[tuple[str, str]]:
    for graph in study.graphs:
        folder = layout.graph(graph.name)
        failures = (failure_of(folder, stage) for stage in STAGES if str(folder.receipt(stage)) in outputs)
        if failure := next(filter(None, failures), None):
            yield graph.name, failure


def _name_graphs(kind: str, texts: dict[str, str], *, verb: str = "") -> None:
    for graph in sorted(texts)[:_MOST_GRAPHS_NAMED]:
        say(f"{kind}: {graph}{verb}: {texts[graph]}")
    if len(texts) > _MOST_GRAPHS_NAMED:
        say(f"{kind}: the tables name {len(texts) - _MOST_GRAPHS_NAMED:,} more such graphs")


def _count_caveats(table: Path) -> None:
    """Of a graph's ranking of sources, only the best fit counts."""
    caveats = {(row["graph"], not row["source"]): row["caveat"] for row in reversed(_rows(table))}
    if doubtful := sum(map(bool, caveats.values())):
        say(f"notice: {table} has a caveat for {doubtful:,} of {len(caveats):,} fits")


def _rows(table: Path) -> list[dict[str, str]]:
    with table.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def _statuses(table: Path) -> str:
    counts = Counter(row["status"] for row in _rows(table))
    return ", ".join(f"{count:,} {status}" for status, count in counts.most_common())
