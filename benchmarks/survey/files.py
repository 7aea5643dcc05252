"""`read_graph` of each common format, against the lines by which a user would get the matrix."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse as sp

import fracpipe
from benchmarks.survey.row import Row


def edge_table(g, *, named=False):
    """In no order, which is the hardest case for building the matrix."""
    entries = g.a.tocoo()
    table = pd.DataFrame({"source": entries.row, "target": entries.col, "weight": entries.data})
    if named:
        table[["source", "target"]] = "node " + table[["source", "target"]].astype(str)
    return table.sample(frac=1, random_state=0)


def read_edges(path):
    table = pd.read_csv(path)
    ends, labels = pd.factorize(pd.concat([table.source, table.target]))
    return sp.csr_array((table.weight, ends.reshape(2, -1)), shape=(len(labels),) * 2)


def _read_numbered_edges(path):
    table = pd.read_csv(path)
    return sp.csr_array((table.get("weight", np.ones(len(table))), (table.source, table.target)))


def _labelled(g):
    names = [f"region {row}" for row in range(g.n)]
    return pd.DataFrame(g.a.toarray(), names, names)


def _read(name, suffix, write, peer, **where):
    def path(g):
        return g.file(name + suffix, lambda path: write(g, path))

    return Row(
        f"read_graph: {name}",
        lambda g: fracpipe.read_graph(path(g)),
        lambda g: peer(path(g)),
        **{"kinds": ("cells",), "nodes": 100} | where,
    )


def _matrix(name, suffix, write, peer):
    return _read(name, suffix, write, peer, kinds=("connectome",), nodes=84, needs=100)


def _edges(name, write, peer):
    """From a few thousand lines to a million."""
    return [
        _read(name, ".csv", write, peer, nodes=700),
        _read(f"{name}, long", ".csv", write, peer, nodes=7000),
    ]


def _by_networkx(name, write, read):
    return _read(
        name,
        f".{name}",
        lambda g, path: write(nx.from_scipy_sparse_array(g.a), path),
        lambda path: nx.to_scipy_sparse_array(read(path)),
    )


ROWS = [
    _matrix("matrix", ".txt", lambda g, path: np.savetxt(path, g.a.toarray()), np.loadtxt),
    _matrix(
        "matrix of counts",
        ".csv",
        lambda g, path: np.savetxt(path, np.ceil(20 * g.a.toarray()), fmt="%d", delimiter=","),
        lambda path: np.loadtxt(path, delimiter=","),
    ),
    _matrix(
        "labelled matrix",
        ".csv",
        lambda g, path: _labelled(g).to_csv(path),
        lambda path: sp.csr_array(pd.read_csv(path, index_col=0).to_numpy()),
    ),
    _matrix(
        "npy", ".npy", lambda g, path: np.save(path, g.a.toarray()), lambda path: sp.csr_array(np.load(path))
    ),
    _matrix(
        "mat",
        ".mat",
        lambda g, path: scipy.io.savemat(path, {"A": g.a.toarray()}),
        lambda path: sp.csr_array(scipy.io.loadmat(path)["A"]),
    ),
    *_edges(
        "pairs", lambda g, path: edge_table(g).iloc[:, :2].to_csv(path, index=False), _read_numbered_edges
    ),
    *_edges("weighted pairs", lambda g, path: edge_table(g).to_csv(path, index=False), _read_numbered_edges),
    *_edges("named pairs", lambda g, path: edge_table(g, named=True).to_csv(path, index=False), read_edges),
    _read("xlsx", ".xlsx", lambda g, path: edge_table(g).to_excel(path, index=False), pd.read_excel),
    _read(
        "mtx",
        ".mtx",
        lambda g, path: scipy.io.mmwrite(path, g.a),
        lambda path: sp.csr_array(scipy.io.mmread(path)),
        nodes=2000,
    ),
    _read("npz", ".npz", lambda g, path: sp.save_npz(path, g.a), sp.load_npz, nodes=2000),
    _by_networkx("graphml", nx.write_graphml, nx.read_graphml),
    _by_networkx("gexf", nx.write_gexf, nx.read_gexf),
    _by_networkx("gml", nx.write_gml, nx.read_gml),
    _by_networkx("net", nx.write_pajek, nx.read_pajek),
    _by_networkx(
        "json",
        lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph, edges="edges"))),
        lambda path: nx.node_link_graph(json.loads(path.read_bytes()), edges="edges"),
    ),
]
