"""Hands one graph's runs to Dask, and gathers their rows.

The cases go in groups. Each group has a task for its references and one for each method's bases, so that no
chain of tasks holds much of the work.
"""

import math
import re
import textwrap
import uuid
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from pathlib import Path

from distributed import Future

from fracpipe.experiment import MOST_NODES_FOR_DENSE, depends_on_case
from fracpipe.study import keys
from fracpipe.study.cluster.client import Workers
from fracpipe.study.config.model import StudyCase
from fracpipe.study.config.plan import RunPlan, TableRow
from fracpipe.study.failures import reason_for, relative_to
from fracpipe.study.progress import Progress, say
from fracpipe.study.stages import tasks
from fracpipe.study.stages.own_methods import keep_code_file
from fracpipe.study.stages.starts import keep_start_file
from fracpipe.study.stages.tables import write_runs
from fracpipe.study.storage.files import remove_file
from fracpipe.study.storage.layout import GraphFolder
from fracpipe.study.storage.machine import distinct
from fracpipe.study.storage.receipts import Receipt, facts_of, read_receipt, stamp
from fracpipe.study.storage.stored_task import StoredTask

CaseAndMethod = tuple[StudyCase, str]

# Runs go before new bases, so that a basis is freed soon after it is built.
_FIRST = 2
_RUN = 1
_BASIS = 0
# Each group factors for itself. On Oregon-1, tracing this many cases costs about as much as that does.
_MOST_CASES_PER_GROUP = 25
_LONGEST_LIST = 200


def solve(folder: GraphFolder, plan: RunPlan, workers: Workers, *, repeat: bool = False) -> Receipt:
    """The runs of `plan` that are not stored yet."""
    files = keep_start_file(folder, plan.start)
    prepared = (read_receipt(folder, stage) or Receipt() for stage in ("component", "spectrum"))
    key = keys.problem_key(prepared, plan.start, files)
    code_files = {method.name: keep_code_file(folder, method) for method in plan.own_methods}
    code_of = {name: code_files[variant.method.name] for name, variant in plan.variants.items()}
    runs_keys = {name: keys.runs_key(key, plan, name, code_of.get(name, {})) for name in plan.methods}
    # Workers have working folders of their own.
    shared = GraphFolder(folder.root.absolute(), folder.name)
    runs, others = _Submission(workers, tasks.Comparison(shared, plan, key, runs_keys, repeat)).gather()
    rows = [row for receipt in runs for row in receipt.facts["rows"]]
    write_runs(folder.table, rows)
    for stamps in (*code_files.values(), *(receipt.files for receipt in (*others, *runs))):
        files |= stamps
    machines = distinct(
        receipt.facts["machine"] for receipt in (*others, *runs) if "machine" in receipt.facts
    )
    return Receipt(files | stamp(folder, [folder.table]), {"machines": machines}, _failure(rows))


def _failure(rows: list[TableRow]) -> str | None:
    failed = [row for row in rows if row["status"] == "failed"]
    if not failed:
        return None
    first, *others = dict.fromkeys(row["method"] for row in failed)
    failure = f"{len(failed)} of {len(rows)} runs, the first ({first}) because: {failed[0]['reason']}"
    if others:
        failure += f"; and runs of {textwrap.shorten(', '.join(others), _LONGEST_LIST, placeholder=' ...')}"
    return failure


def fail_all(folder: GraphFolder, plan: RunPlan, reason: str) -> None:
    """Marks every run of `plan` as failed. Finished tasks keep their files, for when the fault has passed."""
    runs = product(plan.cases, plan.methods)
    write_runs(folder.table, [row for case, method in runs for row in plan.failed_rows(case, method, reason)])


class _Submission:
    """The tasks of one graph whose files are missing."""

    def __init__(self, workers: Workers, comparison: tasks.Comparison) -> None:
        self._workers = workers
        self._comparison = comparison
        self._plan = comparison.plan
        self._problem = workers.submit(tasks.load_problem, comparison, priority=_FIRST)
        memory, notices = workers.call(tasks.describe, self._problem, priority=_FIRST)
        for notice in notices:
            say(f"notice: {self._plan.graph}: {relative_to(comparison.folder.root, notice)}")
        self._resources = workers.admission(memory)
        self._submit = partial(workers.submit, resources=self._resources, priority=_BASIS)

    def gather(self) -> tuple[list[Receipt], list[Receipt]]:
        """The receipts of the runs in the order of the table, and those of the graph's other files."""
        comparison = self._comparison
        plan = self._plan
        runs = {run: self._finished(*run) for run in product(plan.cases, plan.methods)}
        stored = comparison.references.finished()
        groups = self._submit_references(
            comparison.references.path if stored else _nearest(comparison.references)
        )
        timed = comparison.set_up.finished() or self._submit(
            tasks.store_set_up, self._problem, priority=_FIRST
        )
        set_up = self._workers.submit(tasks.read_set_up, self._problem, timed, priority=_FIRST)
        pending: dict[Future, CaseAndMethod] = {}
        for (group, references), method in product(groups, plan.methods):
            if cases := [case for case in group if not runs[case, method]]:
                pending.update(self._submit_runs(method, cases, references, set_up))
        picture = comparison.point_source.finished() or self._submit(tasks.store_point_source, self._problem)
        if not stored:
            parts = dict.fromkeys(references for _, references in groups)
            stored = self._workers.call(tasks.store_references, self._problem, *parts, priority=_FIRST)
        if isinstance(timed, Future):
            timed = self._workers.result(timed)
        progress = Progress()
        for left, (future, result) in enumerate(self._workers.completed(pending), start=1 - len(pending)):
            if isinstance(result, BaseException):
                reason = reason_for(result, comparison.folder.root)
                result = Receipt(facts={"rows": plan.failed_rows(*pending[future], reason)})
            runs[pending[future]] = result
            progress.update(f"{plan.graph}: {len(runs) + left} of {len(runs)} tasks done")
        picture = self._optional(picture, comparison.point_source, "its picture")
        return list(filter(None, runs.values())), [stored, timed, picture]

    def _finished(self, case: StudyCase, method: str) -> Receipt | None:
        """A stored run stands under any time limit that it has kept."""
        receipt = self._comparison.runs(case, method).finished()
        if not receipt:
            return None
        longest = max(row["seconds"] - row["setup_seconds"] for row in receipt.facts["rows"])
        if longest > self._plan.time_limit:
            return None
        return receipt

    def _submit_references(self, stored: Path | None) -> list[tuple[Sequence[StudyCase], Future]]:
        """Each group of cases with its references."""
        find = partial(self._submit, tasks.find_references, self._problem, priority=_FIRST)
        groups = _split(self._plan.cases, _MOST_CASES_PER_GROUP)
        if facts_of(self._comparison.folder, "component")["n"] > MOST_NODES_FOR_DENSE:
            return [(group, find(group, stored)) for group in groups]
        # One dense decomposition serves all cases.
        references = find(self._plan.cases, stored)
        return [(group, references) for group in groups]

    def _submit_runs(
        self, method: str, cases: list[StudyCase], references: Future, set_up: Future
    ) -> Iterator[tuple[Future, CaseAndMethod]]:
        # Dask learns how long tasks take by the first word of their keys.
        word = re.sub(r"\W", "_", method, flags=re.ASCII)
        token = uuid.uuid4().hex
        variant = self._plan.variants.get(method)
        # An analyst's code is told alpha and t, and so it runs for each case.
        is_code = variant and variant.method.file
        bases = None
        if len(cases) > 1 and not is_code and not depends_on_case(method):
            key = f"bases_{word}-{token}"
            bases = self._submit(tasks.build_bases, self._problem, method, cases, references, key=key)
        futures = self._workers.map(
            tasks.run_case,
            cases,
            key=[f"run_{word}-{token}-{index}" for index in range(len(cases))],
            resources=self._resources,
            priority=_RUN if bases else _BASIS,
            problem=self._problem,
            method=method,
            references=references,
            set_up=set_up,
            bases=bases,
        )
        yield from ((future, (case, method)) for future, case in zip(futures, cases, strict=True))

    def _optional(self, outcome: Receipt | Future, task: StoredTask, what: str) -> Receipt:
        """The runs are worth having without it."""
        if isinstance(outcome, Receipt):
            return outcome
        [(_, result)] = self._workers.completed([outcome])
        if isinstance(result, Receipt):
            return result
        say(
            f"notice: {self._plan.graph}: the report will lack {what}: {reason_for(result, task.folder.root)}"
        )
        remove_file(task.path)
        return Receipt()


def _nearest(task: StoredTask) -> Path | None:
    receipt = task.nearest()
    return task.file_of(receipt) if receipt else None


def _split(cases: Sequence[StudyCase], most: int) -> list[Sequence[StudyCase]]:
    size = math.ceil(len(cases) / math.ceil(len(cases) / most))
    return [cases[first : first + size] for first in range(0, len(cases), size)]
