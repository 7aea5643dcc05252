"""Hands every graph's quantities to Dask: small graphs in batches, and many starts in shares.

It is one Snakemake job, since a job for each graph would cost a hundred times what a small graph does.
"""

import math
from pathlib import Path

from distributed import Future

from fracpipe.study import keys
from fracpipe.study.cluster.client import Workers
from fracpipe.study.config.model import Start, Study
from fracpipe.study.config.plan import TableRow, calls_of
from fracpipe.study.failures import reason_for
from fracpipe.study.progress import Progress
from fracpipe.study.stages.batches import in_batches, or_failure
from fracpipe.study.stages.compute_tasks import ENTRIES_IN_MEMORY, GraphWork, Share, run_graph, run_share
from fracpipe.study.stages.memory import graph_bytes
from fracpipe.study.stages.observed import read_observed
from fracpipe.study.stages.starts import keep_argument_files, keep_start_file
from fracpipe.study.storage.layout import GraphFolder, Layout
from fracpipe.study.storage.receipts import Receipt, Stamps, read_receipt

_TWO_BLOCKS_OF_RESULTS = 2 * 8 * ENTRIES_IN_MEMORY


def compute(study: Study, workers: Workers, *, repeat: bool = False) -> Receipt:
    """All of `study.compute` that is not stored yet. Its receipt has a row for each graph and quantity."""
    # Workers have working folders of their own.
    layout = Layout(Path(study.results).absolute())
    arguments = keep_argument_files(layout, study)
    files: Stamps = {name: stamp for stamps in arguments.values() for name, stamp in stamps.items()}
    observed = {
        quantity: read_observed(study, layout, layout.argument_file(quantity, "observed", own.observed.file))
        for quantity, own in study.compute.items()
        if own.observed
    }
    graphs, works, needs = {}, {}, {}
    for entry in study.graphs:
        folder = layout.graph(entry.name)
        start = study.start_of(entry)
        graph = read_receipt(folder, "read") or Receipt(failure="read: it left no receipt")
        copied = graph if graph.failure else or_failure(folder, "compute", _copy_start, folder, start)
        graphs[folder] = copied if copied.failure else graph
        if copied.failure:
            continue
        files |= copied.files
        calls = calls_of(study, entry)
        own = {quantity: by_graph.get(entry.name, {}) for quantity, by_graph in observed.items()}
        task_keys = {
            call.quantity: keys.quantity_key(
                graph, call, start, copied.files, arguments[call.quantity], own.get(call.quantity)
            )
            for call in calls
        }
        works[folder] = GraphWork(
            folder, graph.facts["n"], start, study.laplacian, calls, task_keys, own, repeat
        )
        needs[folder] = graph_bytes(graph.facts["n"], graph.facts["nnz"])
    shares = _run_all(workers, works, needs)
    rows = []
    for entry in study.graphs:
        folder = layout.graph(entry.name)
        for quantity in study.compute:
            receipts = shares.get(folder, {}).get(quantity, [])
            rows.append({"graph": entry.name, **_row(quantity, graphs[folder], receipts)})
            for receipt in receipts:
                files |= receipt.files
    failed = {row["graph"] for row in rows if row["status"] == "failed"}
    failure = f"{len(failed)} of {len(study.graphs)} graphs" if failed else None
    # The shares end in any order.
    return Receipt(dict(sorted(files.items())), {"rows": rows}, failure)


def _copy_start(folder: GraphFolder, start: Start) -> Receipt:
    return Receipt(keep_start_file(folder, start))


def _run_all(
    workers: Workers, works: dict[GraphFolder, GraphWork], needs: dict[GraphFolder, int]
) -> dict[GraphFolder, dict[str, list[Receipt]]]:
    """For each graph and quantity, the receipts of its shares."""
    receipts: dict[GraphFolder, dict[str, list[Receipt]]] = {}
    pending: dict[Future, Share] = {}
    graphs = in_batches(workers, run_graph, works, needs, stage="compute", extra_bytes=_TWO_BLOCKS_OF_RESULTS)
    for folder, outcome in graphs:
        if isinstance(outcome, BaseException):
            failed = Receipt(failure=reason_for(outcome, folder.root))
            receipts[folder] = {call.quantity: [failed] for call in works[folder].calls}
            continue
        receipts[folder] = outcome.shares
        if outcome.remaining:
            resources = workers.admission(needs[folder] + _TWO_BLOCKS_OF_RESULTS)
            futures = workers.map(run_share, outcome.remaining, resources=resources)
            pending.update(zip(futures, outcome.remaining, strict=True))
    progress = Progress()
    for done, (future, result) in enumerate(workers.completed(pending), start=1):
        share = pending[future]
        if isinstance(result, BaseException):
            result = Receipt(failure=reason_for(result, share.work.folder.root))
        receipts[share.work.folder].setdefault(share.call.quantity, []).append(result)
        progress.update(f"compute: {done} of {len(pending)} shares of starts done")
    return receipts


def _row(quantity: str, graph: Receipt, shares: list[Receipt]) -> TableRow:
    row = {"quantity": quantity, "n": graph.facts.get("n"), "nnz": graph.facts.get("nnz")}
    row["notices"] = "\n".join(
        [
            *graph.facts.get("notices", []),
            *(text for one in shares for text in one.facts.get("unmatched", [])),
        ]
    )
    if failure := next(filter(None, (receipt.failure for receipt in (graph, *shares))), None):
        return row | {"status": "failed", "reason": failure}
    errors = [receipt.facts["error"] for receipt in shares]
    missed = [receipt for receipt in shares if not receipt.facts["converged"]]
    row |= {"files": len(shares), "error": None if any(map(math.isnan, errors)) else max(errors)}
    if not missed:
        return row | {"status": "converged"}
    worst = max(missed, key=lambda receipt: receipt.facts["error"])
    return row | {"status": "not-converged", "reason": "".join(worst.facts["notices"])}
