"""The quick readers of long tables must give exactly what the careful one does."""

from functools import partial

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from fracpipe import FracpipeError
from fracpipe.readers.tables import bulk, text
from fracpipe.readers.tables.table import HEAD_ROWS

LABELS = [
    "1",
    "2",
    "30",
    "0",
    "007",
    "+7",
    "-0",
    "-3",
    "1.0",
    "1e3",
    "9" * 19,
    "NA",
    "True",
    "#a",
    '"4"',
    " 5",
    "a\xa0",
    "",
]
WEIGHTS = [
    "1",
    "2.5",
    "0.1234567890123456789",
    "1.1e-22",
    "0",
    "-1",
    "",
    "nan",
    "inf",
    "1,5",
    "True",
    "05",
    "1 # x",
]
ODD_LINES = st.sampled_from(
    ["", " ", "# note", "%", "// x", "1", "{d}{d}", "1{d}2{d}3{d}4", '1{d}"two\nlines"{d}1']
)
ODD_ROWS = st.tuples(st.sampled_from(LABELS), st.sampled_from(LABELS), st.sampled_from(WEIGHTS)).map(
    "{d}".join
)


def outcome(read, content):
    try:
        found = read(content)
    except FracpipeError as error:
        return str(error)
    return found.labels, found.edges, found.notices


@settings(max_examples=150)
@example(odd=[" ", "# note"], delimiter=",", is_last=True, weight="2", stem="")
@example(odd=["(a{d}b){d}1"], delimiter=",", is_last=False, weight="2.05", stem="n")
@example(odd=["1{d}2\u01fe{d}1"], delimiter=",", is_last=False, weight="2", stem="")
@example(odd=["1  2 3", " 4 5\t6 "], delimiter=" ", is_last=False, weight="2", stem="")
@given(
    st.lists(ODD_ROWS | ODD_LINES, max_size=3),
    st.sampled_from([",", " ", "\t", ";"]),
    st.booleans(),
    st.sampled_from(["2", "2.05"]),
    st.sampled_from(["", "n"]),
)
def test_odd_lines_far_into_a_table_are_read_alike(read, odd, delimiter, is_last, weight, stem):
    regular = [f"{stem}{node}{{d}}{stem}{node + 1}{{d}}{weight}" for node in range(HEAD_ROWS)]
    ending = [] if is_last else [f"8{{d}}9{{d}}{weight}\n"]
    content = "\n".join(["source{d}target{d}weight", *regular, *odd, *ending]).replace("{d}", delimiter)
    with pytest.MonkeyPatch.context() as patch:
        by_numpy = outcome(read, content)
        patch.setattr(bulk, "FEWEST_BYTES_FOR_PANDAS", 0)
        by_pandas = outcome(read, content)
        patch.setattr(text, "read_regular", lambda *_: None)
        assert by_numpy == by_pandas == outcome(read, content)


@pytest.mark.parametrize("spelling", ["{:03}", "{:.2f}", "{}"])
def test_a_third_column_that_shares_the_labels_is_asked_about_in_a_longer_table(asked, spelling):
    rows = ([1000 + row, spelling.format(row % 50), spelling.format((row + 7) % 50)] for row in range(300))
    assert "columns" in asked("".join("{} {} {}\n".format(*row) for row in rows))


@settings(max_examples=100)
@example(odd=["", '"1\n2"'], delimiter=",", weight="0.5", weighted=True)
@given(
    st.lists(st.sampled_from([*WEIGHTS, "1.250", "9" * 25, "1_0", "-0.0", "x"]), min_size=1, max_size=3),
    st.sampled_from([",", " ", "\t", ";"]),
    st.sampled_from(["800", "0.5"]),
    st.booleans(),
)
def test_odd_cells_at_the_end_of_a_matrix_are_read_alike(read, odd, delimiter, weight, weighted):
    names = list("abcdef")
    rows = [[name, *("0" if name == other else weight for other in names)] for name in names]
    rows[-2][-len(odd) :] = odd
    content = "".join(delimiter.join(row) + "\n" for row in [["node", *names], *rows])
    cell_by_cell = outcome(partial(read, weighted=weighted), content)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bulk, "FEWEST_BYTES_FOR_PANDAS", 0)
        assert outcome(partial(read, weighted=weighted), content) == cell_by_cell


def test_a_regular_table_comes_as_arrays_of_numbers():
    columns = bulk.read_regular(b"# x\n1 20 0.5\n3 4 0.05\n", 4, " ", [["1"], ["20"], ["0.5"]], [2])
    assert [column.tolist() for column in columns] == [[1, 3], [20, 4], [0.5, 0.05]]


@example(weights=["99999999.99999999"])
@given(weights=st.lists(st.from_regex(r"(0|[1-9][0-9]{0,7})\.[0-9]{1,8}", fullmatch=True), min_size=1))
@pytest.mark.parametrize("fewest_bytes_for_pandas", [0, 2**20])
def test_decimals_are_rounded_as_python_rounds_them(fewest_bytes_for_pandas, weights):
    content = "".join(f"1 {weight}\n" for weight in weights).encode()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bulk, "FEWEST_BYTES_FOR_PANDAS", fewest_bytes_for_pandas)
        columns = bulk.read_regular(content, 0, " ", [["1"], ["0.5"]], [1])
    assert columns[1].tolist() == list(map(float, weights))


def test_the_labels_of_a_large_file_behave_as_a_list_of_text(read):
    graph = read("".join(f"{node} {node + 2}\n" for node in range(0, 200_000, 2)), directed=False).graph
    assert graph.labels == [str(node) for node in range(0, 200_001, 2)]
    assert (graph.labels[-1], graph.labels[1:3], graph.index(4)) == ("200000", ["2", "4"], 2)


def test_a_refusal_in_a_large_file_counts_the_comments_and_empty_lines(read):
    rows = "1 2 3\n" * 100_000
    with pytest.raises(FracpipeError, match=r"line 200004: .*negative"):
        read(f"{rows}\n# more\n\n{rows}2 3 -1\n# the end")
