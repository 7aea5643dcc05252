"""Hands every graph's quantities to Dask: small graphs in batches, and many starts in shares.

It is one Snakemake job, since a job for each graph would cost a hundred times what a small graph does.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path

from distributed import Client, Future

from fracpipe.errors import FracpipeError
from fracpipe.readers.subjects import GraphNames, Observed, read_cohort
from fracpipe.study.cluster.client import admission, completed, connect, result_of
from fracpipe.study.cluster.workers import workers
from fracpipe.study.config.model import Dask, Download, GraphEntry, Reading, Source, Study
from fracpipe.study.config.plan import TableRow, calls_of, is_fetched_alone
from fracpipe.study.failures import ClusterError, reason_for
from fracpipe.study.progress import Progress
from fracpipe.study.stages.compute_tasks import (
    ENTRIES_IN_MEMORY,
    GraphProgress,
    GraphWork,
    Share,
    run_batch,
    run_share,
)
from fracpipe.study.stages.fetching import fetch
from fracpipe.study.stages.starts import keep_argument_files, keep_start_file, start_key
from fracpipe.study.storage.fencing import Fenced
from fracpipe.study.storage.files import remove_others, sha256_if_readable
from fracpipe.study.storage.layout import GraphFolder, Layout
from fracpipe.study.storage.receipts import (
    Receipt,
    Stamps,
    StoredTask,
    checksums,
    fingerprint,
    portable,
    read_receipt,
)

_MOST_GRAPHS_PER_BATCH = 32
_FEWEST_BATCHES = 64
_MOST_BYTES_PER_BATCH = 2**22
_MEMORY_PER_FILE_BYTE = 60


def compute(study: Study, *, code: str, dask: Dask, cores: int, memory: float) -> Receipt:
    """All of `study.compute` that is not stored yet. Its receipt has a row for each graph and quantity."""
    # Workers have working folders of their own.
    layout = Layout(Path(study.results).absolute())
    arguments = keep_argument_files(layout, study)
    files: Stamps = {name: stamp for stamps in arguments.values() for name, stamp in stamps.items()}
    names = GraphNames(entry.name for entry in study.graphs)
    observed = {
        quantity: read_cohort(layout.argument_file(quantity, "observed", own.observed.file), names).by_graph
        for quantity, own in study.compute.items()
        if own.observed
    }
    works, sizes, outcomes = {}, {}, {}
    for entry in study.graphs:
        folder = layout.graph(entry.name)
        try:
            fetched = _fetched(study, entry, folder, code)
            start = keep_start_file(folder, study.start_of(entry))
        except (FracpipeError, OSError) as error:
            outcomes[folder] = GraphProgress(Receipt(failure=reason_for(error, layout.root)))
            continue
        files |= fetched.files | start
        sizes[folder] = fetched.facts["bytes"]
        inputs = [code, *map(fetched.facts.get, ("file", "kind", "sha256", "nodes_sha256"))]
        own = {quantity: by_graph.get(entry.name) for quantity, by_graph in observed.items()}
        works[folder] = _work(study, entry, folder, inputs, start, arguments, own)
    own_workers = workers(dask, cores=cores, memory=memory, logs=layout.logs)
    with nullcontext(dask) if dask.address else own_workers as settings, connect(settings) as client:
        if not result_of(client, client.submit(layout.root.is_dir, pure=False), patience=settings.wait):
            raise ClusterError("a Dask worker cannot see the results folder, which must be on a shared disk")
        outcomes |= _run_batches(client, list(works.values()), sizes, patience=settings.wait)
        _run_shares(client, outcomes, sizes, patience=settings.wait)
    rows = []
    for entry in study.graphs:
        folder = layout.graph(entry.name)
        outcome = outcomes[folder]
        for receipt in (
            outcome.graph,
            *(receipt for shares in outcome.shares.values() for receipt in shares),
        ):
            files |= receipt.files
        rows += [{"graph": entry.name, **_row(quantity, outcome)} for quantity in study.compute]
        if not outcome.graph.failure:
            wanted = [(name, k) for name, shares in outcome.shares.items() for k in range(len(shares))]
            remove_others(folder.computed, (folder.computed_file(*share) for share in wanted))
    failed = {row["graph"] for row in rows if row["status"] == "failed"}
    return Receipt(files, {"rows": rows}, f"{len(failed)} of {len(study.graphs)} graphs" if failed else None)


def memory_needed(file_bytes: int) -> int:
    """For one task: a generous allowance for its graph and factors, and two blocks of results."""
    return file_bytes * _MEMORY_PER_FILE_BYTE + 2 * 8 * ENTRIES_IN_MEMORY


def _fetched(study: Study, entry: GraphEntry, folder: GraphFolder, code: str) -> Receipt:
    if is_fetched_alone(study, entry):
        receipt = read_receipt(folder, "fetch") or Receipt(failure="fetch: it left no receipt")
        if receipt.failure:
            raise FracpipeError(receipt.failure)
        return receipt
    source = Source(**entry.model_dump(include=set(Source.model_fields)))
    task = StoredTask(folder, "compute", folder.source, fingerprint(code, portable(source)))
    finished = task.finished()
    # The key has the checksum of a stack's matrix.
    originals = {"nodes_sha256": entry.nodes} | (
        {} if entry.example or entry.matrix else {"sha256": entry.path}
    )
    if finished and all(
        finished.facts.get(fact) == sha256_if_readable(path) for fact, path in originals.items()
    ):
        return finished
    receipt = fetch(folder, source, mirror=None, settings=Download())
    return task.finish(*(folder.root / name for name in receipt.files), **receipt.facts)


def _work(
    study: Study,
    entry: GraphEntry,
    folder: GraphFolder,
    inputs: list[str | None],
    copied: Stamps,
    arguments: dict[str, Stamps],
    observed: dict[str, Observed | None],
) -> GraphWork:
    reading, start = Reading(**entry.model_dump(include=set(Reading.model_fields))), study.start_of(entry)
    # The notice about dropped loops is kept with the graph, and depends on the Laplacian.
    graph_key = fingerprint(inputs, reading, study.laplacian)
    file_keys = {
        quantity: fingerprint(list(stamps), checksums(stamps)) for quantity, stamps in arguments.items()
    }
    # A fit depends on its own subject's part of the table alone.
    file_keys |= {quantity: fingerprint(own) for quantity, own in observed.items()}
    keys = graph_key, start_key(start, copied), file_keys
    return GraphWork(folder, reading, start, study.laplacian, calls_of(study, entry), *keys, observed)


def _run_batches(
    client: Client, works: list[GraphWork], sizes: dict[GraphFolder, int], *, patience: float
) -> dict[GraphFolder, GraphProgress]:
    outcomes: dict[GraphFolder, GraphProgress] = {}
    batches, progress = list(_batches(works, sizes)), Progress()
    while batches:
        pending = {}
        for batch in batches:
            resources = admission(client, memory_needed(sizes[batch[0].folder]))
            pending[client.submit(Fenced(run_batch), batch, pure=False, resources=resources)] = batch
        batches = []
        for future, result in completed(client, pending, patience=patience):
            batch = pending[future]
            if not isinstance(result, BaseException):
                outcomes.update(zip((work.folder for work in batch), result, strict=True))
            elif len(batch) > 1:
                # One of them killed its workers. Alone, each of the others is spared.
                batches += [[work] for work in batch]
            else:
                folder = batch[0].folder
                outcomes[folder] = GraphProgress(Receipt(failure=reason_for(result, folder.root)))
            progress.update(f"compute: {len(outcomes)} of {len(works)} graphs done")
    return outcomes


def _batches(works: Sequence[GraphWork], sizes: dict[GraphFolder, int]) -> Iterator[list[GraphWork]]:
    """The largest first, so that the workers finish together."""
    ordered = sorted(works, key=lambda work: -sizes[work.folder])
    most = min(_MOST_GRAPHS_PER_BATCH, math.ceil(len(works) / _FEWEST_BATCHES))
    while ordered:
        count = max(1, min(most, _MOST_BYTES_PER_BATCH // (sizes[ordered[0].folder] + 1)))
        yield ordered[:count]
        ordered = ordered[count:]


def _run_shares(
    client: Client,
    outcomes: dict[GraphFolder, GraphProgress],
    sizes: dict[GraphFolder, int],
    *,
    patience: float,
) -> None:
    pending: dict[Future, Share] = {}
    progress = Progress()
    for folder, outcome in outcomes.items():
        if outcome.remaining:
            resources = admission(client, memory_needed(sizes[folder]))
            futures = client.map(Fenced(run_share), outcome.remaining, pure=False, resources=resources)
            pending.update(zip(futures, outcome.remaining, strict=True))
    for done, (future, result) in enumerate(completed(client, pending, patience=patience), start=1):
        share = pending[future]
        if isinstance(result, BaseException):
            result = Receipt(failure=reason_for(result, share.work.folder.root))
        outcomes[share.work.folder].shares.setdefault(share.call.quantity, []).append(result)
        progress.update(f"compute: {done} of {len(pending)} shares of starts done")


def _row(quantity: str, outcome: GraphProgress) -> TableRow:
    graph, shares = outcome.graph, outcome.shares.get(quantity, [])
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
