"""What a job does: it calls its rule's stage, and leaves a receipt with its key."""

import time
import traceback
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from fracpipe.errors import AmbiguousInputError
from fracpipe.study import keys
from fracpipe.study.cluster.client import Workers
from fracpipe.study.config.plan import RunPlan
from fracpipe.study.failures import ClusterError, reason_for
from fracpipe.study.keys import Job
from fracpipe.study.progress import say
from fracpipe.study.runner.planning import Plan
from fracpipe.study.stages.computing import compute
from fracpipe.study.stages.fetching import fetch
from fracpipe.study.stages.memory import graph_bytes
from fracpipe.study.stages.notices import collected_notices
from fracpipe.study.stages.preparing import find_component
from fracpipe.study.stages.reading import read_graphs
from fracpipe.study.stages.solving import fail_all, solve
from fracpipe.study.stages.spectrum import find_spectrum
from fracpipe.study.stages.tables import sum_up
from fracpipe.study.storage.fencing import LockLost
from fracpipe.study.storage.files import remove_file
from fracpipe.study.storage.layout import GraphFolder
from fracpipe.study.storage.receipts import Receipt, kept_receipt, read_receipt, stamp, write_receipt
from fracpipe.study.storage.stored_task import StoredTask


def run_job(plan: Plan, job: Job, workers: AbstractContextManager[Workers | None], log: Path) -> None:
    """`workers` is entered only if there is work. Without any, a job of single tasks does them itself."""
    before = [read_receipt(earlier.folder, earlier.rule) or Receipt() for earlier in job.before]
    key = keys.receipt_key(job, (receipt.digest() for receipt in before))
    is_wanted = job.name in plan.due or job.rule in plan.forced
    # Snakemake may also start a job for reasons of its own, such as a file's time.
    receipt = None if is_wanted else kept_receipt(job.folder, job.rule, key)
    if receipt is None:
        began = time.monotonic()
        remove_file(job.folder.receipt(job.rule))
        with workers as ready, collected_notices() as notices:
            stage = _graph_stage if job.graph else _study_stage
            receipt = stage(plan, job, ready, log)
        place = f"{job.folder.name}: " if isinstance(job.folder, GraphFolder) else ""
        for notice in (*notices, *receipt.facts.get("notices", ())):
            say(f"notice: {place}{notice}")
            _note(log, notice)
        _note(log, f"The job took {time.monotonic() - began:.2f} s.")
    write_receipt(job.folder, job.rule, replace(receipt, key=key, flag=plan.flag_keys[job.name]))


def _graph_stage(plan: Plan, job: Job, workers: Workers | None, log: Path) -> Receipt:
    """A failure, here or in the stage before, goes into the receipt, so that the other graphs go on."""
    study, graph = plan.study, job.graph
    assert graph
    # Workers have working folders of their own.
    folder = GraphFolder(plan.layout.root.absolute(), plan.layout.graph(graph.name).name)
    repeat = job.rule in plan.forced
    previous = {"component": "read", "spectrum": "component", "solve": "spectrum"}.get(job.rule)
    earlier = (previous and read_receipt(folder, previous)) or Receipt()
    failure = earlier.failure
    try:
        if job.rule == "fetch":
            return fetch(folder, graph, mirror=study.mirror, settings=study.download)
        if not failure and job.rule == "solve":
            assert workers
            return solve(folder, RunPlan.of(study, graph), workers, repeat=repeat)
        if not failure:
            return _prepare(job.rule, folder, earlier, workers, repeat=repeat)
    # A job that fails outright is retried by Snakemake, on a cluster with more memory.
    except (MemoryError, ClusterError, LockLost):
        raise
    except Exception as error:
        failure = f"{job.rule}: {reason_for(error, folder.root)}"
        _note(log, traceback.format_exc())
    if job.rule == "solve":
        fail_all(folder, RunPlan.of(study, graph), failure)
    return Receipt(failure=failure)


def _prepare(
    rule: str, folder: GraphFolder, earlier: Receipt, workers: Workers | None, *, repeat: bool
) -> Receipt:
    function, path = (
        (find_component, folder.component) if rule == "component" else (find_spectrum, folder.spectrum)
    )
    task = StoredTask(folder, rule, path, keys.prepared_key(rule, earlier), repeat=repeat)
    if receipt := task.finished():
        return receipt
    if not workers:
        return function(task)
    resources = workers.admission(graph_bytes(earlier.facts["n"], earlier.facts["nnz"]))
    # The graph's other tasks wait for it.
    return workers.call(function, task, resources=resources, priority=2)


def _study_stage(plan: Plan, job: Job, workers: Workers | None, _log: Path) -> Receipt:
    # Matplotlib and the archive's libraries are imported only by a run that gets so far.
    match job.rule:
        case "tables":
            return sum_up(plan.study)
        case "report":
            from fracpipe.study.report.page import write_report

            return write_report(plan.layout, mapper=partial(_map_on, workers) if workers else map)
        case "archive":
            from fracpipe.study.archive.writing import write_archive

            write_archive(plan.layout.root, plan.layout.archive, force=True)
            return Receipt(stamp(plan.layout, [plan.layout.archive]))
    assert workers
    if job.rule == "compute":
        return compute(plan.study, workers, repeat="compute" in plan.forced)
    try:
        return read_graphs(plan.study, workers, repeat="read" in plan.forced)
    except AmbiguousInputError as error:
        # The job may run on another machine than the command, which tells of this. Only a refusal has no key.
        refusal = Receipt(failure=str(error), flag=plan.flag_keys["read"])
        write_receipt(plan.layout, "read", refusal)
        raise


def _map_on(workers: Workers, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    futures = [workers.submit(function, item, priority=-place) for place, item in enumerate(items)]
    return list(map(workers.result, futures))


def _note(log: Path, text: str) -> None:
    # On a full disk, the error worth telling is the next one, which names its file.
    with suppress(OSError), log.open("a", encoding="utf-8") as file:
        print(text, file=file)
