"""MATLAB files: a square matrix, by itself or in a struct such as SuiteSparse's `Problem`."""

import io
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from fracpipe.graph.weights import weight_among
from fracpipe.readers.edges import Edges, matrix_edges, unstacked
from fracpipe.readers.formats import MATLAB_4
from fracpipe.readers.formats.matlab import v5, v73
from fracpipe.readers.input_file import InputFile, quoted

_SUITESPARSE = "Problem.A"
_COORDINATE_NAMES = ("coord", "coords", "coordinates", "xy", "pos")


def read(file: InputFile) -> Edges:
    variables = variables_in(file)
    matrices = unstacked(
        {name: item for name, item in variables.items() if not isinstance(item, str)}, axis=2
    )
    unread = {name: kind for name, kind in variables.items() if isinstance(kind, str)}
    if "mpc.branch" in matrices and file.options.part is None:
        raise file.error(
            "it is a MATPOWER case, which is not read; save `mpc.branch(:, 1:2)` with `writematrix`"
        )
    chosen = file.choose("variable", [*matrices, *unread], _likely(matrices, unread))
    if chosen in unread:
        export = f"adjacency({chosen}, 'weighted')" if "graph" in unread[chosen] else "one of its matrices"
        raise file.error(
            f"{quoted(chosen)} is a MATLAB {unread[chosen]}, which is not read; save A = {export}"
        )
    edges = matrix_edges(file, matrices[chosen], first_label=1)
    edges.is_whole = chosen == _SUITESPARSE
    for name, points in matrices.items():
        is_real = isinstance(points, np.ndarray) and points.dtype.kind != "c"
        if is_real and _are_places(name):
            edges.coordinates = points
    return edges


def variables_in(file: InputFile) -> dict[str, Any]:
    """Each matrix of numbers; and as text, the kind of each variable that may hide one."""
    version = file.data[124:128]
    with file.parsing("MATLAB file"):
        if version in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI"):
            return dict((v73 if b"\2" in version else v5).variables(file))
        if re.match(MATLAB_4, file.data):
            return dict(_version_4(file))
    raise file.error(
        "it is not a MATLAB file of version 4 to 7.3; for a table of numbers set `format='table'`"
    )


def _version_4(file: InputFile) -> Iterator[tuple[str, Any]]:
    """SciPy reads this version in pure Python, and allocates no more than the file holds."""
    from scipy.io import loadmat

    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        variables = loadmat(io.BytesIO(file.data), spmatrix=False)
    return ((name, item) for name, item in variables.items() if item.dtype.kind != "U")


def _are_places(name: str) -> bool:
    return name.rpartition(".")[2].lower() in _COORDINATE_NAMES


def _likely(matrices: dict[str, Any], unread: dict[str, str]) -> list[str]:
    """The matrix that is called the adjacency, or else the square ones, or else what comes nearest."""
    large = [name for name, matrix in matrices.items() if min(matrix.shape) > 1 and not _are_places(name)]
    square = [name for name in large if matrices[name].shape == matrices[name].shape[:1] * 2]
    adjacency = [name for name in square if name.lower().startswith("adj")]
    choices = (
        [name for name in matrices if name == _SUITESPARSE],
        adjacency and adjacency + [name for name in square if weight_among([name])[0]],
        square,
        [name for name, kind in unread.items() if "graph" in kind],
        list(unread)[:1],
        large,
    )
    return next(filter(None, choices), list(matrices))
