"""Calls a method of `Solver`, and lays out whatever it returns as the datasets of a file."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from fracpipe.solver.results import Estimate
from fracpipe.solver.solver import Solver
from fracpipe.study.config.plan import Call
from fracpipe.study.stages.notices import collected_notices
from fracpipe.study.storage.computed_store import Arrays, CaseGrid


def evaluate(
    solver: Solver,
    call: Call,
    *,
    u0: NDArray[np.float64] | None,
    starts: Sequence[Hashable] | None,
    known: tuple[CaseGrid, Arrays] | None,
) -> tuple[Arrays, list[str]]:
    """The call's arrays on its whole grid, of which some may be `known`, and the solver's warnings."""
    parts, notices = [known] if known else [], []
    arguments = {**call.arguments, call.start_parameter: u0, call.split_parameter: starts}
    arguments.pop("", None)
    for grid in _missing_blocks(call.grid, known[0]) if known else [call.grid]:
        for cases in _split(grid, call.one_at_a_time):
            swept = {
                axis: values[0] if axis in call.one_at_a_time else np.array(values)
                for axis, values in cases.items()
            }
            with collected_notices() as warned:
                found = getattr(solver, call.method)(**swept, **arguments)
            parts.append((cases, _as_arrays(found, call, cases, u0, missed=bool(warned))))
            notices += warned
    return _on_grid(call.grid, parts), notices


def _missing_blocks(wanted: CaseGrid, known: CaseGrid) -> Iterator[CaseGrid]:
    """Blocks that cover `wanted` beyond `known`: new alphas at all times, then old ones at new times."""
    block = dict(wanted)
    for axis, values in wanted.items():
        new = [value for value in values if value not in known[axis]]
        if new and all(block.values()):
            yield block | {axis: new}
        block[axis] = [value for value in values if value in known[axis]]


def _split(grid: CaseGrid, axes: list[str]) -> Iterator[CaseGrid]:
    """Into blocks that have one value on each of these axes."""
    for values in product(*(grid[axis] for axis in axes)):
        yield {**grid, **{axis: [value] for axis, value in zip(axes, values, strict=True)}}


def _on_grid(grid: CaseGrid, parts: list[tuple[CaseGrid, Arrays]]) -> Arrays:
    if parts[0][0] == grid:
        return parts[0][1]
    shape = tuple(map(len, grid.values()))
    whole = {
        name: np.empty(shape + array.shape[len(shape) :], array.dtype) for name, array in parts[0][1].items()
    }
    for cases, arrays in parts:
        shared = {axis: [value for value in cases[axis] if value in grid[axis]] for axis in grid}
        to, out_of = (
            np.ix_(*(np.array(list(map(side[axis].index, shared[axis])), dtype=int) for axis in grid))
            for side in (grid, cases)
        )
        for name, array in arrays.items():
            whole[name][to] = array[out_of]
    return whole


def _as_arrays(
    found: Any, call: Call, cases: CaseGrid, u0: NDArray[np.float64] | None, *, missed: bool
) -> Arrays:
    if isinstance(found, Estimate):
        value, error = np.asarray(found.value), np.asarray(found.standard_error)
        return {"value": value, "error": error, "converged": np.full(value.shape, not missed)}
    if hasattr(found, "error_bound"):
        if sp.issparse(found.u):
            vectors = _kept_entries(found.u, call)
        elif call.split_parameter:
            vectors = {"u": found.u.swapaxes(-1, -2)}
        else:
            vectors = {"u": found.u.reshape(*map(len, cases.values()), -1)}
        shape = vectors["u"].shape[:-1]
        quality = {name: np.reshape(getattr(found, name), shape) for name in ("error_bound", "converged")}
        return {**vectors, **quality, "largest": np.asarray(vectors["u"].max(axis=-1))}
    # A bare array comes with no bound. Unless the solver warned, it is within the tolerance, if it takes one.
    array, axes = np.asarray(found), len(call.grid) + bool(call.split_parameter)
    mass = 1 if u0 is None else abs(u0).sum()
    error = np.full(array.shape[:axes], np.nan if missed else call.arguments.get("tol", np.nan) * mass)
    converged = np.full(error.shape, not missed)
    if array.ndim == axes:
        return {"value": array, "error": error, "converged": converged}
    largest = np.asarray(array.max(axis=-1, where=np.isfinite(array), initial=0))
    return {
        "u": array,
        "error_bound": np.full(error.shape, np.nan),
        "converged": converged,
        "largest": largest,
    }


def _kept_entries(u: sp.sparray, call: Call) -> Arrays:
    """Each column's entries and their rows. A column with fewer than `keep` ends in zeros."""
    columns = sp.csc_array(u)
    is_entry = np.arange(min(call.arguments["keep"], u.shape[0])) < np.diff(columns.indptr)[:, None]
    values, rows = np.zeros(is_entry.shape), np.zeros(is_entry.shape, dtype=np.int32)
    values[is_entry], rows[is_entry] = columns.data, columns.indices
    one_case = (None,) * len(call.grid)
    return {"u": values[one_case], "rows": rows[one_case]}
