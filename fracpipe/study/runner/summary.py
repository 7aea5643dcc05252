"""What the end of a run says: a few lines, however many graphs there are."""

import csv
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from fracpipe.output import printable
from fracpipe.study.config.model import Study
from fracpipe.study.failures import BAD_INPUT, FAILED
from fracpipe.study.keys import Job
from fracpipe.study.progress import STOPPED_EARLY, say, tell
from fracpipe.study.runner.planning import Plan
from fracpipe.study.storage.layout import Layout
from fracpipe.study.storage.receipts import Receipt, facts_of, failure_of, read_receipt

_MOST_GRAPHS_NAMED = 5


def judge_run(plan: Plan, asked: list[Job], *, has_errors: bool, is_cut_short: bool, seconds: float) -> int:
    """The exit status, or 0 to leave it to Snakemake, which does not know of a graph that has failed.

    `has_errors` tells whether Snakemake has logged any, and `is_cut_short` whether the user has dropped jobs.
    """
    reading = read_receipt(plan.layout, "read") or Receipt()
    if reading.flag == plan.flag_keys["read"] and reading.key is None:
        say(f"error: {printable(reading.failure or '')}")
        return BAD_INPUT
    done = [job for job in asked if plan.flag(job).exists()]
    missing = [job for job in asked if job.name in plan.due and not plan.flag(job).exists()]
    if missing and not is_cut_short:
        if has_errors:
            say(f"done: {STOPPED_EARLY}")
        else:
            say(
                f"error: {plan.layout.root} does not hold this study's {missing[0].name}: a flag such as "
                "--allowed-rules, or a file's time in the future, kept that job from running"
            )
        return FAILED
    if any(map(plan.will_run, done)):
        return 0 if _sum_up(plan.study, done, seconds=seconds) else FAILED
    if not has_errors:
        tell(line="done: Nothing to be done: the results are up to date.")
    return 0


def _sum_up(study: Study, jobs: Sequence[Job], *, seconds: float) -> bool:
    """Returns whether no graph has failed in these jobs. The files of any others may be out of date."""
    layout = Layout(Path(study.results))
    rules = {job.rule for job in jobs}
    rows = facts_of(layout, "compute").get("rows", []) if "compute" in rules else []
    missed, failed = (
        {row["graph"]: row["reason"] for row in reversed(rows) if row["status"] == status}
        for status in ("not-converged", "failed")
    )
    # A graph's first failure is the cause of the later ones.
    for job in reversed(jobs):
        if job.graph and (failure := failure_of(job.folder, job.rule)):
            failed[job.graph.name] = failure
        elif job.rule == "read" and failure_of(layout, "read"):
            reasons = {graph.name: failure_of(layout.graph(graph.name), "read") for graph in study.graphs}
            failed |= {name: reason for name, reason in reasons.items() if reason}
    noticed: dict[str, dict[str, None]] = {}
    for row in rows:
        noticed.setdefault(row["graph"], {}).update(dict.fromkeys(row["notices"].splitlines()))
    _name_graphs("notice", {graph: "; ".join(notices) for graph, notices in noticed.items() if notices})
    _name_graphs("warning", missed)
    _name_graphs("error", failed, verb=" failed")
    if "tables" in rules and study.has_fits:
        _count_caveats(layout.fits)
    say(f"done: Finished in {seconds:,.0f} s.")
    for table in [layout.summary, *[layout.computations] * bool(study.compute)]:
        if "tables" in rules and (statuses := _statuses(table)):
            say(f"done: {table}: {statuses}")
    for name, path in (("report", layout.report), ("archive", layout.archive)):
        if name in rules:
            say(f"done: The {name} is {path}")
    if failed:
        say("done: The rest of the study is done. The same command repeats only what has failed.")
    return not failed


def _name_graphs(kind: str, texts: dict[str, str], *, verb: str = "") -> None:
    for graph in sorted(texts)[:_MOST_GRAPHS_NAMED]:
        say(f"{kind}: {graph}{verb}: {texts[graph]}")
    if len(texts) > _MOST_GRAPHS_NAMED:
        say(f"{kind}: the tables name {len(texts) - _MOST_GRAPHS_NAMED:,} more such graphs")


def _count_caveats(table: Path) -> None:
    """Of a subject's ranking of sources, only the best fit counts."""
    caveats = {(row["subject"], not row["source"]): row["caveat"] for row in reversed(_rows(table))}
    if doubtful := sum(map(bool, caveats.values())):
        say(f"notice: {table} has a caveat for {doubtful:,} of {len(caveats):,} fits")


def _rows(table: Path) -> list[dict[str, str]]:
    with table.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def _statuses(table: Path) -> str:
    counts = Counter(row["status"] for row in _rows(table))
    return ", ".join(f"{count:,} {status}" for status, count in counts.most_common())
