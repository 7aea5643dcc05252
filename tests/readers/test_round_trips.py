"""Random graphs, written by other libraries and read back; and the same files, damaged."""

import gzip
import io
import json
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import h5py
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from fracpipe import FracpipeError

LABELS = st.sampled_from(
    ["007", "7", "NA", "C#", "Köln", "Lyon, FR", "a;b", "9007199254740993", "東京", "x y", "-1"]
)
WEIGHTS = st.floats(1e-30, 1e30).map(lambda weight: float(f"{weight:.15g}"))


@st.composite
def graphs(draw):
    labels = draw(st.lists(LABELS, min_size=3, max_size=7, unique=True))
    # Among numbered nodes, NA could as well be a missing id, and a table is refused for that.
    assume([label for label in labels if not label.lstrip("-").isdigit()] != ["NA"])
    graph = draw(st.sampled_from([nx.Graph, nx.DiGraph]))()
    # A path through all nodes, since an edge list cannot hold an isolated one.
    nx.add_path(graph, labels)
    graph.add_edges_from(draw(st.lists(st.permutations(labels).map(lambda order: order[:2]), max_size=8)))
    nx.set_edge_attributes(graph, {edge: draw(WEIGHTS) for edge in graph.edges}, "weight")
    return graph


def edge_frame(graph):
    return nx.to_pandas_edgelist(graph.to_directed())


def write_v73(graph, stream):
    matrix = nx.to_scipy_sparse_array(graph, format="csc")
    with h5py.File(stream, "w", userblock_size=512) as file:
        group = file.create_group("Problem/A")
        group.attrs["MATLAB_sparse"] = len(graph)
        group.update(data=matrix.data, ir=matrix.indices.astype("u8"), jc=matrix.indptr.astype("u8"))
    stream.seek(0)
    stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_konect(graph, stream):
    stream.write(f"% {'asym' if graph.is_directed() else 'sym'} posweighted\n".encode())
    nx.write_weighted_edgelist(nx.convert_node_labels_to_integers(graph, 1), stream)


def as_json(convert, **options):
    return lambda graph, stream: stream.write(json.dumps(convert(graph, **options)).encode())


def write_lines(stream, rows, delimiter=" "):
    stream.write("".join(delimiter.join(map(str, row)) + "\n" for row in rows).encode())


def write_sif(graph, stream):
    write_lines(stream, ([node, "pp", *graph[node]] if graph[node] else [node] for node in graph), "\t")


def write_metis(graph, stream):
    graph = nx.convert_node_labels_to_integers(graph.to_undirected(), 1)
    rows = (
        [cell for other in graph[node] for cell in (other, graph[node][other]["weight"])] for node in graph
    )
    write_lines(stream, [["% random"], [len(graph), graph.number_of_edges(), "001"], *rows])


def write_dimacs(graph, stream):
    problem, letter = ("sp", "a") if graph.is_directed() else ("edge", "e")
    edges = nx.convert_node_labels_to_integers(graph, 1).edges(data="weight")
    write_lines(
        stream, [["c random"], ["p", problem, len(graph), len(edges)], *([letter, *edge] for edge in edges)]
    )


def write_edge_index(graph, stream):
    matrix = nx.to_scipy_sparse_array(graph, format="coo")
    np.savez(stream, edge_index=np.array(matrix.coords), edge_weight=matrix.data, x=np.eye(len(graph)))


def write_prefixed(graph, stream):
    matrix = nx.to_scipy_sparse_array(graph)
    parts = {f"adj_{part}": getattr(matrix, part) for part in ("data", "indices", "indptr", "shape")}
    np.savez(stream, **parts, metadata=np.array({}, dtype=object))


def write_h5ad(graph, stream):
    matrix = nx.to_scipy_sparse_array(graph)
    with h5py.File(stream, "w") as file:
        file.create_group("obs").attrs["_index"] = "cell"
        file["obs/cell"] = np.array(list(graph), dtype=h5py.string_dtype())
        for name, data in (("connectivities", matrix.data), ("distances", 1 / matrix.data)):
            group = file.create_group(f"obsp/{name}")
            group.attrs.update({"encoding-type": "csr_matrix", "shape": matrix.shape})
            group.update(data=data, indices=matrix.indices, indptr=matrix.indptr)


WRITERS = {
    "csv": lambda graph, stream: edge_frame(graph).to_csv(stream),
    "spreadsheet": lambda graph, stream: edge_frame(graph).to_csv(
        stream, sep=";", decimal=",", index=False, encoding="utf-8-sig"
    ),
    "tsv": lambda graph, stream: edge_frame(graph).to_csv(stream, sep="\t", index=False, encoding="utf-16"),
    "csv.gz": lambda graph, stream: stream.write(gzip.compress(edge_frame(graph).to_csv().encode(), mtime=0)),
    "xlsx": lambda graph, stream: edge_frame(graph).to_excel(stream),
    "adjacency": lambda graph, stream: nx.to_pandas_adjacency(graph).to_csv(stream),
    "adjacency.xlsx": lambda graph, stream: nx.to_pandas_adjacency(graph).to_excel(stream),
    "pajek": nx.write_pajek,
    "gml": nx.write_gml,
    "graphml": nx.write_graphml,
    "gexf": nx.write_gexf,
    "json": as_json(nx.node_link_data),
    "cyjs": as_json(nx.cytoscape_data),
    "sif": write_sif,
    "adjlist": lambda graph, stream: nx.write_adjlist(graph.to_directed(), stream, delimiter="\t"),
    "h5ad": write_h5ad,
}
if find_spec("pyarrow"):
    WRITERS["parquet"] = lambda graph, stream: edge_frame(graph).sort_values("weight").to_parquet(stream)
    WRITERS["adjacency.parquet"] = lambda graph, stream: nx.to_pandas_adjacency(graph).to_parquet(stream)
NUMBERED_WRITERS = {
    "bare": lambda graph, stream: np.savetxt(stream, nx.to_numpy_array(graph)),
    "konect": write_konect,
    "mtx": lambda graph, stream: scipy.io.mmwrite(stream, nx.to_scipy_sparse_array(graph)),
    "dense.mtx": lambda graph, stream: scipy.io.mmwrite(stream, nx.to_numpy_array(graph)),
    "mat": lambda graph, stream: scipy.io.savemat(stream, {"P": {"A": nx.to_scipy_sparse_array(graph)}}),
    "packed.mat": lambda graph, stream: scipy.io.savemat(
        stream, {"G": nx.to_numpy_array(graph)}, do_compression=True
    ),
    "v73.mat": write_v73,
    "npz": lambda graph, stream: sp.save_npz(stream, nx.to_scipy_sparse_array(graph), compressed=False),
    "graph": write_metis,
    "gr": write_dimacs,
    "edge_index.npz": write_edge_index,
    "adj.npz": write_prefixed,
    "stack.mat": lambda graph, stream: scipy.io.savemat(stream, {"S": nx.to_numpy_array(graph)[..., None]}),
    "r.txt": lambda graph, stream: pd.DataFrame(
        nx.to_numpy_array(graph), range(1, len(graph) + 1), [f"V{n + 1}" for n in range(len(graph))]
    ).to_csv(stream, sep=" ", index_label=False),
    "npy": lambda graph, stream: np.save(stream, nx.to_numpy_array(graph)),
}
ALL_WRITERS = WRITERS | NUMBERED_WRITERS
UNWEIGHTED, UNDIRECTED, KNOWN_BY_SUFFIX = {"sif", "adjlist"}, {"graph"}, {"sif", "graph"}


def written(graph, kind):
    stream = io.BytesIO()
    ALL_WRITERS[kind](graph, stream)
    return stream.getvalue()


@pytest.mark.parametrize("kind", ALL_WRITERS)
@settings(max_examples=settings.default.max_examples // 3)
@given(graph=graphs())
def test_a_random_graph_comes_back_from_every_format(read, kind, graph):
    graph = graph.to_undirected() if kind in UNDIRECTED else graph
    found = read(written(graph, kind), f"graph.{kind}" if kind in KNOWN_BY_SUFFIX else "graph")
    order = found.labels if kind in WRITERS else list(graph)
    assert sorted(order) == sorted(graph)
    expected = nx.to_numpy_array(graph, order, weight=None if kind in UNWEIGHTED else "weight")
    assert np.array_equal(found.graph.adjacency.toarray(), expected)


@st.composite
def damaged(draw, data):
    result = bytearray(data)
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(result)))
        length = draw(st.sampled_from([0, 1, 1, 1, 4, 30, len(data)]))
        # In a binary file, a changed byte reaches further than a changed length.
        if draw(st.booleans()) and start < len(result):
            result[start] = draw(st.integers(0, 255))
            continue
        filler = st.sampled_from([b"", b"\n", b'"', b",", b"#", b"-", b"\0", b"\xff", b"9" * 12])
        result[start : start + length] = draw(filler | st.binary(min_size=1, max_size=4))
    return bytes(result)


SAMPLE = nx.DiGraph(
    [("a", "b", {"weight": 1.5}), ("b", "007", {"weight": 2.0}), ("007", "a", {"weight": 3.0})]
)
SAMPLES = {f"graph.{kind}": written(SAMPLE, kind) for kind in ALL_WRITERS}
INPUTS = {path.name: path.read_bytes() for path in sorted(Path(__file__).with_name("inputs").glob("[!.]*"))}
OPTIONS = [{}, {}, {}, {"weighted": False}, {"directed": False}, {"weight": "weight"}, {"labels": "id"}]


def check_refused_or_valid(read, data, name, sample):
    with suppress(FracpipeError):
        graph = read(data.draw(damaged(sample)), name, **data.draw(st.sampled_from(OPTIONS))).graph
        graph.adjacency.check_format()
        assert ((graph.adjacency.data > 0) & np.isfinite(graph.adjacency.data)).all()
        assert len(set(graph.labels)) == len(graph)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
@given(data=st.data())
def test_a_damaged_file_gives_a_refusal_or_a_valid_graph(read, name, data):
    check_refused_or_valid(read, data, name, SAMPLES[name])


@pytest.mark.filterwarnings("error")
@settings(max_examples=settings.default.max_examples * 10)
@given(name=st.sampled_from(list(INPUTS)), data=st.data())
def test_a_damaged_awkward_file_gives_a_refusal_or_a_valid_graph(read, name, data):
    check_refused_or_valid(read, data, name, INPUTS[name])


@pytest.mark.parametrize(
    "kind", sorted({"json", "cyjs", "graph", "gr", "h5ad", "parquet", "adj.npz"} & set(ALL_WRITERS))
)
def test_a_file_that_lost_its_last_lines_is_refused(read, kind):
    whole = SAMPLES[f"graph.{kind}"]
    for length in (whole.rfind(b"\n", 0, -1) + 1, len(whole) * 2 // 3):
        with pytest.raises(FracpipeError):
            read(whole[:length], f"graph.{kind}")


@pytest.mark.parametrize(("mark", "offset", "value"), [(b"GCOL", 25, 1), (b"_index\0\0\x19", 9, 51)])
def test_damage_that_would_hang_or_crash_the_hdf5_library_is_refused(read, mark, offset, value):
    data = bytearray(SAMPLES["graph.h5ad"])
    data[data.index(mark) + offset] = value
    with pytest.raises(FracpipeError, match="damaged"):
        read(bytes(data))
