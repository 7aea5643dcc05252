import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fracpipe
from fracpipe.readers.observations import read_observations

LABELS = ["quay", "=2+2", "'=2+2", "old mill"]


def read(folder, text, labels=LABELS, times=()):
    graph = fracpipe.Graph(np.ones((4, 4)) - np.eye(4), labels)
    (folder / "seen.csv").write_text(text)
    return read_observations(folder / "seen.csv", graph, graph, times)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.permutations(range(4)), st.booleans(), st.booleans(), st.booleans(), st.sampled_from(",;\t"))
def test_the_layout_of_a_table_does_not_change_its_values(
    tmp_path_factory, order, title, header, numbered, mark
):
    labels = ["0", "1", "2", "3"] if numbered else LABELS
    values = np.array([[1.5, 2, 0.25, 7.5], [0.5, np.nan, 3, 4.5]])
    columns = [
        ["node", *labels],
        ["lobe", *"NNSW"],
        ["early", *values[0]],
        ["late", *values[1]],
    ]
    rows = [mark.join(map(str, row)) for row in zip(*(columns[k] for k in order), strict=True)]
    text = "\n".join(["Counts of 2024"] * title + rows[not header :])
    observed, times = read(tmp_path_factory.mktemp("table"), text, labels, [1, 2])
    np.testing.assert_array_equal(observed, values if order.index(2) < order.index(3) else values[::-1])
    assert times == [1, 2]


@pytest.mark.parametrize("text", ["3,1\n2,0\n", "count,node\n1,3\n0,2\n", ",node,count\n0,3,1\n1,2,0\n"])
def test_among_whole_numbers_the_nodes_stand_first_or_under_their_heading(tmp_path, text):
    np.testing.assert_array_equal(read(tmp_path, text, range(4))[0], [[np.nan, np.nan, 0, 1]])


@pytest.mark.parametrize("labels", [LABELS, range(4)])
def test_a_bare_list_has_a_value_for_each_node_in_order(tmp_path, labels):
    np.testing.assert_array_equal(read(tmp_path, "cases\n3\n0\nNA\n1\n", labels)[0], [[3, 0, np.nan, 1]])
    with pytest.raises(fracpipe.FracpipeError, match="3 numbers for 4 nodes"):
        read(tmp_path, "3\n0\n1\n", labels)


def test_the_times_may_stand_first(tmp_path):
    observed, times = read(tmp_path, "t,value,place,note\n2,5,quay,wet\n1,6,quay,dry\n")
    assert (observed[:, 0].tolist(), times) == ([6, 5], [1, 2])


@pytest.mark.parametrize("text", ["quai,1,N\nold mill,2,S\n", "1,quai\n2,old mill\n", "quai,1\nmil,2\n"])
def test_a_mistyped_first_node_is_not_taken_for_a_title(tmp_path, text):
    with pytest.raises(fracpipe.FracpipeError, match=r"line 1.*quai"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("3,2", [3, 2]),
        ("day 3,day 2", [3, 2]),
        ("t=2.0,t=3.0", [2, 3]),
        ("2019,2020", [2, 3]),
        ("1,2", [2, 3]),
    ],
)
def test_columns_that_are_headed_by_the_times_go_by_them(tmp_path, header, times):
    observed, found = read(tmp_path, f"node,{header}\nquay,5,6\n", times=[2, 3])
    assert read(tmp_path, "county,3,2\nquay,5,6\n", times=[2, 3])[1] == [3, 2]
    assert (observed[:, 0].tolist(), found) == ([5, 6], times)


@pytest.mark.parametrize(
    "header", ["2020,2019", "3,4", "2020-03-15,2020-03-08", "14 days 00:00:00,7 days 00:00:00"]
)
def test_headings_that_contradict_the_times_are_refused(tmp_path, header):
    with pytest.raises(fracpipe.FracpipeError, match="does not fit the times 2, 3"):
        read(tmp_path, f"node,{header}\nquay,5,6\n", times=[2, 3])


def test_beside_a_column_of_times_the_values_are_those_so_headed(tmp_path):
    assert read(tmp_path, "node,t,value,sd\nquay,1,5,0.1\n")[0][0, 0] == 5
    with pytest.raises(fracpipe.FracpipeError, match="a header must name one 'value'"):
        read(tmp_path, "node,time,cases,population\nquay,1,5,900\n")
