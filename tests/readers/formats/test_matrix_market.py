import tracemalloc

import pytest

from fracpipe import FracpipeError


def mtx(kind, body):
    return f"%%MatrixMarket matrix {kind}\n{body}".replace("|", "\n")


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        (mtx("coordinate real general", "2 2 2|1 2 1,5|%aside|2 1 0"), [[0, 1.5], [0, 0]]),
        (mtx("coordinate pattern general", "2 2 2|1 2|1 2"), [[0, 1], [0, 0]]),
        (mtx("coordinate real symmetric", "2 2 2|1 1 -4|2 1 3"), [[0, 3], [3, 0]]),
        (mtx("coordinate real general", "2 2 0"), [[0, 0], [0, 0]]),
        (mtx("array real general", "2 2|0|5|7|0"), [[0, 7], [5, 0]]),
        (mtx("array real symmetric", "3 3|0|1|2|0|3|0"), [[0, 1, 2], [1, 0, 3], [2, 3, 0]]),
    ],
)
def test_entries_follow_the_specification(read, text, matrix):
    found = read(text)
    assert found.graph.adjacency.toarray().tolist() == matrix
    assert list(found.graph.labels) == list(range(1, len(matrix) + 1))


def test_values_under_a_pattern_banner_are_kept(read):
    found = read(mtx("coordinate pattern general", "2 2 1|1 2 5"))
    assert found.edges == {("1", "2"): 5}


@pytest.mark.parametrize(
    "text", [mtx("coordinate complex hermitian", "2 2 1|2 1 0 1"), mtx("array real skew-symmetric", "2 2|3")]
)
def test_complex_and_skew_matrices_load_only_as_patterns(read, text):
    with pytest.raises(FracpipeError, match="weighted=False"):
        read(text)
    assert read(text, weighted=False).edges == {("1", "2"): 1, ("2", "1"): 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (mtx("coordinate real general", "2 3 0"), "line 2: the matrix is not square"),
        (mtx("coordinate real general", "2 2 1|1 3 1"), "line 3: '3' is not a node number from 1 to 2"),
        (mtx("coordinate real general", "2 2 1|0 1 1"), "line 3: '0' is not a node number"),
        (mtx("coordinate real general", "2 2 1|1.5 1 1"), r"line 3: '1\.5' is not a node number"),
        (mtx("coordinate real general", "2 2 1|1 2"), "line 3: .*missing"),
        (mtx("coordinate real general", "2 2 1|1 2 1|2 1 1"), "line 4: it declares 1 entries but has 2"),
        (mtx("coordinate real general", "% only comments"), "cut short"),
        (mtx("coordinate real general", "2 2"), "line 2: expected the numbers of rows, columns and entries"),
        (mtx("coordinate real upper", "2 2 0"), "line 1: the banner"),
        (mtx("coordinate pattern general", "3 3 2|1 2 1082040961|2 3 1082155839"), "times"),
        ("2 2 1\n1 2 1\n", "no %%MatrixMarket banner"),
    ],
)
def test_refusals_name_the_line_and_the_cause(read, text, message):
    with pytest.raises(FracpipeError, match=message):
        read(text, "graph.mtx")


@pytest.mark.parametrize(
    "text",
    [
        mtx("coordinate pattern general", f"{10**12} {10**12} 1|1 2"),
        mtx("coordinate pattern general", f"{10**9} {10**9} 1|1 2"),
        mtx("coordinate pattern general", f"3 3 {10**12}|1 2"),
        mtx("array real general", f"{10**6} {10**6}|1"),
    ],
)
def test_a_huge_claim_allocates_nothing(read, text):
    tracemalloc.start()
    try:
        with pytest.raises(FracpipeError, match="declares"):
            read(text)
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()


def test_an_option_that_the_format_has_no_use_for_is_told(read):
    assert "`weight=` has no effect" in read(mtx("coordinate real general", "2 2 0"), weight="cost").notices
