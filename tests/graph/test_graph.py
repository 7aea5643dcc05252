import json

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis.extra.numpy import arrays

from fracpipe import FracpipeError, Graph, read_graph
from fracpipe.graph.graph import as_graph

MATRIX = np.array([[5.0, 1, 0], [0, 0, 2], [3, 0, 0]])


@pytest.mark.parametrize(
    "convert",
    [np.array, np.ndarray.tolist, sp.csr_array, sp.csc_matrix, sp.coo_array, sp.lil_array, nx.DiGraph],
)
def test_every_kind_of_input_gives_the_matrix_without_its_loops(convert):
    graph = as_graph(convert(MATRIX))
    assert graph.adjacency.toarray().tolist() == [[0, 1, 0], [0, 0, 2], [3, 0, 0]]
    assert (list(graph.labels), graph.directed) == ([0, 1, 2], True)


@pytest.mark.parametrize("layout", [sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("dtype", [float, int])
def test_an_untidy_input_is_neither_modified_nor_shared(layout, dtype):
    parts = np.array([1, 0, 2, 3, 4], dtype), np.array([1, 2, 0, 1, 0]), np.array([0, 4, 5, 5])
    matrix = layout(tuple(part.copy() for part in parts), shape=(3, 3))
    graph = Graph(matrix)
    assert sorted(graph.adjacency.data) == [4, 4]
    for kept, part in zip((matrix.data, matrix.indices, matrix.indptr), parts, strict=True):
        assert np.array_equal(kept, part)
        assert not any(np.shares_memory(kept, own) for own in (graph.adjacency.data, graph.adjacency.indices))


def test_repeated_small_integers_do_not_overflow():
    matrix = sp.coo_array((np.array([100, 100], np.int8), ([0, 0], [1, 1])), shape=(2, 2))
    assert Graph(matrix).adjacency[0, 1] == 200


@given(arrays(bool, (6, 6)))
def test_the_largest_component_and_the_direction_agree_with_networkx(matrix):
    graph = Graph(matrix, list("abcdef"), coordinates=np.arange(12.0).reshape(6, 2))
    rows = sorted(
        max(nx.strongly_connected_components(nx.DiGraph(matrix)), key=lambda nodes: (len(nodes), -min(nodes)))
    )
    core = graph.largest_component()
    assert list(core.labels) == ["abcdef"[row] for row in rows]
    assert np.array_equal(core.adjacency.toarray(), graph.adjacency.toarray()[np.ix_(rows, rows)])
    assert np.array_equal(core.coordinates, graph.coordinates[rows])
    assert graph.directed == core.directed == (not np.array_equal(matrix, matrix.T))


def test_a_number_and_its_text_name_the_same_node_unless_both_are_labels():
    assert Graph(MATRIX, range(1, 4)).index("3") == Graph(MATRIX, ["1", "2", "3"]).index(3) == 2
    assert [Graph(MATRIX, [7, "7", "007"]).index(label) for label in (7, "7", "007")] == [0, 1, 2]
    assert "01" not in Graph(MATRIX)
    assert Graph(MATRIX).index(np.int64(2)) == 2


def test_an_accent_is_found_however_it_is_encoded():
    assert Graph(MATRIX, ["a", "Ko\N{COMBINING DIAERESIS}ln", "c"]).index("Köln") == 1


@pytest.mark.parametrize("wanted", ["Zurich", "ZÜRICH"])
def test_an_unknown_node_gets_the_nearest_labels(wanted):
    with pytest.raises(FracpipeError, match="nearest labels are 'Zürich'"):
        Graph(MATRIX, ["Köln", "Zürich", "Genève"]).index(wanted)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"adjacency": np.ones((2, 3))}, "square"),
        ({"adjacency": np.ones((0, 0))}, "no nodes"),
        ({"adjacency": [[0, 1], [1]]}, "differ in length"),
        ({"adjacency": MATRIX * 1j}, "real numbers"),
        ({"adjacency": "roads.csv"}, "read_graph"),
        ({"adjacency": -MATRIX}, "from 0 to 1 has the weight -1"),
        ({"adjacency": [[0, np.nan], [1, 0]]}, "finite"),
        ({"adjacency": MATRIX, "labels": "ab"}, "2 labels were given for 3 nodes"),
        ({"adjacency": MATRIX, "directed": False}, "symmetric"),
        ({"adjacency": MATRIX, "coordinates": np.zeros((2, 2))}, "coordinates"),
    ],
)
def test_what_is_no_graph_is_refused(arguments, message):
    with pytest.raises(FracpipeError, match=message):
        Graph(**arguments)


def test_a_label_that_names_two_nodes_is_refused_when_nodes_are_looked_up():
    with pytest.raises(FracpipeError, match="two nodes have the label 'a'"):
        Graph(MATRIX, ["a", "b", "a"]).index("a")


def test_labels_are_a_plain_list_whatever_the_graph_came_from(tmp_path):
    (tmp_path / "pair.mtx").write_text("%%MatrixMarket matrix coordinate pattern general\n2 2 1\n1 2\n")
    (tmp_path / "pair.txt").write_text("1 2\n2 1\n" * 150_000)
    graphs = (
        Graph(MATRIX),
        read_graph(tmp_path / "pair.mtx", directed=False),
        read_graph(tmp_path / "pair.txt", repeats="once"),
    )
    assert json.dumps([graph.labels for graph in graphs]) == '[[0, 1, 2], [1, 2], ["1", "2"]]'
