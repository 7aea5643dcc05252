from collections import Counter, defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fracpipe import FracpipeError
from fracpipe.cli.writing import Pairs, Result, write_result

ROWS = st.lists(st.tuples(st.sampled_from("abcd"), st.sampled_from("abcd"), st.integers(0, 3)), min_size=1)


def by_the_rules(rows, directed):
    listed = defaultdict(list)
    for source, target, weight in rows:
        if source != target and weight:
            listed[source, target].append(weight)
    if not directed:
        pairs = {
            (ends, tuple(listed.get(ends, ())), tuple(listed.get(ends[::-1], ())))
            for pair in listed
            for ends in (pair, pair[::-1])
        }
        listed = {ends: one if len(one) == 1 and one == other else one + other for ends, one, other in pairs}
    return {ends: sum(weights) for ends, weights in listed.items()}


@settings(max_examples=100)
@given(ROWS, st.booleans())
def test_repeats_loops_and_zeros_follow_the_stated_rules(read, asked, rows, directed):
    text = "source,target,weight\n" + "".join(
        f"{source},{target},{weight}\n" for source, target, weight in rows
    )
    counted, once = by_the_rules(rows, directed), by_the_rules(dict.fromkeys(rows), directed)
    assert read(text, directed=directed, repeats="count").edges == counted
    assert read(text, directed=directed, repeats="once").edges == once
    assert read(text, directed=directed, weighted=False).edges == dict.fromkeys(counted, 1)
    if asked(text, directed=directed):
        assert len(set(rows)) < len(rows)
    else:
        assert read(text, directed=directed).edges == counted


def test_the_users_direction_overrides_the_files(read):
    assert read("% sym\n1 2\n", directed=True).edges == {("1", "2"): 1}
    assert read("% asym\n1 2\n", directed=False).edges == {("1", "2"): 1, ("2", "1"): 1}


def test_repeats_that_add_up_past_the_largest_float_are_refused(read):
    with pytest.raises(FracpipeError, match="add up to infinity"):
        read("a b 1e308\na b 1e308\n", repeats="count")


def test_a_loop_without_a_weight_does_not_stop_the_reading(read):
    found = read("".join(f"{node} {node + 1} 0.5\n" for node in range(30)) + "3 3 nan\n")
    assert (found.edges, found.notices) == ({(str(node), str(node + 1)): 0.5 for node in range(30)}, "")


@settings(max_examples=80)
@given(ROWS, st.booleans())
def test_rows_without_weights_count_once_or_as_often_as_they_stand(read, asked, rows, directed):
    pairs = [(source, target) for source, target, _ in rows]
    text = "source,target\n" + "".join(f"{source},{target}\n" for source, target in pairs)
    links = [pair for pair in pairs if pair[0] != pair[1]]
    counts = Counter(links + [pair[::-1] for pair in links if not directed])
    assert read(text, directed=directed, repeats="once").edges == dict.fromkeys(counts, 1)
    assert read(text, directed=directed, repeats="count").edges == counts
    assert asked(text, directed=directed) == ({"repeats"} if len(set(pairs)) < len(pairs) else set())


def test_contacts_are_counted_when_their_times_are_left_out(read):
    text = "a b 1700000020\nb a 1700000040\na b 1700000060\n"
    assert read(text, weighted=False, repeats="count").edges == {("a", "b"): 2, ("b", "a"): 1}
    with pytest.raises(FracpipeError, match="'count' or 'once'"):
        read(text, repeats="sum")


@pytest.mark.parametrize("copies", [1, 30_000])
def test_labels_that_the_commands_protect_read_back(read, tmp_path, copies):
    labels = ["@cy", "=2+2", "'=2+2", "-x", "'tis"]
    rows, columns = np.tile([[0, 1, 2, 3], [1, 2, 3, 4]], copies)
    pairs = Pairs(("source", "target"), labels, (rows, columns))
    write_result(Result({}, labels, {"weight": np.full(rows.size, 0.5)}, pairs=pairs), tmp_path / "jumps.csv")
    assert read((tmp_path / "jumps.csv").read_bytes(), "jumps.csv", repeats="once").labels == labels


@pytest.mark.parametrize(
    "text",
    ["from,to\n'=2+2,b\n", "source,target,weight\n'=2+2,b,1\n", "source,target,weight\n'=2+2,@cy,0.5\n"],
)
def test_an_apostrophe_in_anyone_elses_file_stays(read, text):
    assert read(text).labels[0] == "'=2+2"
