import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from fracpipe import FracpipeError, Graph
from fracpipe.graph.vectors import selected_rows, start


def on(labels, value, **options):
    return start(Graph(np.zeros((3, 3)), labels), value, **options)


@given(st.sampled_from([[0, 1, 2], [1, 2, 3], ["a", "b", "c"]]), st.data())
def test_a_labelled_table_goes_by_its_labels_in_any_two_orders(labels, data):
    masses = dict(zip(labels, [1.0, 2, 4], strict=True))
    nodes, rows = (data.draw(st.permutations(labels)) for _ in range(2))
    series, expected = pd.Series([masses[row] for row in rows], rows), [masses[node] for node in nodes]
    assert on(nodes, series).tolist() == on(nodes, series.astype("Int64")).tolist() == expected
    assert on(nodes, xr.DataArray(series.to_numpy(), {"node": rows})).tolist() == expected
    named = xr.DataArray(series.to_numpy(), {"name": ("node", list(map(str, rows)))}, dims="node")
    assert on(nodes, named).tolist() == expected
    assert on(nodes, pd.DataFrame({"x": series, "y": -series})).tolist() == [[x, -x] for x in expected]


@pytest.mark.parametrize(
    ("labels", "value", "expected"),
    [
        (None, pd.Series([1, 2, 4])[::-1], [1, 2, 4]),
        (None, pd.Series([1, 2, 4])[1:], [0, 2, 4]),
        ([1, 2, 3], pd.Series([1, 2, 4]), [1, 2, 4]),
        ("abc", pd.Series([1, 2, 4]), [1, 2, 4]),
        ("abc", pd.Series([1, 2, 4], list("cac")), [2, 0, 5]),
        ("abc", np.ma.array([1, 2, 4]), [1, 2, 4]),
        ("abc", {}, [0, 0, 0]),
    ],
)
def test_the_numbers_that_pandas_makes_up_are_labels_only_if_they_are_the_graphs(labels, value, expected):
    assert on(labels, value).tolist() == expected


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (pd.Series([1, 2, 4], list("axc")), "no node 'x'"),
        (pd.DataFrame([1, 2, 4], list("axc")), "no node 'x'"),
        (pd.Series([4, 1, 2]).sort_values(), "no node 1"),
        (pd.Series([1, 2, 4], [1, 2, 3]), "no node 1"),
        (pd.Series([1, 2]), r"shape \(2,\)"),
        (pd.Series([1, None], list("ab"), "Int64"), r"u0\['b'\] is nan"),
        (np.ma.masked_equal([1, 2, 4], 2), "masked"),
        ({"a": [1, 2]}, "one number"),
        (sp.csr_array(([1.0], [10**6], [0, 1, 1, 1]), shape=(3, 1)), "u0 is not a valid CSR"),
    ],
)
def test_a_start_that_could_mean_something_else_is_refused(value, message):
    with pytest.raises(FracpipeError, match=message):
        on("abc", value)


@pytest.mark.parametrize(
    "value",
    [
        {"c": 4, "a": 0},
        [0, np.nan, 4],
        np.ma.masked_equal([0, 2, 4], 2),
        pd.Series({"c": 4, "a": 0}),
        pd.Series([0, None, 4], dtype="Int64"),
    ],
)
def test_nodes_that_were_not_observed_can_be_nan(value):
    np.testing.assert_array_equal(on("abc", value, missing=np.nan), [0, np.nan, 4])


@pytest.mark.parametrize(
    ("value", "message"), [([0, np.inf, 1], "finite"), (pd.Series(1, ["a", "a"]), "twice")]
)
def test_an_observation_is_finite_and_single(value, message):
    with pytest.raises(FracpipeError, match=message):
        on("abc", value, missing=np.nan)


@pytest.mark.parametrize("labels", [[2, 0, 1], ["2", "0", "1"]])
def test_pandas_own_index_is_refused_if_the_graph_has_it_in_another_order(labels):
    with pytest.raises(FracpipeError, match="in another order"):
        on(labels, pd.Series([1, 2, 4]))


def test_another_spelling_is_taken_only_if_it_pairs_off_all_the_labels():
    labels = ["New Ash", "Old Elm", "7"]
    assert on(labels, {"X7": 4, "New.Ash": 1, "Old.Elm": 2}).tolist() == [1, 2, 4]
    with pytest.raises(FracpipeError, match="no node 'new ash'"):
        on(labels, {"new ash": 1})


@pytest.mark.parametrize("labels", [None, [0, 1, 2], [1, 0, 5], ["a", "b", "c"]])
def test_a_mask_picks_the_nodes_where_it_is_true(labels):
    graph = Graph(np.zeros((3, 3)), labels)
    mask = [False, False, True]
    for given_mask in (mask, np.array(mask), pd.Series(mask, graph.labels)[::-1]):
        assert selected_rows(graph, given_mask, "targets").tolist() == [2]
    for faulty in (mask[1:], True):
        with pytest.raises(FracpipeError):
            selected_rows(graph, faulty, "targets")
