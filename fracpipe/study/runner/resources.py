"""What a job asks a batch system for, from its graph's size. Each retry doubles memory and time."""

import math
from dataclasses import dataclass
from pathlib import Path

from fracpipe.experiment import MOST_NODES_FOR_DENSE
from fracpipe.study.config.model import GraphEntry, Study
from fracpipe.study.config.plan import RunPlan
from fracpipe.study.storage.layout import GraphFolder, Layout
from fracpipe.study.storage.receipts import facts_of

_PROCESS_MB = 400
_LEAST_MINUTES = 10
_MOST_THREADS = 8
_COMPUTE_WORKER_MB = 1000
_COMPUTE_MINUTES = 60
# Generous: a batch system kills a job that asked for too little.
_MEMORY_PER_FILE_BYTE = 60
_BYTES_PER_ENTRY = 1500
_BYTES_PER_DENSE_ENTRY = 80
_ENTRIES_PER_MINUTE = 200_000
_ENTRY_STEPS_PER_MINUTE = 300_000_000
_ENTRY_STEPS_PER_THREAD = 100_000_000


@dataclass(frozen=True)
class JobResources:
    mem_mb: int
    runtime: int
    threads: int = 1


def request(stage: str, folder: GraphFolder, plan: RunPlan, *, attempt: int = 1) -> JobResources:
    """Sizes come from earlier stages' receipts. Until those exist, the answer is the least request."""
    component = facts_of(folder, "component")
    entries = component.get("n", 0) + component.get("nnz", 0)
    threads = 1
    if stage == "component":
        size = facts_of(folder, "fetch").get("bytes", 0)
        memory, minutes = size * _MEMORY_PER_FILE_BYTE, size / _ENTRIES_PER_MINUTE / 100
    elif stage == "spectrum":
        memory, minutes = entries * _BYTES_PER_ENTRY, entries / _ENTRIES_PER_MINUTE
    else:
        tasks = len(plan.cases) * len(plan.methods)
        # The small matrices cost as much as a graph of max_steps² entries.
        work = tasks * len(plan.desingularizations) * plan.max_steps * (entries + plan.max_steps**2)
        threads = min(_MOST_THREADS, tasks, math.ceil(work / _ENTRY_STEPS_PER_THREAD))
        # A worker holds a basis and the iterates of each desingularization, and the file that it builds.
        vectors = 4 * len(plan.desingularizations) * plan.max_steps + len(plan.cases)
        each = _PROCESS_MB * 1e6 + entries * _BYTES_PER_ENTRY + 8 * component.get("n", 0) * vectors
        dense_reference = _BYTES_PER_DENSE_ENTRY * min(component.get("n", 0), MOST_NODES_FOR_DENSE) ** 2
        memory, minutes = threads * each + dense_reference, work / _ENTRY_STEPS_PER_MINUTE
    growth = 2 ** (attempt - 1)
    return JobResources(
        mem_mb=math.ceil(growth * (2 * _PROCESS_MB + memory / 1e6)),
        runtime=math.ceil(growth * (_LEAST_MINUTES + minutes)),
        threads=threads,
    )


def compute_request(study: Study, layout: Layout, *, threads: int, attempt: int) -> JobResources:
    """The time is a guess. A job that runs out of it keeps its finished tasks, and its retry goes on."""
    sizes = [_file_size(graph, layout) for graph in study.graphs]
    memory = threads * (_COMPUTE_WORKER_MB + max(sizes) * _MEMORY_PER_FILE_BYTE / 1e6)
    minutes = _COMPUTE_MINUTES + sum(sizes) / _ENTRIES_PER_MINUTE / 10 / threads
    growth = 2 ** (attempt - 1)
    return JobResources(math.ceil(growth * (_PROCESS_MB + memory)), math.ceil(growth * minutes), threads)


def _file_size(graph: GraphEntry, layout: Layout) -> int:
    if graph.path and not graph.matrix and Path(graph.path).is_file():
        return Path(graph.path).stat().st_size
    return facts_of(layout.graph(graph.name), "fetch").get("bytes", 0)
