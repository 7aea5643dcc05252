"""Reads every graph's file, once, before any numerics start. So a study is stopped once by open questions."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

from fracpipe.errors import AmbiguousInputError
from fracpipe.graph.examples import example_graph
from fracpipe.graph.graph import Graph
from fracpipe.readers.reading import read_graph
from fracpipe.spelling import respelled
from fracpipe.study import keys
from fracpipe.study.cluster.client import Workers
from fracpipe.study.config.model import Download, GraphEntry, Reading, Source, Study
from fracpipe.study.config.plan import is_fetched_alone
from fracpipe.study.failures import ClusterError, reason_for, relative_to
from fracpipe.study.progress import say
from fracpipe.study.stages.batches import in_batches, or_failure
from fracpipe.study.stages.fetching import fetch, source_of
from fracpipe.study.stages.memory import reading_bytes
from fracpipe.study.stages.notices import collected_notices
from fracpipe.study.storage import graph_store
from fracpipe.study.storage.files import sha256_if_readable
from fracpipe.study.storage.layout import GraphFolder, Layout
from fracpipe.study.storage.receipts import Receipt, Stamps, kept_receipt, read_receipt, stamp, write_receipt


@dataclass(frozen=True)
class _GraphFile:
    folder: GraphFolder
    reading: Reading
    key: str


def read_graphs(study: Study, workers: Workers, *, repeat: bool = False) -> Receipt:
    """Leaves each graph in `graph.h5`, or the reason why not in its own receipt.

    Raises an AmbiguousInputError that lists every graph whose file leaves a question open.
    """
    # Workers have working folders of their own.
    layout = Layout(Path(study.results).absolute())
    folders = {entry.name: layout.graph(entry.name) for entry in study.graphs}
    files: Stamps = {}
    receipts, unread, needs = {}, {}, {}
    for entry in study.graphs:
        folder = folders[entry.name]
        fetched = or_failure(folder, "read", _fetched, study, entry, folder)
        files |= {} if is_fetched_alone(study, entry) else fetched.files
        key = keys.graph_key(entry, fetched)
        if fetched.failure:
            receipts[folder] = _stored(folder, Receipt(failure=fetched.failure))
        elif not repeat and (kept := kept_receipt(folder, "read", key)):
            receipts[folder] = kept
        else:
            reading = Reading(**entry.model_dump(include=set(Reading.model_fields)))
            unread[folder] = _GraphFile(folder, reading, key)
            needs[folder] = reading_bytes(folder.input / fetched.facts["file"])
    if unread and not workers.call(layout.root.is_dir):
        raise ClusterError("a Dask worker cannot see the results folder, which must be on a shared disk")
    for folder, receipt in in_batches(workers, _read, unread, needs, stage="read"):
        if isinstance(receipt, BaseException):
            receipt = Receipt(failure=reason_for(receipt, layout.root))
        receipts[folder] = _stored(folder, receipt)
        # `compute` has the notices in its table, and the end of the run names those.
        for notice in () if study.compute else receipt.facts.get("notices", ()):
            say(f"notice: {folder.name}: {notice}")
    _refuse_open_questions({name: receipts[folder] for name, folder in folders.items()})
    for receipt in receipts.values():
        files |= receipt.files
    failed = sum(bool(receipt.failure) for receipt in receipts.values())
    facts = {name: receipts[folder].digest() for name, folder in folders.items()}
    return Receipt(files, facts, f"{failed} of {len(receipts)} graphs" if failed else None)


def fetched_graph(folder: GraphFolder, reading: Reading) -> Graph:
    source = source_of(folder)
    if source["kind"] != "example":
        nodes = folder.nodes / source["nodes"] if "nodes" in source else None
        return read_graph(folder.input / source["file"], nodes=nodes, **reading.model_dump())
    # An example's edges all weigh 1, so `directed` is the one option that can change it.
    graph = example_graph(source["source"])
    edges = graph.adjacency.maximum(graph.adjacency.T) if reading.directed is False else graph.adjacency
    return Graph(edges, graph.labels, directed=reading.directed, coordinates=graph.coordinates)


def _fetched(study: Study, entry: GraphEntry, folder: GraphFolder) -> Receipt:
    """A cohort's local files are copied here, since a job for each would cost more than its graph does."""
    if is_fetched_alone(study, entry):
        return read_receipt(folder, "fetch") or Receipt(failure="fetch: it left no receipt")
    source = Source(**entry.model_dump(include=set(Source.model_fields)))
    key = keys.copy_key(source)
    originals = {"nodes_sha256": entry.nodes}
    # The key has the checksum of a stack's matrix.
    if not (entry.example or entry.matrix):
        originals["sha256"] = entry.path
    kept = kept_receipt(folder, "copy", key)
    if kept and all(kept.facts.get(fact) == sha256_if_readable(path) for fact, path in originals.items()):
        return kept
    receipt = replace(fetch(folder, source, mirror=None, settings=Download()), key=key)
    write_receipt(folder, "copy", receipt)
    return receipt


def _read(file: _GraphFile) -> Receipt:
    return or_failure(file.folder, "read", _store_graph, file)


def _store_graph(file: _GraphFile) -> Receipt:
    folder = file.folder
    try:
        with collected_notices() as notices:
            graph = fetched_graph(folder, file.reading)
    except AmbiguousInputError as error:
        questions = respelled(str(error).replace(f"{folder.input}/", ""), _as_setting)
        return Receipt(facts={"is_ambiguous": True}, failure=questions)
    originals = [*folder.input.glob("*"), *folder.nodes.glob("*")]
    graph_store.write_graph(folder.whole_graph, graph, originals=originals)
    plain = [relative_to(folder.root, notice) for notice in notices]
    facts = {"n": len(graph), "nnz": graph.adjacency.nnz, "notices": plain}
    return Receipt(stamp(folder, [folder.whole_graph]), facts, key=file.key)


def _as_setting(name: str, value: object) -> str:
    """JSON is also YAML."""
    return f"`{name}: {json.dumps(value, ensure_ascii=False)}`"


def _stored(folder: GraphFolder, receipt: Receipt) -> Receipt:
    write_receipt(folder, "read", receipt)
    return receipt


def _refuse_open_questions(receipts: dict[str, Receipt]) -> None:
    questions = {
        name: receipt.failure for name, receipt in receipts.items() if "is_ambiguous" in receipt.facts
    }
    if questions:
        listed = "".join(f"\n{name}: {question}" for name, question in questions.items()).replace(
            "\n", "\n  "
        )
        raise AmbiguousInputError(
            f"the files of {len(questions)} of {len(receipts)} graphs can be read in more than one way, so "
            f"nothing was computed. Give these options in their entries under graphs:{listed}"
        )
