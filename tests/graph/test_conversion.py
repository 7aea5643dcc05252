"""Graphs from the objects of other libraries, and from sparse matrices that SciPy would crash on."""

import tracemalloc

import anndata
import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from fracpipe import FracpipeError, FracpipeWarning, Graph
from fracpipe.graph.graph import as_graph, is_symmetric

pytestmark = pytest.mark.filterwarnings("error")

MATRIX = np.array([[0.0, 1, 4, 0], [0, 0, 2, 0], [3, 0, 0, 5], [0, 0, 6, 0]])
FORMATS = ["csr", "csc", "coo", "bsr", "dia", "lil", "dok"]
FRAME = pd.DataFrame(MATRIX, list("abcd"), list("abcd"))


def dense(graph):
    return as_graph(graph).adjacency.toarray().tolist()


@pytest.mark.parametrize("layout", [*FORMATS, "C", "F"])
@given(matrix=arrays(st.sampled_from([bool, "u1", "i8", "f4"]), (4, 4), elements=st.sampled_from([0, 1])))
def test_every_layout_gives_the_same_sorted_doubles_with_narrow_indices(layout, matrix):
    graph = Graph(sp.coo_array(matrix).asformat(layout) if layout in FORMATS else matrix.copy(layout))
    expected = sp.csr_array(matrix * (1 - np.eye(4)))
    for part in ("data", "indices", "indptr"):
        assert np.array_equal(getattr(graph.adjacency, part), getattr(expected, part))
    assert (graph.adjacency.dtype, graph.adjacency.indices.dtype) == (np.float64, np.int32)
    assert graph.directed == (matrix != matrix.T).any()


@pytest.mark.parametrize("size", [20, 400])
def test_one_changed_weight_or_one_way_cycle_breaks_the_symmetry(size):
    cycle = np.roll(np.eye(size), 1, axis=1)
    matrix = cycle + cycle.T
    assert is_symmetric(sp.csr_array(matrix))
    matrix[7, 8] += 1e-15
    assert not is_symmetric(sp.csr_array(matrix))
    assert not is_symmetric(sp.csr_array(cycle))


@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
def test_a_large_matrix_is_copied_once(layout):
    matrix = sp.diags_array(np.ones(40), offsets=np.arange(1, 41), shape=(20_000, 20_000), format=layout)
    peaks = []
    for convert in (lambda: matrix.tocsr(copy=True), lambda: Graph(matrix)):
        tracemalloc.start()
        convert()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


def test_column_indices_that_count_from_one_are_refused():
    matrix = sp.csr_array(MATRIX)
    with pytest.raises(FracpipeError, match=r"CSR matrix: the column index 4 .* count from 1"):
        Graph(sp.csr_array((matrix.data, matrix.indices + 1, matrix.indptr), shape=(4, 4)))


COMPRESSED_FAULTS = [
    ("indices", lambda indices: indices + 10**6),
    ("indices", lambda indices: indices - 1),
    ("indices", lambda indices: indices[:-1]),
    ("indices", lambda indices: indices + 0.5),
    ("indptr", lambda indptr: indptr + 1),
    ("indptr", lambda indptr: indptr[:-1]),
    ("indptr", lambda indptr: np.r_[0, 10**6, indptr[2:]]),
    ("data", lambda data: data[:-1]),
    ("data", lambda data: data[None]),
]


@pytest.mark.parametrize(
    ("layout", "part", "damage"),
    [
        *((layout, *fault) for layout in ("csr", "csc", "bsr") for fault in COMPRESSED_FAULTS),
        ("coo", "coords", lambda coords: (coords[0] + 1, coords[1])),
        ("coo", "coords", lambda coords: (coords[0], coords[1] - 1)),
        ("coo", "coords", lambda coords: (coords[0][1:], coords[1])),
        ("coo", "coords", lambda coords: coords[:1]),
        ("dia", "offsets", lambda offsets: offsets[1:]),
        ("dia", "offsets", lambda offsets: offsets * 0),
        ("lil", "rows", lambda rows: [[column + 1 for column in row] for row in rows]),
        ("lil", "rows", lambda rows: rows[::-1]),
    ],
)
def test_index_arrays_that_do_not_fit_are_refused_in_every_format(layout, part, damage):
    matrix = sp.coo_array(MATRIX).asformat(layout)
    setattr(matrix, part, damage(getattr(matrix, part)))
    with pytest.raises(FracpipeError, match=f"not a valid {layout.upper()} matrix"):
        Graph(matrix)


def test_a_false_claim_of_sorted_indices_is_not_believed():
    matrix = sp.csr_array(([1.0, 2, 3], [2, 1, 2], [0, 3, 3, 3]), shape=(3, 3))
    matrix.has_canonical_format = True
    assert Graph(matrix).adjacency.data.tolist() == [2, 4]


def test_a_masked_entry_is_no_edge():
    hidden = np.ma.masked_invalid(np.where(MATRIX == 4, np.nan, MATRIX))
    assert dense(hidden) == dense(list(hidden)) == dense(MATRIX * (MATRIX != 4))
    assert dense(np.ma.masked_equal(MATRIX, 4)) == dense(hidden)


@pytest.mark.parametrize(
    ("frame", "labels"),
    [
        (FRAME[list("cadb")], list("abcd")),
        (FRAME.astype("Int64"), list("abcd")),
        (FRAME.astype({"a": "Float64", "b": "boolean"}), list("abcd")),
        (FRAME.reset_index(drop=True), list("abcd")),
        (pd.DataFrame(MATRIX, index=list("abcd")), list("abcd")),
        (FRAME.set_axis(list("ABCD"), axis=1).iloc[:, ::-1], list("abcd")),
        (pd.DataFrame(MATRIX, [1, 2, 3, 4], ["V1", "V2", "V3", "V4"]), [1, 2, 3, 4]),
        (pd.DataFrame(MATRIX, [7, 5, 6, 8], list("7568"))[list("5678")], [7, 5, 6, 8]),
    ],
)
def test_the_columns_of_a_frame_are_matched_to_its_rows(frame, labels):
    assert (dense(frame), as_graph(frame).labels) == (MATRIX.tolist(), labels)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([pd.DataFrame({"from": ["a", "b"], "to": ["b", "c"]})], "from_pandas_edgelist"),
        ([pd.DataFrame({"i": [1, 2, 3], "j": [2, 3, 1]})], "from_pandas_edgelist"),
        ([pd.DataFrame({"source": [1, 2, 3], "target": [2, 3, 1], "weight": 1})], "from_pandas_edgelist"),
        ([FRAME.astype("Int64").replace(4, pd.NA)], "from 'a' to 'c' has the weight nan"),
        ([FRAME.reset_index()], "labels in its index"),
        ([FRAME[list("abc")]], "square"),
        ([FRAME.rename(columns={"c": "x"})], "the column 'x' has no row"),
        ([pd.crosstab(list("aab"), list("bcc"))], "the column 'c' has no row.*reindex"),
        ([pd.crosstab([0, 0, 1], [1, 2, 2])], "the column 2 has no row"),
        ([pd.crosstab([0, 0, 1], [2, 3, 3])], "the column 2 has no row"),
        ([pd.DataFrame(MATRIX).iloc[:, ::-1]], "in another order"),
        ([FRAME, list("dcba")], "another order"),
    ],
)
def test_a_frame_that_is_no_adjacency_matrix_is_refused(arguments, message):
    with pytest.raises(FracpipeError, match=message):
        Graph(*arguments)


EDGES = st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4), st.floats(0, 9)), min_size=1, max_size=15)


@given(EDGES, st.sampled_from([nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph]))
def test_a_networkx_graph_has_the_matrix_that_networkx_gives_it(edges, kind):
    graph = kind()
    graph.add_weighted_edges_from(edges, "capacity")
    for weight in ("capacity", None):
        found = Graph.from_networkx(graph, weight=weight)
        expected = nx.to_numpy_array(graph, weight=weight) * (1 - np.eye(len(graph)))
        np.testing.assert_allclose(found.adjacency.toarray(), expected, rtol=1e-14)
        assert (found.labels, found.directed) == (list(graph), graph.is_directed())


@pytest.mark.parametrize(
    "attributes", [{"Weight": 2}, {"capacity": 2, "length": 9}, {"Weight": "2"}, {"n_trips": 2, "id": 7}]
)
def test_an_attribute_whose_name_makes_it_a_strength_is_the_weight(attributes):
    assert dense(nx.DiGraph([("a", "b", attributes)])) == [[0, 2], [0, 0]]


@pytest.mark.parametrize("others", [{"length": 2}, {"passengers": 2, "seats": 3}, {"r": 0.5}])
@pytest.mark.parametrize("first", [{}, {"weight": 1}])
def test_other_measures_must_be_chosen_or_declined(first, others):
    graph = nx.DiGraph([("a", "b", first), ("b", "a", others)])
    with pytest.raises(FracpipeError, match=f"{next(iter(others))}.*from_networkx"):
        Graph(graph)
    assert dense(Graph.from_networkx(graph, weight=None)) == [[0, 1], [1, 0]]


def test_attributes_that_are_no_weights_draw_no_notice():
    graph = nx.DiGraph([(0, 1, {"id": "7", "road": "A1", "toll": True}), (1, 0, {"weight": 2, "km": 5})])
    assert dense(graph) == [[0, 1], [2, 0]]


def test_an_edge_without_the_chosen_attribute_is_left_out_with_a_notice():
    graph = nx.DiGraph([(0, 1, {"chemical": 2}), (1, 0, {"electrical": 3})])
    with pytest.warns(FracpipeWarning, match="1 of the 2 edges"):
        assert dense(Graph.from_networkx(graph, weight="chemical")) == [[0, 2], [0, 0]]
    with pytest.raises(FracpipeError, match=r"no edge has the attribute 'chem'.*'chemical'"):
        Graph.from_networkx(graph, weight="chem")


@pytest.mark.parametrize("directed", [True, False])
def test_an_igraph_graph_has_the_matrix_and_the_names_that_igraph_gives_it(directed):
    graph = igraph.Graph(4, [(0, 1), (1, 2), (2, 1), (1, 2)], directed=directed)
    assert dense(graph) == graph.get_adjacency().data
    graph.es["cost"] = [1, 2, 3, 4.5]
    with pytest.raises(FracpipeError, match="cost"):
        as_graph(graph)
    graph.es["weight"], graph.vs["name"] = graph.es["cost"], list("wxyz")
    assert dense(graph) == graph.get_adjacency_sparse("weight").toarray().tolist()
    assert (as_graph(graph).labels, as_graph(graph).directed) == (list("wxyz"), directed)


@pytest.mark.parametrize("layout", ["coo", "csr"])
def test_an_entry_that_is_true_twice_weighs_one(layout):
    twice = (
        ([True, True, True], [1, 1, 0], [0, 2, 3])
        if layout == "csr"
        else ([True] * 3, ([0, 0, 1], [1, 1, 0]))
    )
    assert dense(getattr(sp, f"{layout}_array")(twice)) == [[0, 1], [1, 0]]


def test_an_array_of_xarray_goes_by_its_coordinates():
    array = xr.DataArray(FRAME, dims=["from", "to"]).isel(to=[2, 0, 3, 1])
    assert (dense(array), Graph(array).labels) == (MATRIX.tolist(), list("abcd"))
    assert dense(xr.DataArray(MATRIX)) == MATRIX.tolist()


def test_an_anndata_gives_its_connectivities():
    cells = anndata.AnnData(np.ones((4, 9)), obs=pd.DataFrame(index=list("abcd")))
    with pytest.raises(FracpipeError, match="connectivities"):
        Graph(cells)
    cells.obsp["connectivities"] = sp.csr_array(MATRIX)
    assert (dense(cells), Graph(cells).labels) == (MATRIX.tolist(), list("abcd"))


def test_an_object_whose_items_never_end_is_refused_at_once():
    class Endless:
        def __len__(self):
            return 3

        def __getitem__(self, _):
            return self

    with pytest.raises(FracpipeError, match="not a Endless"):
        Graph(Endless())


@settings(max_examples=40)
@given(st.integers(0, 999), st.sampled_from([3, 12, 300]), st.sampled_from(["f8", "f4"]), st.booleans())
def test_a_matrix_that_is_symmetric_up_to_rounding_is_undirected(seed, size, dtype, is_sparse):
    generator = np.random.default_rng(seed)
    matrix = abs(np.corrcoef(generator.random((size, 9)), dtype=dtype))
    matrix[1, 2] = np.nextafter(matrix[2, 1], 2, dtype=dtype)
    given = sp.csr_array(matrix) if is_sparse else matrix
    for graph in (Graph(given), Graph(given, directed=False)):
        found = graph.adjacency.toarray()
        assert np.array_equal(found, found.T) and not graph.directed
        np.testing.assert_allclose(found, matrix * (1 - np.eye(size)), rtol=4 * np.finfo(dtype).eps)
    assert Graph(given, directed=True).adjacency[1, 2] == matrix[1, 2] != matrix[2, 1]


def test_rounding_is_judged_by_the_largest_entry_where_small_ones_come_from_cancelling():
    matrix = np.array([[0, 0.5, 1e-6], [0.5, 0, 0.25], [1e-6 + 1e-16, 0.25, 0]])
    assert dense(matrix) == np.minimum(matrix, matrix.T).tolist()


def test_a_row_of_margins_that_alone_makes_a_table_oblong_is_left_out():
    table = pd.crosstab(list("aaabbc"), list("bbcaca"), margins=True, normalize="index")
    with pytest.warns(FracpipeWarning, match="'All' holds the totals"):
        assert dense(table) == [[0, 2 / 3, 1 / 3], [0.5, 0, 0.5], [1, 0, 0]]


@pytest.mark.parametrize("pair", [(1, 1 + 1e-9), (1, 1.0000001), (10**7, 10**7 + 1), (1e-30, 2e-30)])
def test_a_small_difference_that_is_no_rounding_stays(pair):
    matrix = [[0, 5, 0], [5, 0, pair[0]], [0, pair[1], 0]]
    assert (dense(matrix), Graph(matrix).directed) == (matrix, True)


@pytest.mark.parametrize(
    ("name", "function"), [("Grand Total", "sum"), ("Everywhere", "sum"), ("All", "mean")]
)
def test_the_margins_of_a_pivot_table_are_left_out(name, function):
    trips = FRAME.stack().rename("trips").reset_index().query("trips > 0")
    table = trips.pivot_table("trips", "level_0", "level_1", function, 0, margins=True, margins_name=name)
    with pytest.warns(FracpipeWarning, match="holds the totals"):
        graph = Graph(table)
    assert (dense(graph), graph.labels) == (MATRIX.tolist(), list("abcd"))


def test_a_node_that_is_only_called_like_a_total_must_be_confirmed():
    frame = FRAME.rename(index={"d": "Total"}, columns={"d": "Total"})
    with pytest.raises(FracpipeError, match="'Total' may be a node"):
        Graph(frame)
    assert dense(Graph(frame, labels=frame.index)) == MATRIX.tolist()
