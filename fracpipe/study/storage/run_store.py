"""The files under iterates/: one for each (graph, alpha, t, method), a group for each desingularization."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from fracpipe.study.storage import hdf5


@dataclass(frozen=True)
class StoredRun:
    """One group. `error`, `seconds` (cumulative) and `mass_drift` have an entry for every step.

    `poles` has one fewer. `iterates` has a row for each of `steps`, and is None where it was not asked for.
    """

    parameters: Mapping[str, Any]
    u: NDArray[np.float64]
    iterates: NDArray[np.float64] | None
    steps: NDArray[np.int64]
    error: NDArray[np.float64]
    seconds: NDArray[np.float64]
    mass_drift: NDArray[np.float64]
    poles: NDArray[np.float64]


_DATASETS = [field.name for field in fields(StoredRun) if field.name != "parameters"]


def write_run(file: h5py.File, group: str, run: StoredRun) -> None:
    stored = file.create_group(group)
    hdf5.write_attributes(stored, run.parameters)
    for name in _DATASETS:
        hdf5.write_array(stored, name, getattr(run, name))


def read_run(source: Path | BinaryIO, group: str, *, iterates: bool = False) -> StoredRun:
    with hdf5.reading(source) as file:
        stored = file[group]
        arrays: dict[str, Any] = {
            name: stored[name][()] if iterates or name != "iterates" else None for name in _DATASETS
        }
        return StoredRun(parameters=dict(stored.attrs), **arrays)
