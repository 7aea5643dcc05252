import io
import json

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from fracpipe.graph.graph import counted_loops

MATRIX = np.array([[2.5, 1.5, 0.5], [1.5, 0, 3], [0.5, 3, 5]])
NETWORK = nx.relabel_nodes(nx.Graph(MATRIX), dict(enumerate("abc")))


def saved(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


FILES = {
    "list.csv": "from,to,weight\na,a,2.5\na,b,1.5\na,c,0.5\nb,c,3\nc,c,5\n",
    "bare.txt": saved(lambda file: np.savetxt(file, MATRIX)),
    "lower.csv": ",a,b,c\na,2.5,,\nb,1.5,NA,\nc,0.5,3,5\n",
    "upper.csv": ",a,b,c\na,2.5,1.5,0.5\nb,,,3\nc,,,5\n",
    "dense.mtx": saved(lambda file: scipy.io.mmwrite(file, MATRIX)),
    "sparse.mtx": saved(lambda file: scipy.io.mmwrite(file, sp.coo_array(MATRIX))),
    "g.mat": saved(lambda file: scipy.io.savemat(file, {"A": sp.csc_array(MATRIX)})),
    "g.npy": saved(lambda file: np.save(file, MATRIX)),
    "g.npz": saved(lambda file: sp.save_npz(file, sp.csr_array(MATRIX))),
    "g.json": json.dumps(nx.node_link_data(NETWORK)),
    "g.net": saved(lambda file: nx.write_pajek(NETWORK, file)),
    "g.gml": saved(lambda file: nx.write_gml(NETWORK, file)),
    "g.gexf": saved(lambda file: nx.write_gexf(NETWORK, file)),
    "g.graphml": saved(lambda file: nx.write_graphml(NETWORK, file)),
    "g.gr": "p sp 3 5\na 1 1 2.5\na 1 2 1.5\na 1 3 0.5\na 2 3 3\na 3 3 5\n",
}
PATTERNS = {
    "g.sif": "a\tpp\ta\tb\tc\nb\tpp\tc\nc\tpp\tc\n",
    "g.adjlist": "a a b c\nb c\nc c c\n",
    "zero.csv": "from,to,weight\na,a,2\na,b,1\na,c,1\nb,b,0\nb,c,3\nc,c,5\nc,c,5\n",
}


def whole_matrix(graph):
    return graph.adjacency.toarray() + np.diag(counted_loops(graph))


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_its_loops_once(read, name):
    found = read(FILES[name], name, directed=False)
    np.testing.assert_array_equal(whole_matrix(found.graph), MATRIX)
    assert counted_loops(read(FILES[name], name, loops=False, directed=False).graph) is None


@pytest.mark.parametrize("name", FILES | PATTERNS)
def test_without_weights_a_loop_weighs_one(read, name):
    found = read((FILES | PATTERNS)[name], name, directed=False, weighted=False)
    np.testing.assert_array_equal(whole_matrix(found.graph), MATRIX > 0)


def test_repeated_loops_add_up(read):
    found = read(PATTERNS["zero.csv"], directed=True, repeats="count")
    assert counted_loops(found.graph).tolist() == [2, 0, 10]
