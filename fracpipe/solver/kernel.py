"""The columns of f(L^T) itself: whole, or only the largest entries of each."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from fracpipe.linalg.arrays import Array
from fracpipe.linalg.kernels.largest import select_largest
from fracpipe.routes.engine import Engine
from fracpipe.routes.interface import Task
from fracpipe.routes.resources import refuse_unless_it_fits
from fracpipe.solver import local
from fracpipe.solver.results import Axes, Solution
from fracpipe.solver.vectors import in_parts, point_sources, solve

Progress = Callable[[int, int], None]


class _Columns(NamedTuple):
    """Some of the columns. `values` is by case, column and entry, and `nodes` has each entry's node."""

    which: Array
    nodes: Array
    values: Array
    error: Array
    steps: int
    description: str


def whole(engine: Engine, task: Task, rows: Array, axes: Axes, progress: Progress | None) -> Solution:
    """The columns at the `rows`."""
    n = engine.laplacian.n
    refuse_unless_it_fits(len(task.family) * n * len(rows))
    if progress is None:
        return solve(engine, task, point_sources(n, rows), axes)
    values = np.empty((len(task.family), n, len(rows)))
    account = _Account(task, progress)
    for columns in _by_routes(engine, task, rows, np.arange(len(rows))):
        values[..., columns.which] = columns.values.swapaxes(1, 2)
        account.note(columns)
    return account.solution(values.reshape(axes.shape(nodes=True)), axes)


def largest(
    engine: Engine, task: Task, rows: Array, axes: Axes, keep: int, progress: Progress | None
) -> Solution:
    """The `keep` largest entries of each column at the `rows`, as a sparse array. The task has one case."""
    n = engine.laplacian.n
    keep = min(keep, n)
    refuse_unless_it_fits(2 * keep * len(rows))
    values = np.zeros((len(rows), keep))
    nodes = np.zeros(values.shape, dtype=np.int32 if values.size < 2**31 else np.int64)
    account = _Account(task, progress)
    for columns in _locally_or_by_routes(engine, task, rows):
        kept = min(keep, columns.values.shape[-1])
        nodes[columns.which, :kept], values[columns.which, :kept] = _largest_entries(columns, kept)
        account.note(columns)
    pointers = np.arange(len(rows) + 1, dtype=nodes.dtype) * keep
    matrix = sp.csc_array((values.ravel(), nodes.ravel(), pointers), shape=(n, len(rows)))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return account.solution(matrix, axes)


def _largest_entries(columns: _Columns, keep: int) -> tuple[Array, Array]:
    """The nodes and the values of each column's largest entries."""
    table = np.ascontiguousarray(columns.values[0])
    places = np.empty((len(table), keep), dtype=np.int32)
    values = np.empty(places.shape)
    select_largest(table, places, values)
    return np.take_along_axis(columns.nodes, places, axis=1), values


def _locally_or_by_routes(engine: Engine, task: Task, rows: Array) -> Iterator[_Columns]:
    is_waiting = np.ones(len(rows), dtype=bool)
    for columns in local.local_columns(engine, task, rows):
        is_waiting[columns.which] = False
        yield _Columns(*columns, local.DESCRIPTION)
    yield from _by_routes(engine, task, rows, np.flatnonzero(is_waiting))


def _by_routes(engine: Engine, task: Task, rows: Array, which: Array) -> Iterator[_Columns]:
    n = engine.laplacian.n
    task = replace(task, count=len(which))
    for part, answer in in_parts(engine, task, lambda part: point_sources(n, rows[which[part]])):
        values = answer.values.swapaxes(1, 2)
        yield _Columns(
            which[part], np.arange(n)[None], values, answer.error, answer.steps, answer.description
        )


class _Account:
    """The errors and the work of the columns so far."""

    def __init__(self, task: Task, progress: Progress | None) -> None:
        self._task = task
        self._progress = progress
        self._error = np.empty((len(task.family), task.count))
        self._done = 0
        self._steps = 0
        self._descriptions: list[str] = []

    def note(self, columns: _Columns) -> None:
        self._error[:, columns.which] = columns.error
        self._done += len(columns.which)
        self._steps = max(self._steps, columns.steps)
        self._descriptions.append(columns.description)
        if self._progress:
            self._progress(self._done, self._task.count)

    def solution(self, u: Array | sp.csc_array, axes: Axes) -> Solution:
        error = self._error.reshape(axes.shape(nodes=False))
        description = "auto, " + "; ".join(dict.fromkeys(self._descriptions))
        return Solution(u, error, error <= self._task.tolerance[0], self._steps, description, False, axes)
