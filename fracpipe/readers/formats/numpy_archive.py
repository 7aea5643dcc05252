"""NumPy's .npz and .npy: SciPy's sparse matrices, dense ones, `edge_index`, and arrays such as `adj_indptr`.

SciPy's reader is not used: it allocates what a header claims, and does not check the indices.
"""

import io
import re
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from fracpipe.graph.weights import weight_name
from fracpipe.readers.edges import Edges, matrix_edges, unstacked
from fracpipe.readers.input_file import InputFile, listing, quoted
from fracpipe.readers.labels import given_labels
from fracpipe.readers.unpacking import zip_members

_Arrays = dict[str, NDArray[Any]]
_PICKLED = "it holds pickled objects, which fracpipe never loads; save it with scipy.sparse.save_npz"


def read(file: InputFile) -> Edges:
    with file.parsing("NumPy file"):
        loaded = arrays_in(file)
        arrays = {name: array for name, array in loaded.items() if array is not None}
        sparse, arrays = _sparse_matrices(arrays), unstacked(arrays, axis=0)
        likely = _likely(arrays, sparse)
        if any(array is None for array in loaded.values()) and not likely and file.options.part is None:
            raise file.error(_PICKLED)
        is_scipys = likely == ["matrix"] and "format" in arrays
        name = likely[0] if is_scipys else file.choose("array", [*sparse, *arrays], likely or list(arrays))
        if name not in sparse and _lists_edges(name, arrays):
            edges = _from_edge_index(file, arrays, arrays[name])
            # PyTorch Geometric lists an undirected edge both ways.
            edges.is_whole = "index" in name or _has_all_reverses(edges)
        else:
            edges = matrix_edges(
                file, _sparse(file, sparse[name]) if name in sparse else arrays[name], first_label=0
            )
            if file.options.weight is not None:
                file.notice("`weight=` has no effect on a matrix")
        if file.options.labels is not None:
            names = _named(file, arrays, file.options.labels).astype(str).ravel().tolist()
            edges.labels = given_labels(file, names, len(edges.labels))
    return edges


def arrays_in(file: InputFile) -> dict[str, NDArray[Any] | None]:
    """With None for pickled objects."""
    members = {"array": file.data} if file.data.startswith(np.lib.format.MAGIC_PREFIX) else zip_members(file)
    return {name.removesuffix(".npy"): _array(data) for name, data in members.items()}


def _array(data: bytes) -> NDArray[Any] | None:
    stream = io.BytesIO(data)
    is_first_version = np.lib.format.read_magic(stream) == (1, 0)
    read_header = (
        np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    )
    shape, by_columns, dtype = read_header(stream)
    if dtype.hasobject:
        return None
    return np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape, order="F" if by_columns else "C")


def _sparse_matrices(arrays: _Arrays) -> dict[str, _Arrays]:
    """The parts of each sparse matrix, under the word with which their names begin."""
    found = (re.fullmatch(r"(.+[_.]|)(indptr|row|coords|offsets)", name) for name in arrays)
    groups = {
        prefix[:-1] or "matrix": {
            name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)
        }
        for prefix in (match[1] for match in found if match)
    }
    needs = [{"format", "shape", "data"}, {"indptr", "indices"}, {"row", "col"}]
    return {name: parts for name, parts in groups.items() if any(need <= parts.keys() for need in needs)}


def _likely(arrays: _Arrays, sparse: dict[str, _Arrays]) -> list[str]:
    """The array that is called the adjacency or the edges, or else all that could be it."""
    square = [name for name, array in arrays.items() if array.ndim == 2 and len(array) == array.shape[1]]
    listed = [name for name in arrays if _lists_edges(name, arrays)]
    is_named = re.compile(r"(?i)matrix$|adj|a$|w$" if listed else r"(?i)matrix$|adj|weights?$").match
    return [*filter(is_named, [*sparse, *square]), *listed] or [*sparse, *square]


def _lists_edges(name: str, arrays: _Arrays) -> bool:
    """Without a name that says so, two rows of zeros and ones are rather a piece of a matrix."""
    array = arrays[name]
    if array.ndim != 2 or 2 not in array.shape or array.dtype.kind not in "iu":
        return False
    if re.fullmatch(r"edge_?(index|list)|edges", name):
        return True
    return len(arrays) == 1 and array.size > 4 and array.max() > 1


def _has_all_reverses(edges: Edges) -> bool:
    forward = edges.sources << 32 | edges.targets
    backward = edges.targets << 32 | edges.sources
    return np.array_equal(np.sort(forward), np.sort(backward))


def _from_edge_index(file: InputFile, arrays: _Arrays, ends: NDArray[Any]) -> Edges:
    """PyTorch Geometric's convention: nodes count from 0, and `x` has a row for each."""
    ends = ends if len(ends) == 2 else ends.T
    size = int(ends.max()) + 1 if ends.size else 0
    if "num_nodes" in arrays:
        size = int(arrays["num_nodes"].item())
    elif "x" in arrays and arrays["x"].ndim:
        size = max(size, len(arrays["x"]))
    file.check_shape(size, size)
    if ends.size and (ends.min() < 0 or ends.max() >= size):
        raise file.error(f"its edges must join nodes from 0 to {size - 1}, not {ends.min()} to {ends.max()}")
    edges = Edges(range(size), ends[0].astype(np.int64), ends[1].astype(np.int64))
    per_edge = [
        name for name in arrays if name.startswith("edge") and arrays[name].shape[:1] == ends.shape[1:]
    ]
    others = [name for name in per_edge if not _lists_edges(name, arrays)]
    single = [name for name in others if arrays[name].size == ends.shape[1]]
    chosen = file.options.weight or weight_name(list(arrays)) or file.weight_among("array", single)
    if chosen is None:
        return edges
    weights = _named(file, arrays, str(chosen))
    if weights.size != ends.shape[1] or weights.dtype.kind not in "biuf":
        raise file.error(f"{quoted(chosen)} does not hold one number for each of the {ends.shape[1]} edges")
    edges.weights, file.facts["weights"] = weights.astype(np.float64).ravel(), f"array {quoted(chosen)}"
    return edges


def _named(file: InputFile, arrays: _Arrays, name: str) -> NDArray[Any]:
    if name not in arrays:
        raise file.error(f"it has no array {quoted(name)} of numbers or text; it has {listing(arrays)}")
    return arrays[name]


def _sparse(file: InputFile, parts: _Arrays) -> Any:
    """Where only the index arrays were saved, they are those of a CSR or a COO matrix."""
    is_compressed = "indptr" in parts
    layout = str(parts["format"].astype(str)) if "format" in parts else "csr" if is_compressed else "coo"
    if "shape" in parts:
        shape = tuple(parts["shape"].tolist())
    else:
        shape = (
            parts["indptr"].size - 1
            if is_compressed
            else int(max(parts["row"].max(), parts["col"].max())) + 1,
        ) * 2
    file.check_shape(*shape)
    name = "data" if "data" in parts else weight_name(list(parts)) or ("values" if "values" in parts else "")
    values = parts[name] if name else np.ones(parts["indices" if is_compressed else "row"].size)
    values = values.astype(np.result_type(values, np.float64))
    if layout == "coo":
        coordinates = parts["coords"] if "row" not in parts else (parts["row"], parts["col"])
        return sp.coo_array((values, tuple(map(_whole, coordinates))), shape=shape)
    if layout == "dia":
        return sp.dia_array((values, _whole(parts["offsets"])), shape=shape)
    if layout not in ("csr", "csc", "bsr"):
        raise file.error(f"{quoted(layout)} is not one of SciPy's sparse formats")
    return getattr(sp, f"{layout}_array")(
        (values, _whole(parts["indices"]), _whole(parts["indptr"])), shape=shape
    )


def _whole(indices: NDArray[Any]) -> NDArray[Any]:
    """SciPy would round indices that are fractions."""
    return indices.astype(np.int64, casting="same_kind")
