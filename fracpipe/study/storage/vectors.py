"""Puts a quantity's stored shares together, in the shape that the solver gives."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from fracpipe.errors import FracpipeError
from fracpipe.solver.results import Axes, Solution
from fracpipe.spelling import unknown
from fracpipe.study.storage import computed_store
from fracpipe.study.storage.computed_store import Arrays, CaseGrid

_DATASETS = ("u", "rows", "error_bound", "converged")


@dataclass(frozen=True)
class StoredVectors:
    """`u`, `error_bound` and `converged` as the solver returns them, and the values along their axes."""

    u: Any
    error_bound: NDArray[np.float64]
    converged: NDArray[np.bool_]
    axes: dict[str, NDArray[np.float64]]
    nodes: list[str]
    sources: list[str] | None

    def to_pandas(self) -> pd.Series | pd.DataFrame:
        """A row for each node, as from `Solution.to_pandas`."""
        if self.u.dtype == object:
            raise FracpipeError("with keep, a table holds one case: choose it with alpha= and t=")
        axes = Axes({} if sp.issparse(self.u) else self.axes, self.nodes, self.sources)
        return Solution(self.u, self.error_bound, self.converged, 0, "stored", False, axes).to_pandas()


def assemble(
    shares: Iterable[Path | BinaryIO],
    nodes: list[str],
    chosen: Mapping[str, ArrayLike],
    sources: Sequence[Hashable] | None,
) -> StoredVectors:
    """Reads only the `chosen` values of each axis, and only these `sources`."""
    wanted = None if sources is None else dict.fromkeys(map(str, sources))
    parts, found = [], []
    for share in shares:
        with computed_store.reading(share) as file:
            if "u" not in file.file:
                raise FracpipeError("that quantity is no vector: its numbers are in the table `quantities`")
            grid, positions, labels = file.grid, _positions(file.grid, chosen), file.sources()
            if labels is None and wanted is not None:
                raise FracpipeError("that quantity was computed from the study's start, and has no sources")
            starts = [k for k, label in enumerate(labels or []) if wanted is None or label in wanted]
            if labels is None or starts:
                found += [label for label in labels or [] if wanted is None or label in wanted]
                parts.append(_read(file, positions, () if wanted is None else (starts,)))
    if lacking := [label for label in wanted or [] if label not in set(found)][:1]:
        raise FracpipeError(unknown("source", lacking[0], found or (labels or [])[:10]))
    if not parts:
        raise FracpipeError("sources is empty")
    axes = {axis: np.array(grid[axis])[index] for axis, index in positions.items()}
    if labels is None:
        arrays = parts[0]
        return StoredVectors(
            arrays["u"], arrays["error_bound"][()], arrays["converged"][()], axes, nodes, None
        )
    return _with_starts(parts, found, None if sources is None else list(map(str, sources)), axes, nodes)


def _with_starts(
    parts: list[Arrays], found: list[str], wanted: list[str] | None, axes: dict[str, Any], nodes: list[str]
) -> StoredVectors:
    cases = parts[0]["converged"].shape[:-1]
    arrays = {name: np.concatenate([part[name] for part in parts], axis=len(cases)) for name in parts[0]}
    if wanted is not None:
        place = {label: k for k, label in enumerate(found)}
        order = [place[label] for label in wanted]
        arrays = {name: array.take(order, axis=len(cases)) for name, array in arrays.items()}
    u, error_bound, converged = arrays["u"].swapaxes(-1, -2), arrays["error_bound"], arrays["converged"]
    if "rows" in arrays:
        u = np.empty(cases, dtype=object)
        for case in np.ndindex(cases):
            u[case] = sparse_columns(arrays["u"][case], arrays["rows"][case], len(nodes))
        if u.size == 1:
            u, error_bound, converged = u.item(), error_bound.ravel(), converged.ravel()
    return StoredVectors(u, error_bound, converged, axes, nodes, wanted or found)


def sparse_columns(values: NDArray[np.float64], rows: NDArray[np.int32], n: int) -> sp.csc_array:
    """A column for each row of `values`, without the zeros that pad it."""
    is_entry = values != 0
    ends = np.append(0, np.cumsum(is_entry.sum(axis=1)))
    return sp.csc_array((values[is_entry], rows[is_entry], ends), shape=(n, len(values)))


def _positions(grid: CaseGrid, chosen: Mapping[str, ArrayLike]) -> dict[str, NDArray[np.intp]]:
    if extra := chosen.keys() - grid.keys():
        raise FracpipeError(f"that quantity does not depend on {extra.pop()}")
    positions = {}
    for axis, stored in grid.items():
        values = np.asarray(chosen.get(axis, stored))
        if not values.size or not set(values.ravel().tolist()) <= set(stored):
            raise FracpipeError(f"{axis}={values.tolist()} was not computed; the study has {axis}={stored}")
        positions[axis] = np.reshape([stored.index(value) for value in values.ravel().tolist()], values.shape)
    return positions


def _read(file: computed_store.ComputedFile, positions: Mapping[str, Any], starts: tuple[Any, ...]) -> Arrays:
    shape = sum((index.shape for index in positions.values()), ())
    flat = [index.ravel() for index in positions.values()]
    cases = [
        file.read(*(index[k] for index, k in zip(flat, case, strict=True)), *starts, names=_DATASETS)
        for case in np.ndindex(*map(len, flat))
    ]
    return {
        name: np.array([case[name] for case in cases]).reshape(shape + first.shape)
        for name, first in cases[0].items()
    }
