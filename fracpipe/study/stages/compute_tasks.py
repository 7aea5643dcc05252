"""`compute` on Dask's workers. They write the files themselves; only receipts travel back."""

import json
import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracpipe.graph.graph import Graph
from fracpipe.options import LaplacianKind
from fracpipe.readers.cohort_values import Observed
from fracpipe.readers.start import read_values
from fracpipe.solver.solver import Solver
from fracpipe.study import keys
from fracpipe.study.config.model import Start
from fracpipe.study.config.plan import Call
from fracpipe.study.stages.batches import or_failure
from fracpipe.study.stages.evaluating import evaluate
from fracpipe.study.stages.fitting import fit_subjects
from fracpipe.study.stages.starts import start_vector
from fracpipe.study.storage import computed_store, fit_store, graph_store
from fracpipe.study.storage.layout import GraphFolder, Layout
from fracpipe.study.storage.receipts import Receipt
from fracpipe.study.storage.stored_task import StoredTask

# A share of starts is long enough to repay its Solver's set-up, and short enough to lose in a kill.
# It depends on the graph alone, so that other cases or workers find the same files.
ENTRIES_PER_SHARE = 2**24
FEWEST_STARTS_PER_SHARE = 128
ENTRIES_IN_MEMORY = 2**24


@dataclass(frozen=True)
class GraphWork:
    """What to compute on a graph with `n` nodes.

    `task_keys` has a key for each quantity, and `observed` those of the graph's subjects for each fit.
    """

    folder: GraphFolder
    n: int
    start: Start
    laplacian: LaplacianKind
    calls: list[Call]
    task_keys: dict[str, str]
    observed: dict[str, dict[str, Observed]]
    repeat: bool


@dataclass(frozen=True)
class Share:
    """One call for some of its starts, given as labels or as rows; or the whole of a call that has none."""

    work: GraphWork
    call: Call
    number: int
    starts: Sequence[str] | range | None

    @property
    def task(self) -> StoredTask:
        folder = self.work.folder
        path = folder.computed_file(self.call.quantity, self.number)
        key = keys.share_key(self.work.task_keys[self.call.quantity], self.starts)
        return StoredTask(folder, "compute", path, key, self.call.grid, self.work.repeat)


@dataclass(frozen=True)
class GraphProgress:
    """The receipts of each quantity's shares, and the shares that remain."""

    shares: dict[str, list[Receipt]] = field(default_factory=dict)
    remaining: list[Share] = field(default_factory=list)


def run_graph(work: GraphWork) -> GraphProgress:
    """Computes all on a graph that needs no splitting."""
    opened = _OpenGraph(work)
    progress = GraphProgress()
    for call in work.calls:
        shares = _shares(work, call)
        if len(shares) > 1:
            progress.remaining.extend(shares)
        else:
            progress.shares[call.quantity] = [or_failure(work.folder, "compute", opened.compute, *shares)]
    return progress


def run_share(share: Share) -> Receipt:
    return or_failure(share.work.folder, "compute", _OpenGraph(share.work).compute, share)


def _shares(work: GraphWork, call: Call) -> list[Share]:
    # Each share travels to a worker, and need not carry the labels of all the others.
    bare = replace(work, calls=[]), replace(call, starts=None)
    if call.starts is None:
        return [Share(*bare, 0, None)]
    starts = range(work.n) if call.starts == "all" else call.starts
    size = max(FEWEST_STARTS_PER_SHARE, ENTRIES_PER_SHARE // work.n)
    return [Share(*bare, k, starts[k * size : (k + 1) * size]) for k in range(math.ceil(len(starts) / size))]


class _OpenGraph:
    """A task's graph and its one Solver, made only if something is missing."""

    def __init__(self, work: GraphWork) -> None:
        self._work, self._folder = work, work.folder

    def compute(self, share: Share) -> Receipt:
        task, call = share.task, share.call
        if finished := task.finished():
            return finished
        labels, blocks = self._labels(share.starts), self._blocks(share)
        described = {"laplacian": self._work.laplacian, "arguments": json.dumps(call.arguments)}
        if call.quantity in self._work.observed:
            return self._fit(task, call, described)
        call = replace(call, arguments=call.arguments | self._values_in_files(call))
        before = task.nearest()
        notices, errors, converged = [], [], True
        with ExitStack() as files:
            new = files.enter_context(
                computed_store.writing(task.path, call.grid, labels, described, large=len(blocks) > 1)
            )
            old = before and files.enter_context(computed_store.reading(task.file_of(before)))
            for block in blocks:
                arrays, warned = evaluate(
                    self.solver,
                    call,
                    u0=self.u0 if call.start_parameter else None,
                    starts=labels and labels[block],
                    known=(old.grid, old.read(*old.at_starts(block))) if old else None,
                )
                new.write(arrays, block)
                notices += warned
                errors.append(np.max(arrays.get("error_bound", arrays.get("error", np.nan))))
                converged &= bool(arrays["converged"].all())
        notices = [] if converged else (notices + (before.facts["notices"] if before else []))[:1]
        return task.finish(error=float(np.max(errors)), converged=converged, notices=notices)

    def _fit(self, task: StoredTask, call: Call, described: dict[str, str]) -> Receipt:
        observed, u0 = self._work.observed[call.quantity], self.u0 if call.start_parameter else None
        found = fit_subjects(self.solver, self.graph, call, observed, u0)
        fit_store.write_fits(task.path, found.fits, found.evidence, described)
        return task.finish(
            error=math.nan, converged=not found.misses, notices=found.misses, unmatched=found.unmatched
        )

    @cached_property
    def graph(self) -> Graph:
        return graph_store.read_graph(self._folder.whole_graph)

    @cached_property
    def solver(self) -> Solver:
        return Solver(self.graph, laplacian=self._work.laplacian)

    @cached_property
    def u0(self) -> NDArray[np.float64]:
        return start_vector(self._folder, self._work.start, self.graph, whole=self.graph)

    def _values_in_files(self, call: Call) -> dict[str, Any]:
        layout = Layout(self._folder.root)
        return {
            name: read_values(layout.argument_file(call.quantity, name, path), self.graph, whole=self.graph)
            for name, path in call.files.items()
        }

    def _labels(self, starts: Sequence[str] | range | None) -> list[Any] | None:
        if starts is None:
            return None
        rows = starts if isinstance(starts, range) else map(self.graph.index, starts)
        return [self.graph.labels[row] for row in rows]

    def _blocks(self, share: Share) -> list[slice]:
        """The share's starts, as many at a time as have results that fit in memory."""
        entries = min(len(self.graph), share.call.arguments.get("keep", math.inf))
        size = max(1, ENTRIES_IN_MEMORY // (entries * math.prod(map(len, share.call.grid.values()))))
        return [slice(first, first + size) for first in range(0, len(share.starts or [None]), size)]
