"""Which row is the header, and which columns are the ends and the weight."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fracpipe import FracpipeError

CYCLE = {("1", "2"): 5, ("2", "3"): 6, ("3", "1"): 7}
ROWS = "1,2,5\n2,3,6\n3,1,7\n"


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("901 1 2\n907 2 3\n915 3 1\n", (2, 3)),
        ("time,a,b\n20,1,2\n20,2,3\n40,3,1\n", (2, 3)),
        ("L1,ash,elm\nL2,elm,oak\nL3,oak,ash\n", (2, 3)),
        ("line,kv,bus0,bus1\n901,220,1,2\n907,380,2,3\n915,220,3,1\n", (3, 4)),
        ("line,from_bus,to_bus\n1,1,2\n2,2,3\n3,3,1\n", (2, 3)),
        ("LINK,A,B\n1,1,2\n2,2,3\n3,3,1\n", (2, 3)),
        ("src,dest_id,target_label\n1,2,elm\n2,3,oak\n3,1,ash\n", (1, 2)),
        ("bait,heat,prey,as,with\na,x,b,source,target\nb,x,c,-,-\nc,y,a,-,-\n", ("bait", "prey")),
        ("20 1 2\n20 1 3\n40 1 2\n40 1 3\n60 2 3\n60 1 2\n", (2, 3)),
        ("2020-01-01 9:00 1 2\n2020-01-02 9:05 2 3\n2020-01-03 9:10 3 1\n", (3, 4)),
        ("#pair\tgeneA\tgeneB\n1\t7\t4\n4\t8\t5\n9\t6\t3\n", ("geneA", "geneB")),
        ("regulator,target,source\nash,elm,lab\nelm,oak,lab\noak,ash,web\n", ("regulator", "target")),
    ],
)
def test_columns_that_cannot_be_the_two_ends_are_asked_for(read, text, columns):
    with pytest.raises(FracpipeError, match="columns="):
        read(text)
    assert len(read(text, columns=columns, weighted=False).edges) == 3


def test_times_before_repeated_contacts_are_not_taken_for_nodes(read):
    pairs = [(a, b) for a in range(9) for b in range(a)] * 9
    with pytest.raises(FracpipeError, match=r"columns=\(2, 3\)"):
        read("".join(f"{100 + 20 * (row // 4)} {a} {b}\n" for row, (a, b) in enumerate(pairs)))


def test_the_ends_are_compared_beyond_the_first_rows(read):
    pairs = np.random.default_rng(0).integers(0, 20_000, (60_000, 2))
    with pytest.raises(FracpipeError, match=r"columns=\(2, 3\)"):
        read("".join(f"{10**6 + 3 * row} {a} {b}\n" for row, (a, b) in enumerate(pairs)))


@pytest.mark.parametrize(
    "header", ["", "user,item,rating,year,first,last\n", "source,target,stars,year,kind_a,kind_b\n"]
)
def test_a_bipartite_graph_is_read_though_its_other_columns_share_values(read, header):
    draw = np.random.default_rng(0).integers
    rows = [
        (user, 100 + item, draw(1, 6), 2020, draw(1, 6), draw(1, 6))
        for user in range(6)
        for item in range(30)
    ]
    found = read(header + "".join(",".join(map(str, row)) + "\n" for row in rows), weighted=False)
    assert set(found.edges) == {(str(row[0]), str(row[1])) for row in rows}


@pytest.mark.parametrize("mark", ["#", "# ", "% "])
@pytest.mark.parametrize("delimiter", [",", "\t", " "])
@pytest.mark.parametrize("labels", ["123", "abc"])
def test_the_columns_of_a_header_behind_a_mark_can_be_chosen_by_name(read, mark, delimiter, labels):
    a, b, c = labels
    text = "# made up\n" + mark + f"prey,hunter,kg\n{a},{b},5\n{b},{c},6\n".replace(",", delimiter)
    found = read(text, columns=("hunter", "prey"), weight="kg")
    assert (found.edges, found.notices) == ({(b, a): 5, (c, b): 6}, "")
    assert read(text, weight="kg").edges == {(a, b): 5, (b, c): 6}


@pytest.mark.parametrize("comment", ["# contacts over time", "# weight of edges", "#a,b,c"])
def test_a_comment_does_not_take_the_weights_away(read, comment):
    assert read(f"{comment}\n{ROWS}".replace(",", " ")).edges == CYCLE


def test_none_is_the_default_for_weighted_too(read):
    assert read(ROWS, weighted=None).edges == CYCLE


@pytest.mark.parametrize(
    "text",
    [
        'from to weight\n"7" 1 2 5\n"4" 2 3 6\n"9" 3 1 7\n',
        'a b weight note\n1 2 5 "x, y"\n2 3 6 "x; y, z"\n3 1 7 "x, z"\n',
        "1 2 5 [1, 2]\n2 3 6 [3, 4]\n3 1 7 [5, 6]\n",
        'from,to,at,weight\n1,2,(4, 5),5\n2,3,"(",6\n3,"1",[1, (2, 3)],7\n',
        "from,to,mood,weight,then\n1,2,:(,5,:)\n2,3,,6,\n3,1,,7,\n",
        "3 3\n" + ROWS.replace(",", " "),
        "3\n3\n" + ROWS.replace(",", " "),
    ],
)
def test_row_names_enclosed_delimiters_and_counts_do_not_shift_the_edges(read, text):
    assert read(text).edges == CYCLE


def test_a_first_line_of_counts_is_no_edge_and_declares_nodes_without_one(read):
    rows = "".join(f"{a} {b}\n" for a in range(1, 6) for b in range(1, a))
    assert (read("7 10\n" + rows).labels, len(read("7 10\n" + rows).edges)) == (list("1234567"), 10)
    assert len(read("7 10\n" + rows, header=False).edges) == 11
    assert read("5,3\n" + ROWS).labels == list("12345")


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("% sym positive\n1 2\n2 1\n2 3\n", {"12": 2, "21": 2, "23": 1, "32": 1}),
        ("% asym positive\n1 2 2\n1 2 3\n", {"12": 5}),
        ("% sym dynamic\n1 2 +1 10\n2 3 +1 20\n2 1 -1 30\n", {"23": 1, "32": 1}),
        ("% asym dynamic\n1 2 +1 30\n1 2 -1 20\n1 2 +1 10\n2 1 -1 40\n", {"12": 1}),
    ],
)
def test_konects_repeats_are_multiplicities_and_its_removals_remove(read, text, edges):
    assert read(text).edges == {tuple(ends): weight for ends, weight in edges.items()}
    assert read(text, weighted=False).edges == {tuple(ends): 1 for ends in edges}


@settings(max_examples=30)
@given(st.integers(0, 999), st.sampled_from([10, 80]), st.sampled_from(["running", "ticks", "none"]))
def test_a_first_column_that_meets_some_ids_by_chance_is_not_taken_for_nodes(read, seed, size, clock):
    generator = np.random.default_rng(seed)
    ends = [(a, b) for a, b in generator.integers(0, size, (4 * size, 2)).tolist() if a != b]
    if clock == "none":
        # These weights range over the ids too.
        found = read("".join(f"{a} {b} {generator.integers(1, size)}\n" for a, b in ends), weighted=False)
        assert set(found.edges) == {(str(a), str(b)) for a, b in ends}
        return
    firsts = range(len(ends)) if clock == "running" else np.arange(len(ends)) // 3 * 20
    with pytest.raises(FracpipeError, match=r"columns=\(2, 3\)"):
        read("".join(f"{first} {a} {b}\n" for first, (a, b) in zip(firsts, ends, strict=True)))


def test_a_running_number_is_found_before_sorted_sources_with_many_edges_each(read):
    ends = [(a, b) for a in range(1, 41) for b in range(1, 41) if a != b]
    with pytest.raises(FracpipeError, match=r"columns=\('A', 'B'\)"):
        read("LINK,A,B\n" + "".join(f"{row},{a},{b}\n" for row, (a, b) in enumerate(ends, 1)))


def test_an_id_is_not_paired_with_a_name_whatever_words_call_them_ends(read):
    with pytest.raises(FracpipeError, match=r"columns=\('from_id', 'target'\)"):
        read("source_name,from_id,target\nash,11,25\nelm,25,37\noak,37,11\n")
