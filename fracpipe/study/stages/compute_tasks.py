"""`compute` on Dask's workers. They write the files themselves; only receipts travel back."""

import json
import math
import traceback
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracpipe.graph.graph import Graph, loops_for
from fracpipe.readers.start import read_values
from fracpipe.readers.subjects import Observed
from fracpipe.solver.arguments import LaplacianKind
from fracpipe.solver.solver import Solver
from fracpipe.study.config.model import Reading, Start
from fracpipe.study.config.plan import Call
from fracpipe.study.failures import reason_for, relative_to
from fracpipe.study.stages.evaluating import evaluate
from fracpipe.study.stages.fitting import fit_subject
from fracpipe.study.stages.notices import collected_notices
from fracpipe.study.stages.preparing import fetched_graph
from fracpipe.study.stages.starts import start_vector
from fracpipe.study.storage import computed_store, fit_store, graph_store
from fracpipe.study.storage.layout import GraphFolder, Layout
from fracpipe.study.storage.receipts import Receipt, StoredTask, fingerprint

# A share of starts is long enough to repay its Solver's set-up, and short enough to lose in a kill.
# It depends on the graph alone, so that other cases or workers find the same files.
_ENTRIES_PER_SHARE = 2**24
_FEWEST_STARTS_PER_SHARE = 128
ENTRIES_IN_MEMORY = 2**24


@dataclass(frozen=True)
class GraphWork:
    """What to compute on a graph.

    The keys are fingerprints: of the graph with the code and the Laplacian, of the start, and of the files
    that each quantity names. `observed` has the graph's own observations for each fit, if there are any.
    """

    folder: GraphFolder
    reading: Reading
    start: Start
    laplacian: LaplacianKind
    calls: list[Call]
    graph_key: str
    start_key: str
    file_keys: dict[str, str]
    observed: dict[str, Observed | None] = field(default_factory=dict)


@dataclass(frozen=True)
class Share:
    """One call for some of its starts, given as labels or as rows; or the whole of a call that has none."""

    work: GraphWork
    call: Call
    number: int
    starts: Sequence[str] | range | None

    @property
    def task(self) -> StoredTask:
        work, call = self.work, self.call
        start = work.start_key if call.start_parameter else None
        files = work.file_keys[call.quantity]
        key = fingerprint(work.graph_key, call.method, call.arguments, files, start, self.starts)
        return StoredTask(work.folder, "compute", work.folder.computed_file(call.quantity, self.number), key)


@dataclass(frozen=True)
class GraphProgress:
    """The receipt of the graph's reading, those of each quantity's shares, and the shares that remain."""

    graph: Receipt
    shares: dict[str, list[Receipt]] = field(default_factory=dict)
    remaining: list[Share] = field(default_factory=list)


def run_batch(batch: Sequence[GraphWork]) -> list[GraphProgress]:
    """Reads each graph, and computes all on it that needs no splitting."""
    return [_run_graph(work) for work in batch]


def run_share(share: Share) -> Receipt:
    return _or_failure(share.work.folder, lambda: _OpenGraph(share.work).compute(share))


def _run_graph(work: GraphWork) -> GraphProgress:
    opened = _OpenGraph(work)
    progress = GraphProgress(_or_failure(work.folder, opened.store))
    for call in [] if progress.graph.failure else work.calls:
        shares = _shares(work, call, progress.graph.facts["n"])
        if len(shares) > 1:
            progress.remaining.extend(shares)
        else:
            progress.shares[call.quantity] = [_or_failure(work.folder, opened.compute, *shares)]
    return progress


def _shares(work: GraphWork, call: Call, n: int) -> list[Share]:
    # Each share travels to a worker, and need not carry the labels of all the others.
    bare = replace(work, calls=[]), replace(call, starts=None)
    if call.starts is None:
        return [Share(*bare, 0, None)]
    starts = range(n) if call.starts == "all" else call.starts
    size = max(_FEWEST_STARTS_PER_SHARE, _ENTRIES_PER_SHARE // n)
    return [Share(*bare, k, starts[k * size : (k + 1) * size]) for k in range(math.ceil(len(starts) / size))]


def _or_failure(folder: GraphFolder, action: Callable[..., Receipt], *arguments: Any) -> Receipt:
    try:
        return action(*arguments)
    except Exception as error:
        with suppress(OSError):
            folder.log("compute").parent.mkdir(parents=True, exist_ok=True)
            folder.log("compute").write_text(traceback.format_exc(), encoding="utf-8")
        return Receipt(failure=reason_for(error, folder.root))


class _OpenGraph:
    """A task's graph and its one Solver, made only if something is missing."""

    def __init__(self, work: GraphWork) -> None:
        self._work, self._folder = work, work.folder

    def store(self) -> Receipt:
        task = StoredTask(self._folder, "compute", self._folder.whole_graph, self._work.graph_key)
        if receipt := task.finished():
            return receipt
        with collected_notices() as notices:
            self.graph = fetched_graph(self._folder, self._work.reading)
            loops_for(self.graph, self._work.laplacian)
        graph_store.write_graph(task.path, self.graph)
        return task.finish(n=len(self.graph), nnz=self.graph.adjacency.nnz, notices=self._plain(notices))

    def compute(self, share: Share) -> Receipt:
        task, call = share.task, share.call
        before = task.finished()
        if before and before.facts["grid"] == call.grid:
            return before
        labels, blocks = self._labels(share.starts), self._blocks(share)
        described = {"laplacian": self._work.laplacian, "arguments": json.dumps(call.arguments)}
        if call.quantity in self._work.observed:
            return self._fit(task, call, described)
        call = replace(call, arguments=call.arguments | self._values_in_files(call))
        notices, errors, converged = [], [], True
        with ExitStack() as files:
            new = files.enter_context(
                computed_store.writing(task.path, call.grid, labels, described, large=len(blocks) > 1)
            )
            old = before and files.enter_context(computed_store.reading(task.path))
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
        return task.finish(grid=call.grid, error=float(np.max(errors)), converged=converged, notices=notices)

    def _fit(self, task: StoredTask, call: Call, described: dict[str, str]) -> Receipt:
        observed, u0 = self._work.observed[call.quantity], self.u0 if call.start_parameter else None
        fits, unmatched, misses = fit_subject(self.solver, self.graph, call, observed, u0)
        fit_store.write_fits(task.path, fits, described)
        return task.finish(
            grid=call.grid, error=math.nan, converged=not misses, notices=misses, unmatched=unmatched
        )

    @cached_property
    def graph(self) -> Graph:
        return graph_store.read_graph(self._folder.whole_graph)

    @cached_property
    def solver(self) -> Solver:
        # Any notice about loops is among the graph's already.
        with collected_notices():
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

    def _plain(self, notices: list[str]) -> list[str]:
        return [relative_to(self._folder.root, notice) for notice in notices]
