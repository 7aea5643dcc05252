"""MATLAB's format 7.3, which is HDF5 with every array transposed."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from fracpipe.readers.hdf5 import attribute, hdf5_items, values
from fracpipe.readers.input_file import InputFile
from fracpipe.readers.unpacking import check_unpacked_size


def variables(file: InputFile) -> Iterator[tuple[str, Any]]:
    """Every matrix of numbers, with a name such as `Problem.A`; and what kind of thing may hide one."""
    with hdf5_items(file) as (items, datasets):
        check_unpacked_size(file, sum(item.nbytes for item in datasets.values()))
        for name, item in items.items():
            if name.startswith("#"):
                continue
            kind = attribute(item, "MATLAB_class")
            kind = kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)
            if kind in ("cell", "graph", "digraph") or "MATLAB_object_decode" in item.attrs:
                yield name.replace("/", "."), "cell array" if kind == "cell" else f"{kind} object"
            elif "MATLAB_sparse" in item.attrs:
                yield name.replace("/", "."), _sparse(datasets, name, int(attribute(item, "MATLAB_sparse")))
            elif name in datasets and kind != "char" and _is_matrix(item):
                yield name.replace("/", "."), _values(item).T


def _is_matrix(dataset: Any) -> bool:
    is_numeric = dataset.dtype.kind in "biuf" or dataset.dtype.names == ("real", "imag")
    return is_numeric and dataset.ndim >= 2 and "MATLAB_sparse" not in dataset.parent.attrs


def _sparse(datasets: dict[str, Any], name: str, height: int) -> Any:
    """A matrix without entries has neither `data` nor `ir`."""
    weights, rows, starts = (
        _values(datasets[key]).ravel() if key in datasets else np.zeros(0, dtype=int)
        for key in (f"{name}/data", f"{name}/ir", f"{name}/jc")
    )
    return sp.csc_array(
        (weights, rows.astype(np.int64), starts.astype(np.int64)), shape=(height, starts.size - 1)
    )


def _values(dataset: Any) -> NDArray[Any]:
    stored = values(dataset)
    return stored["real"] + 1j * stored["imag"] if stored.dtype.names else stored
