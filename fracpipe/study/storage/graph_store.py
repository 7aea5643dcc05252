"""A graph in HDF5."""

from collections.abc import Collection
from pathlib import Path
from typing import BinaryIO

import scipy.sparse as sp

from fracpipe.graph.graph import Graph, counted_loops
from fracpipe.study.storage import hdf5


def write_graph(
    path: Path, graph: Graph, *, whole: Graph | None = None, originals: Collection[Path] = ()
) -> None:
    """A graph, or a component of `whole`. It is a copy of `originals`, and as private."""
    with hdf5.writing(path, originals=originals) as file:
        if whole is not None:
            hdf5.write_nodes(file, whole.labels, "nodes_in_file")
        file.attrs["directed"] = graph.directed
        hdf5.write_nodes(file, graph.labels)
        adjacency = file.create_group("adjacency")
        for name in ("data", "indices", "indptr"):
            hdf5.write_array(adjacency, name, getattr(graph.adjacency, name))
        if graph.coordinates is not None:
            file["coordinates"] = graph.coordinates
        if (loops := counted_loops(graph)) is not None:
            hdf5.write_array(file, "loops", loops)


def read_graph(source: Path | BinaryIO) -> Graph:
    with hdf5.reading(source) as file:
        labels = hdf5.read_nodes(file)
        arrays = tuple(file["adjacency"][name][()] for name in ("data", "indices", "indptr"))
        adjacency = sp.csr_array(arrays, shape=(len(labels), len(labels)))
        coordinates = file["coordinates"][()] if "coordinates" in file else None
        if "loops" in file:
            adjacency = adjacency + sp.diags_array(file["loops"][()])
        directed = bool(file.attrs["directed"])
        return Graph(adjacency, labels, directed=directed, coordinates=coordinates, loops="loops" in file)


def read_labels(source: Path | BinaryIO, name: str = "nodes") -> list[str]:
    """The graph's labels; as `nodes_in_file`, those of the whole that a component was taken from."""
    with hdf5.reading(source) as file:
        return hdf5.read_nodes(file, name)
