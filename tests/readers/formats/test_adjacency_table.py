import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fracpipe import FracpipeError

MATRIX = [[0, 1.5, 0], [0, 0, 2], [3, 0, 0]]


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        (",a,b,c\na,0,1.5,0\nb,0,0,2\nc,3,0,0\n", "abc"),
        ("from/to,a,b,c\na,0,1.5,0\nb,0,0,2\nc,3,0,0\n", "abc"),
        ("Trade\n;a;b;c\na;0;1,5;0\nb;0;0;2\nc;3;0;0\n", "abc"),
        (",A,B,C\na,0,1.5,0\nb,0,0,2\nc,3,0,0\n", "abc"),
        (",,a,b,c\n,a,0,1.5,0\n,b,0,0,2\n,c,3,0,0\n", "abc"),
        ("u,v,w\n0,1.5,0\n0,0,2\n3,0,0\n", "uvw"),
        ("node1,node2,node3\n0,1.5,0\n0,0,2\n3,0,0\n", ["node1", "node2", "node3"]),
        ("7,8,9\n0,1.5,0\n0,0,2\n3,0,0\n", "789"),
        ("7,0,1.5,0\n8,0,0,2\n9,3,0,0\n", "789"),
        (",c,a,b\na,0,0,1.5\nb,2,0,0\nc,0,3,0\n", "abc"),
        (",a,b,c\na,,1.5,\nb,,,2\nc,3,,\n", "abc"),
        (",a,b,c\na,-,1.5,0\nb,0,NA,2\nc,3,0,9\n", "abc"),
        ("\ta\tb\tc\na\t0\t1.5\t0\nb\t0\t0\t2\nc\t3\t0\t0\n", "abc"),
        ('"a" "b" "c"\n"a" 0 1.5 0\n"b" 0 0 2\n"c" 3 0 0\n', "abc"),
        ("a,b,c\n0,1.5,0\n0,0,2\n3,0,0\n", "abc"),
        ("a,0,1.5,0\nb,0,0,2\nc,3,0,0\n", "abc"),
        (",u,v,w\nu,0,1.5,0\nv,0,0,2\nw,3,0,0\n", "uvw"),
        (",7,8,9\n7,0,1.5,0\n8,0,0,2\n9,3,0,0\n", "789"),
        ("id,7,8,9\n7,0,1.5,0\n8,0,0,2\n9,3,0,0\n", "789"),
        ("  7 8 9\n7 0 1.5 0\n8 0 0 2\n9 3 0 0\n", "789"),
        ("0,1,2\n0,1.5,0\n0,0,2\n3,0,0\n", "012"),
        ("0 1.5 0\n0 0 2\n3 0 0\n", "012"),
        ("a,b,c,name\n0,1.5,0,a\n0,0,2,b\n3,0,0,c\n", "abc"),
        (",index,a,b,c\n0,a,0,1.5,0\n1,b,0,0,2\n2,c,3,0,0\n", "abc"),
        ("a,b,c\n4,1.5,0\n0,0,2\n3,0,0\n", "abc"),
        ("4,1.5,0\n0,0,2\n3,0,0\n", "012"),
        ("0 1,5 0\n0 0 2\n3 0 0\n", "012"),
        (",V1,V2,V3\n1,0,1.5,0\n2,0,0,2\n3,3,0,0\n", "123"),
        ('"V1" "V2" "V3"\n"1" 0 1.5 0\n"2" 0 0 2\n"3" 3 0 0\n', "123"),
        ('"V1" "V2" "V3"\n"a" 0 1.5 0\n"b" 0 0 2\n"c" 3 0 0\n', "abc"),
        ("Row,Var1,Var2,Var3\na,0,1.5,0\nb,0,0,2\nc,3,0,0\n", "abc"),
        ("V1,V2,V3\n0,1.5,0\n0,0,2\n3,0,0\n", ["V1", "V2", "V3"]),
        (",a,b,c\n1,0,1.5,0\n2,0,0,2\n3,3,0,0\n", "abc"),
        ("a\tb\tc\n0\t0\t1.5\t0\n1\t0\t0\t2\n2\t3\t0\t0\n", "abc"),
        (",X9,X7,X8\n7,0,0,1.5\n8,2,0,0\n9,0,3,0\n", "789"),
        ("c.1,a.1,b.1\na-1,0,0,1.5\nb 1,2,0,0\nc/1,0,3,0\n", ["a-1", "b 1", "c/1"]),
        ("Row,NewAsh,x2nd,Oak\nNew Ash,0,1.5,0\n2nd,0,0,2\noak,3,0,0\n", ["New Ash", "2nd", "oak"]),
        ("# command_history: tck2connectome a.tck b.mif c.csv\n0 1.5 0\n0 0 2\n3 0 0\n", "012"),
        ("A,B,C,name\n0,1.5,0,a\n0,0,2,b\n3,0,0,c\n", "abc"),
        ("destination,a,b,c\norigin,,,\na,0,1.5,0\nb,0,0,2\nc,3,0,0\n", "abc"),
        (",0,1,2\n7,0,1.5,0\n8,0,0,2\n9,3,0,0\n", "789"),
        ("3\n0 1.5 0\n0 0 2\n3 0 0\n", "012"),
        (",1.5,\n,,2\n3,,\n", "012"),
    ],
)
def test_a_matrix_is_recognised_however_it_is_labelled(read, text, labels):
    found = read(text)
    assert (found.graph.adjacency.toarray().tolist(), found.labels, found.notices) == (
        MATRIX,
        list(labels),
        "",
    )


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("header", [True, False])
def test_a_matrix_longer_than_the_rows_that_are_sampled_is_recognised(read, index, header):
    matrix = np.random.default_rng(0).integers(0, 9, (230, 230)) * (1 - np.eye(230, dtype=int))
    names = [f"n{row}" for row in range(230)]
    text = pd.DataFrame(matrix, names, names).to_csv(index=index, header=header)
    assert np.array_equal(read(text).graph.adjacency.toarray(), matrix)


@pytest.mark.parametrize(
    "text",
    [
        "0 1.5 0\n0 0 2\n0 0 0\n",
        ",0,1,2\n0,NA,1.5,0\n1,NA,NA,2\n2,NA,NA,NA\n",
        ",0,1,2\n0,0,,\n1,1.5,0,\n2,0,2,0\n",
        "%%MatrixMarket matrix array real general\n3 3\n0\n1.5\n0\n0\n0\n2\n0\n0\n0\n",
    ],
)
def test_one_triangle_alone_leaves_the_direction_open(read, asked, text):
    assert asked(text) == {"directed"}
    assert read(text, directed=True).notices == ""
    assert read(text, directed=False).graph.adjacency.toarray().tolist() == [
        [0, 1.5, 0],
        [1.5, 0, 2],
        [0, 2, 0],
    ]


def test_small_matrices_are_known_by_an_empty_triangle_or_the_names_of_r(read):
    assert read("1,4,1,3\n0,2,3,1\n0,0,5,6\n0,0,0,1\n").edges["2", "3"] == 6
    assert read(",V1,V2\n1,0,4\n2,3,0\n").edges == {("1", "2"): 4, ("2", "1"): 3}


def test_numbers_that_could_be_either_need_the_format(read):
    text = "1 1 0\n0 1 1\n1 0 1\n"
    with pytest.raises(FracpipeError, match="format='adjacency'"):
        read(text)
    assert read(text, format="adjacency").edges == {("0", "1"): 1, ("1", "2"): 1, ("2", "0"): 1}


def test_the_column_numbers_of_pandas_show_a_matrix_with_loops(read):
    matrix = np.arange(1, 26).reshape(5, 5)
    found = read(pd.DataFrame(matrix).to_csv(index=False))
    assert np.array_equal(found.graph.adjacency.toarray(), matrix - np.diag(matrix.diagonal()))


def test_a_wide_square_below_names_is_a_matrix_even_with_loops(read):
    assert read("a,b,c,d,e\n" + "1,2,3,4,5\n" * 5).edges["c", "e"] == 5


def test_ticks_are_edges_in_a_pattern(read):
    assert read(",a,b\na,,x\nb,NA,\n", weighted=False).edges == {("a", "b"): 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",a,b,c\na,0,1,0\nb,1,0,1\n", "not square: it has 2 rows and 3 columns"),
        (",x,y,z\na,0,1,0\nb,1,0,1\n", "not square"),
        ("0 1 0 1 1\n1 0 1 0 0\n", "not square.*format='edgelist'"),
        ("0,1,0\n1,0,1\n", "not square"),
        ("0 1 0\n1 0\n0 1 0\n", "line 2: the matrix is not square"),
        (",x,y\na,0,1\nb,1,0\n", "the column 'x' has no row"),
        (",a,b,c\na,0,1,0\nb,1,0,\nc,0,1,0\n", "line 3: entry 3 of the row is missing"),
        (",a,b\na,0,-1\nb,1,0\n", "line 2: .*negative"),
        (",a,b,c\na,0,1,0\nb,1,0,oops\nc,0,1,0\n", "line 3: the weight 'oops'"),
        ("place,A,B,C\nz,0,2,0\nb,0,0,3\nc,5,0,0\n", "the column 'A' has no row"),
        (",a.1,b.1,c.1,note\na 1,0,2,0,ok\nb 1,0,0,3,ok\nc 1,5,0,0,ok\n", "not square"),
        (",a,a\na,0,1\na,1,0\n", "have the label 'a'"),
    ],
)
def test_a_table_that_is_no_adjacency_matrix_is_refused(read, text, message):
    with pytest.raises(FracpipeError, match=message):
        read(text)


@settings(max_examples=120)
@given(
    st.integers(0, 9999),
    st.integers(4, 15),
    st.sampled_from(["0", "NaN", "NA", ""]),
    st.sampled_from(["bare", "words", "ids", "zero corner", "totals"]),
    st.booleans(),
    st.sampled_from([None, "adjacency"]),
)
def test_a_matrix_keeps_its_nodes_whatever_its_diagonal_and_margins(
    read, seed, size, gap, layout, is_symmetric, format
):
    matrix = np.random.default_rng(seed).integers(1, 9000, (size, size)) / 1000
    matrix = (np.maximum(matrix, matrix.T) if is_symmetric else matrix) * (1 - np.eye(size))
    labels = {"bare": range(size), "ids": range(101, 101 + size), "zero corner": range(11, 11 + size)}
    names = list(map(str, labels.get(layout, "abcdefghijklmno"[:size])))
    frame = pd.DataFrame(np.where(np.eye(size), np.nan, matrix), names, names)
    if layout == "totals":
        frame["Total"] = frame.sum(axis=1)
        frame.loc["Total"] = frame.sum()
    corner = "0" if layout == "zero corner" else None
    text = frame.to_csv(na_rep=gap, header=layout != "bare", index=layout != "bare", index_label=corner)
    found = read(text, format=format)
    assert (found.labels, found.graph.adjacency.toarray().tolist()) == (names, matrix.tolist())


@pytest.mark.parametrize(
    "text",
    [
        ",a,b,c,Total\na,0,1.5,0,1.5\nb,0,0,2,2\nc,3,0,0,3\n",
        ",a,b,c\na,0,1.5,0\nb,0,0,2\nc,3,0,0\nSum,3,1.5,2\n",
        ",All places,a,b,c\nAll origins,9,4,2,3\na,2,0,1.5,0\nb,3,0,0,2\nc,4,3,0,0\n",
        "von,a,b,c,Outflow\na,0,1.5,0,1.5\nb,0,0,2,2\nc,3,0,0,3\nInflow,3,1.5,2,6.5\n",
        "a,b,c,Total\n0,1.5,0,1.5\n0,0,2,2\n3,0,0,3\n3,1.5,2,6.5\n",
    ],
)
def test_totals_are_left_out_with_a_notice(read, text):
    found = read(text)
    assert (found.graph.adjacency.toarray().tolist(), found.labels) == (MATRIX, list("abc"))
    assert "holds the totals" in found.notices


@pytest.mark.parametrize(
    "text", ["-1 1\n2 -2\n", "-3,2,1\n4,-9,5\n0,0,0\n", "S,I,R\n-2,2,0\n0,-1,1\n4,0,-4\n"]
)
def test_a_small_rate_matrix_is_no_edge_list(read, text):
    assert read(text).facts["format"] == "adjacency"


@pytest.mark.parametrize("directed", [None, False])
def test_rounding_does_not_make_a_matrix_directed_or_double_its_entries(read, directed):
    matrix = abs(np.corrcoef(np.random.default_rng(0).random((20, 9))))
    found = read(pd.DataFrame(matrix).to_csv(), directed=directed)
    assert (matrix != matrix.T).any() and not found.graph.directed and not found.notices
    np.testing.assert_allclose(
        found.graph.adjacency.toarray(), matrix - np.diag(matrix.diagonal()), rtol=1e-15
    )


@pytest.mark.parametrize(("side", "labels"), [("rows", "abc"), ("columns", "xyz")])
def test_labels_of_one_side_match_the_other_by_position(read, side, labels):
    text = ",x,y,z\na,0,1.5,0\nb,0,0,2\nc,3,0,0\n"
    with pytest.raises(FracpipeError, match=f"`labels='{side}'`"):
        read(text)
    found = read(text, labels=side)
    assert (found.graph.adjacency.toarray().tolist(), found.labels, found.notices) == (
        MATRIX,
        list(labels),
        "",
    )


@pytest.mark.parametrize("names", [None, ["group", "name"]])
@pytest.mark.parametrize("groups", [["n", "n", "s"], [1, 2, 3]])
def test_of_two_levels_of_labels_the_inner_is_taken_if_it_tells_the_nodes_apart(read, names, groups):
    nodes, twins = (pd.MultiIndex.from_arrays([groups, list(inner)], names=names) for inner in ("abc", "aba"))
    found = read(pd.DataFrame(MATRIX, nodes, nodes).to_csv())
    assert (found.graph.adjacency.toarray().tolist(), found.labels) == (MATRIX, list("abc"))
    with pytest.raises(FracpipeError, match="header of two rows"):
        read(pd.DataFrame(MATRIX, twins, twins).to_csv())


def test_a_hub_that_is_called_like_a_total_stays(read):
    found = read(",a,b,All Saints\na,0,1,1\nb,1,0,1\nAll Saints,1,1,0\n")
    assert (len(found.edges), found.notices) == (6, "")


@pytest.mark.parametrize(
    ("digits", "directed"), [(None, None), ("%.15g", None), (None, False), ("%.5g", False)]
)
def test_the_rounding_of_singles_is_known_in_text_too(read, digits, directed):
    matrix = abs(np.corrcoef(np.random.default_rng(0).random((20, 9)), dtype=np.float32))
    np.fill_diagonal(matrix, 0)
    # These two neighbours round apart at five digits.
    matrix[1, 2], matrix[2, 1] = 0.31234498, 0.31234503
    found = read(pd.DataFrame(matrix).to_csv(float_format=digits), directed=directed)
    assert not found.graph.directed and not found.notices
    np.testing.assert_allclose(found.graph.adjacency.toarray(), matrix, rtol=5e-5)


@pytest.mark.parametrize(
    "text",
    [
        ",11,25,37\n11,0,1.5,0\n25,0,0,2\n37,3,0,0\nTotal,3,1.5,2\n",
        "Sum of trips,Column Labels,,,\nRow Labels,11,25,37,Grand Total\n"
        "11,,1.5,,1.5\n25,,,2,2\n37,3,,,3\nGrand Total,3,1.5,2,6.5\n",
        ",,n,n,s\n,,11,25,37\nn,11,0,1.5,0\nn,25,0,0,2\ns,37,3,0,0\n",
    ],
)
def test_ids_label_a_matrix_with_totals_or_groups_as_words_do(read, text):
    found = read(text)
    assert (found.graph.adjacency.toarray().tolist(), found.labels) == (MATRIX, ["11", "25", "37"])
