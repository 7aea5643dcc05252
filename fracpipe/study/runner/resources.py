"""What a job asks a batch system for, from its graph's size. Each retry doubles memory and time."""

import math
from dataclasses import dataclass
from pathlib import Path

from fracpipe.study.config.model import GraphEntry, Study
from fracpipe.study.keys import Job
from fracpipe.study.stages.memory import graph_bytes, reading_bytes
from fracpipe.study.storage.layout import Layout
from fracpipe.study.storage.receipts import facts_of

_MOST_THREADS = 8
_DRAWING_THREADS = 4
_PROCESS_BYTES = 400e6
_LEAST_MINUTES = 10
# Generous: a batch system kills a job that asked for too little.
_BYTES_PER_ENTRY = 1500
_BYTES_PER_DENSE_ENTRY = 80
_COMPUTE_WORKER_BYTES = 600e6
_COMPUTE_MINUTES = 50
_BYTES_READ_PER_MINUTE = 1e9
_ENTRIES_PER_MINUTE = 200_000
_ENTRY_STEPS_PER_MINUTE = 300_000_000
_ENTRY_STEPS_PER_THREAD = 100_000_000


@dataclass(frozen=True)
class JobResources:
    mem_mb: int
    runtime: int


def request(job: Job, study: Study, *, threads: int = 1, attempt: int = 1) -> JobResources:
    """Sizes come from earlier stages' receipts. Until those exist, the answer is the least request."""
    graphs = [job.graph] if job.graph else study.graphs
    needs = [_needs(job.rule, study, graph) for graph in graphs]
    # Each thread is a worker process, which may have the largest graph.
    memory = _PROCESS_BYTES + threads * (_PROCESS_BYTES + max(memory for memory, _ in needs))
    minutes = _LEAST_MINUTES + sum(minutes for _, minutes in needs) / threads
    if job.rule == "compute":
        # A guess. A job that runs out of time keeps its finished tasks, and its retry goes on.
        minutes += _COMPUTE_MINUTES
    growth = 2 ** (attempt - 1)
    return JobResources(mem_mb=math.ceil(growth * memory / 1e6), runtime=math.ceil(growth * minutes))


def useful_threads(job: Job, study: Study) -> int:
    """For a job that starts workers of its own."""
    if job.graph:
        tasks = len(study.cases_of(job.graph)) * len(study.method_names)
        return min(_MOST_THREADS, tasks, math.ceil(_entry_steps(study, job.graph) / _ENTRY_STEPS_PER_THREAD))
    if job.rule == "read":
        return min(_MOST_THREADS, len(study.graphs))
    return _DRAWING_THREADS if job.rule == "report" else _MOST_THREADS


def _needs(rule: str, study: Study, graph: GraphEntry) -> tuple[float, float]:
    """One worker's bytes and minutes for a graph."""
    if rule == "read":
        folder = Layout(Path(study.results)).graph(graph.name)
        fetched = folder.input / facts_of(folder, "fetch").get("file", "")
        file = Path(graph.path) if graph.path and not graph.matrix else fetched
        memory = reading_bytes(file) if file.is_file() else 0
        return memory, memory / _BYTES_READ_PER_MINUTE
    n, nnz = _size(study, graph)
    minutes = (n + nnz) / _ENTRIES_PER_MINUTE
    if rule in ("component", "report"):
        return graph_bytes(n, nnz), minutes
    if rule == "compute":
        return _COMPUTE_WORKER_BYTES + graph_bytes(n, nnz), minutes
    factors = (n + nnz) * _BYTES_PER_ENTRY
    if rule == "spectrum":
        return factors, minutes
    from fracpipe.experiment import MOST_NODES_FOR_DENSE

    # A worker holds a basis and the iterates of each desingularization, and the file that it builds.
    vectors = 4 * len(study.desingularizations) * study.max_steps + len(study.cases_of(graph))
    dense_reference = _BYTES_PER_DENSE_ENTRY * min(n, MOST_NODES_FOR_DENSE) ** 2
    return max(factors + 8 * n * vectors, dense_reference), _entry_steps(
        study, graph
    ) / _ENTRY_STEPS_PER_MINUTE


def _size(study: Study, graph: GraphEntry) -> tuple[int, int]:
    """The nodes and entries of the whole graph, which bound those of its component."""
    facts = facts_of(Layout(Path(study.results)).graph(graph.name), "read")
    return facts.get("n", 0), facts.get("nnz", 0)


def _entry_steps(study: Study, graph: GraphEntry) -> int:
    runs = len(study.cases_of(graph)) * len(study.method_names) * len(study.desingularizations)
    # The small matrices cost as much as a graph of max_steps² entries.
    return runs * study.timings * study.max_steps * (sum(_size(study, graph)) + study.max_steps**2)
