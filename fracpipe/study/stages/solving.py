"""Hands one graph's runs to Dask, and gathers their rows."""

import re
import uuid
from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial
from itertools import product

from distributed import Client, Future

from fracpipe.experiment import depends_on_case
from fracpipe.study.cluster.client import admission, completed, connect, result_of
from fracpipe.study.cluster.workers import workers
from fracpipe.study.config.model import Dask, StudyCase
from fracpipe.study.config.plan import RunPlan
from fracpipe.study.failures import reason_for
from fracpipe.study.progress import Progress, say
from fracpipe.study.stages import tasks
from fracpipe.study.stages.own_methods import keep_rule_file
from fracpipe.study.stages.starts import keep_start_file, start_key
from fracpipe.study.stages.tables import write_runs
from fracpipe.study.storage.fencing import Fenced
from fracpipe.study.storage.files import remove_others
from fracpipe.study.storage.layout import GraphFolder, Layout
from fracpipe.study.storage.receipts import Receipt, checksums, fingerprint, read_receipt, stamp

CaseAndMethod = tuple[StudyCase, str]

# Runs go before new bases, so that a basis is freed soon after it is built.
_FIRST, _RUN, _BASIS = 2, 1, 0


def solve(folder: GraphFolder, plan: RunPlan, *, code: str, dask: Dask, cores: int, memory: float) -> Receipt:
    """The runs of `plan` that are not stored yet.

    Without an address, it starts workers of its own with `cores` and `memory`.
    """
    files = keep_start_file(folder, plan.start)
    prepared = (read_receipt(folder, stage) or Receipt() for stage in ("component", "spectrum"))
    inputs = [checksums(receipt.files) for receipt in prepared]
    # Workers have working folders of their own.
    shared = GraphFolder(folder.root.absolute(), folder.name)
    key, rules = fingerprint(code, inputs, start_key(plan.start, files)), {}
    for method in plan.own_methods:
        files |= (copied := keep_rule_file(folder, method))
        rules[method.name] = checksums(copied)
    comparison = tasks.Comparison(shared, plan, key, rules)
    wanted = {run: comparison.runs(*run) for run in product(plan.cases, plan.methods)}
    remove_others(shared.iterates, (task.path for task in wanted.values()))
    runs = {run: receipt for run, task in wanted.items() if (receipt := task.finished())}
    own_workers = workers(dask, cores=cores, memory=memory, logs=Layout(folder.root).logs)
    with nullcontext(dask) if dask.address else own_workers as settings, connect(settings) as client:
        others = _run_missing(client, comparison, runs, patience=settings.wait)
    rows = [row for run in wanted for row in runs[run].facts["rows"]]
    write_runs(folder.table, rows)
    files |= stamp(folder, [folder.table])
    seconds = 0.0
    for receipt in (*others, *runs.values()):
        files |= receipt.files
        seconds += receipt.facts.get("solver_seconds", 0)
    reasons = [f"({row['method']}) because: {row['reason']}" for row in rows if row["status"] == "failed"]
    failure = f"{len(reasons)} of {len(rows)} runs, the first {reasons[0]}" if reasons else None
    return Receipt(files, {"solver_seconds": seconds}, failure)


def fail_all(folder: GraphFolder, plan: RunPlan, reason: str) -> None:
    """Marks every run of `plan` as failed. Finished tasks keep their files, for when the fault has passed."""
    runs = product(plan.cases, plan.methods)
    write_runs(folder.table, [row for case, method in runs for row in plan.failed_rows(case, method, reason)])


def _run_missing(
    client: Client, comparison: tasks.Comparison, runs: dict[CaseAndMethod, Receipt], *, patience: float
) -> list[Receipt]:
    """Completes `runs`, and returns the receipts of the graph's other tasks."""
    plan, root = comparison.plan, comparison.folder.root
    submit = partial(client.submit, pure=False, priority=_FIRST)
    problem = submit(tasks.load_problem, comparison)
    resources = admission(client, result_of(client, submit(tasks.memory_needed, problem), patience=patience))
    problem = submit(Fenced(tasks.add_references), problem, resources=resources)
    pending: dict[Future, CaseAndMethod] = {}
    for method in plan.methods:
        if cases := [case for case in plan.cases if (case, method) not in runs]:
            pending.update(_submit_runs(client, problem, plan, method, cases, resources))
    extras = {
        submit(Fenced(task), problem, resources=resources, priority=_BASIS): what
        for task, what in (
            (tasks.store_point_source, "its picture"),
            (tasks.store_default_runs, "the default solver"),
        )
    }
    others = [result_of(client, submit(tasks.references_receipt, problem), patience=patience) or Receipt()]
    progress, count = Progress(), len(plan.cases) * len(plan.methods)
    for future, result in completed(client, [*pending, *extras], patience=patience):
        if future in extras and isinstance(result, BaseException):
            say(f"notice: {plan.graph}: the report will lack {extras[future]}: {reason_for(result, root)}")
        elif future in extras:
            others.append(result)
        else:
            if isinstance(result, BaseException):
                result = Receipt(facts={"rows": plan.failed_rows(*pending[future], reason_for(result, root))})
            runs[pending[future]] = result
            progress.update(f"{plan.graph}: {len(runs)} of {count} tasks done")
    return others


def _submit_runs(
    client: Client,
    problem: Future,
    plan: RunPlan,
    method: str,
    cases: list[StudyCase],
    resources: dict[str, float] | None,
) -> Iterator[tuple[Future, CaseAndMethod]]:
    # Dask learns how long tasks take by the first word of their keys.
    word, token = re.sub(r"\W", "_", method, flags=re.ASCII), uuid.uuid4().hex
    bases, own = None, plan.own_method(method)
    # A rule is told alpha and t, and so needs a basis for each case.
    if not (own.rule if own else depends_on_case(method)):
        key = f"bases_{word}-{token}"
        bases = client.submit(
            Fenced(tasks.build_bases), problem, method, cases, key=key, resources=resources, priority=_BASIS
        )
    futures = client.map(
        Fenced(tasks.run_case),
        cases,
        key=[f"run_{word}-{token}-{index}" for index in range(len(cases))],
        resources=resources,
        priority=_RUN if bases else _BASIS,
        problem=problem,
        method=method,
        bases=bases,
    )
    yield from ((future, (case, method)) for future, case in zip(futures, cases, strict=True))
