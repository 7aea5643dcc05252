import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import fracpipe
from fracpipe.readers.stacks import stacks_in
from fracpipe.readers.subjects import GraphNames, read_cohort, read_subjects

GRAPHS = ["scan/1", "scan/2", "scan/3"]


def cohort(folder, text):
    (folder / "pet.csv").write_text(text)
    return read_cohort(folder / "pet.csv", GraphNames(GRAPHS))


@settings(max_examples=80, deadline=None, derandomize=True)
@given(st.lists(st.booleans(), min_size=6, max_size=6), st.sampled_from(",;\t"), st.integers(0, 9))
def test_the_layout_of_a_cohorts_table_does_not_change_its_values(tmp_path_factory, choices, mark, seed):
    turned, titled, numbered, short, noted, timed = choices
    labels = list("12345") if numbered else ["left a", "=b", "c", "d", "e"]
    values = np.random.default_rng(seed).random((1 + timed, 5, 3))
    values[0, 1, 1] = np.nan
    snapshots = [pd.DataFrame(one, labels, list("123") if short else GRAPHS) for one in values]
    table = pd.concat(
        (one.T if turned else one).assign(**{"t": k + 1} if timed else {}) for k, one in enumerate(snapshots)
    )
    if noted:
        table.insert(seed % 3, "note", "fine")
    text = "Uptake, as a ratio\n" * titled + table.to_csv(sep=mark)
    found = cohort(tmp_path_factory.mktemp("table"), text)
    assert (list(found.by_graph), found.unmatched) == (GRAPHS, [])
    for observed, expected in zip(found.by_graph.values(), np.moveaxis(values, 2, 0), strict=True):
        assert (observed.labels, observed.times) == (labels, [1, 2] if timed else None)
        np.testing.assert_array_equal(observed.values, expected)


@pytest.mark.parametrize(
    "text",
    [
        '"scan/1" "scan/2"\n"a" 1 3\n"b" 2 4\n',
        "index,lobe,region,Scan/1,scan/2\n1,x,a,1,3\n2,x,b,2,4\n",
        ",region,scan/1,scan/2\n,a,1,3\n,b,2,4\n",
        "group,id,a,b\nill,scan/1,1,2\nwell,scan/2,3,4\n",
    ],
)
def test_the_names_are_found_beside_other_columns_and_without_a_corner(tmp_path, text):
    found = cohort(tmp_path, text).by_graph["scan/2"]
    assert (found.labels, found.values) == (["a", "b"], [[3, 4]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("region,x,y\na,7,8\n", "names a graph.*'x'"),
        ("region,scan/1\na,7\nb,lots\n", "line 3.*not a number"),
        ("region,scan/1\na,7\na,8\n", "line 3.*'a' stands on line 2"),
        ("region,scan/1,SCAN/1\na,7,8\n", "line 1.*'scan/1'"),
        ("scan/1,scan/2\n1,7\n2,8\n", "line 1.*names the nodes"),
        ("region,scan/1\n", "no observations"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(fracpipe.FracpipeError, match=message):
        cohort(tmp_path, text)


def test_subjects_keep_their_order_and_may_lack_a_group(tmp_path):
    (path := tmp_path / "who.tsv").write_text("id\tarm\tage\n007\tnone\t3\nb\tn/a\t4\na\tNone\t5\n")
    assert list(read_subjects(path, "arm").items()) == [("007", "none"), ("b", ""), ("a", "none")]
    with pytest.raises(fracpipe.FracpipeError, match=r"who\.tsv.*'arms'.*'arm'"):
        read_subjects(path, "arms")


def test_a_part_of_a_name_finds_a_graph_only_if_no_other_has_it():
    names = GraphNames(["ill/1", "well/1", "well/2", "sub-3/sc"])
    assert list(map(names.find, ["1", "2", "sub-3", "well", "ill/1"])) == [
        None,
        "well/2",
        "sub-3/sc",
        None,
        "ill/1",
    ]


@pytest.mark.parametrize("suffix", ["mat", "npy", "npz"])
def test_a_matrix_in_a_file_of_its_own_reads_as_it_does_in_its_stack(tmp_path, suffix):
    stack, path = np.random.default_rng(0).random((3, 4, 4)) * (1 - np.eye(4)), tmp_path / f"stack.{suffix}"
    if suffix == "mat":
        scipy.io.savemat(path, {"array": np.moveaxis(stack, 0, 2)})
    elif suffix == "npy":
        np.save(path, stack)
    else:
        np.savez(path, array=stack, names=list("wxyz"), notes=np.array([{}]))
    name, content = stacks_in(path).file_of("array/2")
    (tmp_path / name).write_bytes(content)
    options = {"labels": "names"} if suffix == "npz" else {}
    alone, inside = (
        fracpipe.read_graph(tmp_path / name, **options),
        fracpipe.read_graph(path, part=2, **options),
    )
    assert list(alone.labels) == list(inside.labels)
    np.testing.assert_array_equal(alone.adjacency.toarray(), stack[1])


@pytest.mark.parametrize(("corner", "first"), [("Subject ID", [0.1, 0.2]), ("node", [0.1, 0.3])])
def test_the_corner_says_which_numbers_are_the_graphs_where_both_could_be(tmp_path, corner, first):
    table = ",1,2\n1,0.1,0.2\n2,0.3,0.4\n"
    assert cohort(tmp_path, corner + table).by_graph["scan/1"].values == [first]
    with pytest.raises(fracpipe.FracpipeError, match=r"line 1.*head that column `subject` or `node`"):
        cohort(tmp_path, table)
