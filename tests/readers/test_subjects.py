import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import fracpipe
from fracpipe.graph.labels import LabelIndex
from fracpipe.readers.cohort_table import CohortTable
from fracpipe.readers.stacks import stacks_in
from fracpipe.readers.subject_names import SubjectNames
from fracpipe.readers.subjects import SubjectTable

GRAPHS = ["scan/1", "scan/2", "scan/3"]


def opened(folder, text):
    (folder / "pet.csv").write_text(text)
    return CohortTable(folder / "pet.csv")


def cohort(folder, text, nodes="ab12"):
    return opened(folder, text).by_graph(SubjectNames(GRAPHS), LabelIndex(list(nodes)))


def groups(folder, text, names=GRAPHS, id=None):
    (folder / "who.csv").write_text(text)
    table = SubjectTable(folder / "who.csv", "dx", SubjectNames(names, are_places=names is GRAPHS), id)
    table.check(for_fits=True)
    return table.groups()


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
    table = opened(tmp_path_factory.mktemp("table"), text)
    readings = [table.by_graph(SubjectNames(GRAPHS), LabelIndex(labels))]
    assert (list(readings[0]), table.unmatched(SubjectNames(GRAPHS))) == (GRAPHS, [])
    if not (numbered and short):
        readings.append(table.on_one_graph(LabelIndex(labels)))
    for found in readings:
        for observed, expected in zip(found.values(), np.moveaxis(values, 2, 0), strict=True):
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
    found = cohort(tmp_path, text)["scan/2"]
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
    text = "id\tdx\tage\n007\tnone\t3\nb\tn/a\t4\na\tNone\t5\n"
    assert list(groups(tmp_path, text, ["a", "b", "007"]).items()) == [
        ("007", "none"),
        ("b", ""),
        ("a", "none"),
    ]
    with pytest.raises(fracpipe.FracpipeError, match=r"who\.csv.*'dx'.*'dxs'"):
        groups(tmp_path, text.replace("dx", "dxs"))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.permutations(["id", "dx", "age", "site"]), st.permutations(range(3)), st.booleans(), st.data())
def test_the_ids_are_found_in_any_column_beside_an_index_and_a_total(
    tmp_path_factory, columns, rows, short, data
):
    table = pd.DataFrame(
        {"id": list("123") if short else GRAPHS, "dx": list("abc"), "age": [3, 61, 70], "site": "x"}
    )
    table = table.iloc[rows].reset_index(drop=True)
    if data.draw(st.booleans()):
        table.loc[3] = {"id": "Total", "age": 134}
    table.index += data.draw(st.integers(0, 1))
    text = table[columns].to_csv(index=data.draw(st.booleans()))
    assert groups(tmp_path_factory.mktemp("who"), text) == dict(zip(GRAPHS, "abc", strict=True))


@pytest.mark.parametrize("ids", ["0 1 2", "2 3 7", "1 2 3 4", "2 3"])
def test_numbers_that_match_a_stack_in_part_are_refused(tmp_path, ids):
    with pytest.raises(fracpipe.FracpipeError, match=r"may be shifted.*'scan/1'"):
        groups(tmp_path, "id,dx\n" + "".join(f"{one},a\n" for one in ids.split()))
    with pytest.raises(fracpipe.FracpipeError, match="may be shifted"):
        table = opened(
            tmp_path, f"node {ids}\n" + "".join(f"{node}{' 0.5' * len(ids.split())}\n" for node in "ab")
        )
        table.unmatched(SubjectNames(GRAPHS, are_places=True))


def test_numbers_that_are_names_may_match_in_part_unless_they_count(tmp_path):
    assert groups(tmp_path, "id,dx\n104,a\n250,b\n", ["104", "117"]) == {"104": "a"}
    with pytest.raises(fracpipe.FracpipeError, match="may be shifted"):
        groups(tmp_path, "id,dx\n0,a\n1,b\n", ["1", "2"])


@pytest.mark.parametrize(
    "text", ["scan,code,dx\nscan/2,scan/1,a\nscan/1,scan/2,b\n", "who,code,dx\nx,1,a\ny,3,c\nz,2,b\n"]
)
def test_where_several_columns_could_name_the_subjects_one_must_be_chosen(tmp_path, text):
    with pytest.raises(fracpipe.FracpipeError, match="`id='code'`"):
        groups(tmp_path, text)
    assert groups(tmp_path, text, id="code")["scan/2"] == "b"


def test_bids_names_match_their_participants_and_sessions_are_not_taken_for_subjects(tmp_path):
    text, names = "participant_id,dx\nsub-1,a\nsub-10,b\n", ["sub-10_ses-1_sc", "dwi/sub-1_ses-1_sc"]
    assert groups(tmp_path, text, names) == dict(zip(names, "ba", strict=True))
    with pytest.raises(fracpipe.FracpipeError, match=r"line 2.*independent"):
        groups(tmp_path, text, [*names, "sub-1_ses-2_sc"])
    with pytest.raises(fracpipe.FracpipeError, match="none of its subjects"):
        groups(tmp_path, text, ["sub-2", "sub-3"])


@pytest.mark.parametrize(
    "text",
    [
        ",region,x,=m,ALL-2,Total\n0,a,5,1,3,4\n1,b,6,2,4,6\n2,Mean,5,1,3,4\n",
        "dx,mouse,A,B,total\nill,'=m,1,2,3\nill,ALL-2,3,4,7\n,Total,4,6,10\n",
    ],
)
def test_on_one_graph_totals_and_coordinates_are_no_subjects(tmp_path, text):
    found = opened(tmp_path, text).on_one_graph(LabelIndex(["a", "b"]), "region")
    assert {name: own.values for name, own in found.items()} == {"=m": [[1, 2]], "ALL-2": [[3, 4]]}


def test_a_subject_with_the_name_of_the_one_graph_is_its_only_one(tmp_path):
    table = opened(tmp_path, "node,sub-1,sub-2\na,1,3\nb,2,4\n")
    assert list(table.on_one_graph(LabelIndex(["a", "b"]), "sub-2_sc")) == ["sub-2_sc"]
    with pytest.raises(fracpipe.FracpipeError, match="names the graph's nodes"):
        table.on_one_graph(LabelIndex(["p", "q"]))


def test_a_part_of_a_name_finds_a_graph_only_if_no_other_has_it():
    names = SubjectNames(["ill/1", "well/1", "well/2", "sub-3/sc"])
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
    assert cohort(tmp_path, corner + table)["scan/1"].values == [first]
    with pytest.raises(fracpipe.FracpipeError, match=r"line 1.*head that column `subject` or `node`"):
        cohort(tmp_path, table)
