"""The neighbour graph of the observations in an AnnData .h5ad file, as Scanpy stores it.

AnnData's reader is not used: it is a large dependency, and loads the whole expression matrix.
"""

import re
from collections.abc import Callable
from typing import Any

import scipy.sparse as sp
from numpy.typing import NDArray

from fracpipe.readers.edges import Edges, matrix_edges
from fracpipe.readers.hdf5 import attribute, hdf5_items, values
from fracpipe.readers.input_file import InputFile, listing, quoted
from fracpipe.readers.labels import given_labels
from fracpipe.readers.unpacking import check_unpacked_size

# Before AnnData 0.7 the graphs stood in uns.
_GRAPH = re.compile(r"obsp/[^/]+|uns/neighbors/(connectivities|distances)")
_COORDINATES = ("obsm/spatial", "obsm/X_umap", "obsm/X_tsne")

_Load = Callable[[str], NDArray[Any]]


def read(file: InputFile) -> Edges:
    with file.parsing("AnnData file"), hdf5_items(file) as (items, datasets):

        def load(name: str) -> NDArray[Any]:
            check_unpacked_size(file, datasets[name].nbytes)
            return values(datasets[name])

        name = _graph_name(file, items)
        matrix = load(name) if name in datasets else _sparse(file, load, name, items[name])
        edges = matrix_edges(file, matrix, first_label=0)
        if "obs" in items:
            edges.labels = given_labels(file, _observations(file, items, load), len(edges.labels))
        points = next((load(name) for name in _COORDINATES if name in datasets), None)
        edges.coordinates = points if points is not None and points.dtype.kind in "iuf" else None
    return edges


def _graph_name(file: InputFile, items: dict[str, Any]) -> str:
    """Distances grow where weights should fall, so they are read only by name."""
    names = list(filter(_GRAPH.fullmatch, items))
    if not names:
        raise file.error("it is HDF5, but has no AnnData neighbour graph; `scanpy.pp.neighbors` makes one")
    usual = [name for name in names if name.endswith("/connectivities")]
    return file.choose("matrix", names, usual or [name for name in names if "dist" not in name.lower()])


def _sparse(file: InputFile, load: _Load, name: str, group: Any) -> Any:
    layout = _text(attribute(group, "encoding-type", "h5sparse_format"))[:3]
    if layout not in ("csr", "csc"):
        raise file.error(f"{quoted(name)} is not a matrix")
    shape = tuple(map(int, attribute(group, "shape", "h5sparse_shape")))
    file.check_shape(*shape)
    parts = tuple(load(f"{name}/{part}") for part in ("data", "indices", "indptr"))
    return (sp.csr_array if layout == "csr" else sp.csc_array)(parts, shape=shape)


def _observations(file: InputFile, items: dict[str, Any], load: _Load) -> list[str]:
    """The index of `obs`, or the column that the user chose."""
    if hasattr(items["obs"], "dtype"):
        records = load("obs")
        return list(map(_text, records[file.options.labels or (records.dtype.names or [""])[0]].tolist()))
    columns = [name[4:] for name in items if name.rpartition("/")[0] == "obs"]
    column = file.options.labels or _text(attribute(items["obs"], "_index"))
    if column not in columns:
        raise file.error(f"`obs` has no column {quoted(column)}; it has {listing(columns)}")
    path = f"obs/{column}"
    if f"{path}/codes" in items:
        # A missing value has the code -1.
        categories = [
            *map(_text, load(f"{path}/categories" + "/values" * (f"{path}/categories/values" in items))),
            "",
        ]
        return [categories[code] for code in load(f"{path}/codes").tolist()]
    if f"{path}/values" in items:
        cells = zip(load(f"{path}/values").tolist(), load(f"{path}/mask").tolist(), strict=True)
        return ["" if is_missing else _text(value) for value, is_missing in cells]
    return list(map(_text, load(path).tolist()))


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
