"""MATLAB and NumPy files."""

import io
import struct
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp

from fracpipe import FracpipeError
from fracpipe.readers import limits
from fracpipe.readers.formats.matlab import v5
from fracpipe.readers.input_file import InputFile

MATRIX = np.array([[0, 1.5, 0, 0], [0, 0, 2, 0], [3, 0, 0, 4], [0, 0, 0, 0]])
WRITTEN_BY_MATLAB = Path(scipy.io.matlab.__file__).parent / "tests" / "data"


def saved(save, *arguments, **named):
    stream = io.BytesIO()
    save(stream, *arguments, **named)
    return stream.getvalue()


def v73(fill):
    stream = io.BytesIO()
    with h5py.File(stream, "w", userblock_size=512) as file:
        fill(file)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + stream.getvalue()[128:]


@pytest.mark.parametrize("kind", ["sparse", "sparsecomplex", "matrix"])
@pytest.mark.parametrize("version", ["6.1_SOL2", "7.4_GLNX86"])
def test_matlabs_own_files_of_both_byte_orders_agree_with_scipy(kind, version):
    path = WRITTEN_BY_MATLAB / f"test{kind}_{version}.mat"
    if not path.exists():
        pytest.skip("this SciPy was installed without its test data")
    ((name, matrix),) = v5.variables(InputFile(path.name, path.read_bytes()))
    assert (sp.csr_array(matrix) != sp.csr_array(scipy.io.loadmat(path)[name])).nnz == 0


def test_a_struct_gives_its_matrix_and_coordinates(read):
    points = np.arange(8.0).reshape(4, 2)
    problem = {
        "name": "x",
        "A": sp.csc_array(MATRIX),
        "aux": {"coord": points, "Time": sp.eye_array(4).tocsc()},
    }
    graph = read(saved(scipy.io.savemat, {"Problem": problem})).graph
    assert np.array_equal(graph.adjacency.toarray(), MATRIX)
    assert np.array_equal(graph.coordinates, points)


def test_a_logical_matrix_is_a_pattern(read):
    graph = read(saved(scipy.io.savemat, {"G": sp.csc_array(MATRIX != 0), "n": 4})).graph
    assert np.array_equal(graph.adjacency.toarray(), MATRIX != 0)


def test_of_two_square_variables_the_user_names_one(read):
    data = saved(scipy.io.savemat, {"old": MATRIX.T, "new": MATRIX})
    with pytest.raises(FracpipeError, match="`part='old'` or `part='new'`"):
        read(data)
    assert np.array_equal(read(data, part="new").graph.adjacency.toarray(), MATRIX)


def test_a_dense_matrix_of_version_7_3_is_stored_transposed(read):
    graph = read(v73(lambda file: file.create_dataset("G", data=MATRIX.T))).graph
    assert np.array_equal(graph.adjacency.toarray(), MATRIX)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_every_layout_that_scipy_saves_is_read(read, layout):
    matrix = (
        sp.bsr_array(MATRIX, blocksize=(2, 2)) if layout == "bsr" else sp.csr_array(MATRIX).asformat(layout)
    )
    graph = read(saved(sp.save_npz, matrix)).graph
    assert (graph.adjacency.toarray().tolist(), list(graph.labels)) == (MATRIX.tolist(), [0, 1, 2, 3])


@pytest.mark.parametrize("save", [np.save, np.savez])
def test_dense_numpy_files_are_read(read, save):
    assert np.array_equal(read(saved(save, np.asfortranarray(MATRIX))).graph.adjacency.toarray(), MATRIX)


def csr(**changed):
    arrays = {"format": "csr", "shape": [2, 2], "data": [1.0], "indices": [1], "indptr": [0, 1, 1]}
    return saved(np.savez, **arrays | changed)


REFUSED = {
    "not square": saved(scipy.io.savemat, {"A": np.ones((2, 3))}),
    "complex": saved(scipy.io.savemat, {"A": MATRIX * 1j}),
    "no variable": saved(scipy.io.savemat, {"note": "text"}),
    "cut short": saved(scipy.io.savemat, {"A": MATRIX})[:-9],
    "unpacks to more": v73(lambda file: file.create_dataset("A", (10**6, 10**6), "f8", chunks=True)),
    "in other files": v73(
        lambda file: file.create_dataset("A", (2, 2), "f8", external=[("other.bin", 0, 32)])
    ),
    "pickled": saved(np.savez, A=np.array([{}], dtype=object)),
    "declares 1000000000000 nodes": csr(shape=[10**12, 10**12]),
    "index 7 is out of the range": csr(indices=[7]),
    "indptr must start at 0 and never fall": csr(indptr=[0, 9, 1]),
    "'C' is a MATLAB cell array": saved(scipy.io.savemat, {"C": np.array([MATRIX, 2], object), "n": 4}),
    "'G' is a MATLAB digraph object.*adjacency": v73(
        lambda file: file.create_dataset("G", (1, 6), "u4").attrs.update(MATLAB_class=np.bytes_("digraph"))
    ),
    "MATPOWER": saved(scipy.io.savemat, {"mpc": {"bus": MATRIX, "branch": np.ones((3, 13))}}),
    "from 0 to 1, not 0 to 2": saved(np.savez, edge_index=[[0, 1], [1, 2]], num_nodes=2),
    "one number for each of the 2 edges": saved(np.savez, edge_index=[[0, 1], [1, 2]], edge_weight=[1]),
    "2 rows and 3 columns": saved(np.save, np.eye(2, 3, dtype=int)),
    "no AnnData neighbour graph": saved(lambda stream: h5py.File(stream, "w").close()),
    "from '0' to '1' is negative": csr(data=[-1.0]),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_cause(read, message):
    with pytest.raises(FracpipeError, match=message):
        read(REFUSED[message])


def test_a_compressed_variable_may_not_unpack_past_the_limit(read, monkeypatch):
    monkeypatch.setattr(limits, "BYTES_ANY_FILE_MAY_UNPACK_TO", 2**20)
    with pytest.raises(FracpipeError, match="unpacks to more than 1 MiB"):
        read(saved(scipy.io.savemat, {"A": np.zeros((500, 500))}, do_compression=True))


def test_a_graph_object_of_version_7_is_refused_by_name(read):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    texts = b"".join(element(1, text) for text in (b"G", b"MCOS", b"graph"))
    data = saved(scipy.io.savemat, {"n": 4}) + element(14, element(6, struct.pack("<II", 17, 0)) + texts)
    with pytest.raises(FracpipeError, match="'G' is a MATLAB graph object"):
        read(data)


STACK = np.array([MATRIX, 2 * MATRIX, 3 * MATRIX])


@pytest.mark.parametrize(
    "data",
    [
        saved(np.save, STACK),
        saved(np.savez, sc=np.dstack(STACK), age=[20, 30, 40]),
        saved(scipy.io.savemat, {"sc": np.dstack(STACK), "age": [20, 30, 40]}),
        v73(lambda file: file.create_dataset("sc", data=np.dstack(STACK).T)),
    ],
    ids=["npy", "npz", "mat", "v73"],
)
def test_a_subject_is_picked_from_a_stack_by_its_number_from_one(read, data):
    with pytest.raises(FracpipeError, match=r"`part='\w+/1'` or `part='\w+/2'` or `part='\w+/3'`"):
        read(data)
    for part in (2, "2"):
        assert np.array_equal(read(data, part=part).graph.adjacency.toarray(), 2 * MATRIX)


def test_edge_index_takes_its_weights_its_size_and_its_labels_from_other_arrays(read):
    arrays = {
        "edge_index": [[0, 1], [1, 2]],
        "x": np.ones((4, 4)),
        "names": list("abcd"),
        "edge_flow": [5, 6],
    }
    found = read(saved(np.savez, **arrays), weight="edge_flow", labels="names")
    assert (found.edges, found.labels) == ({("a", "b"): 5, ("b", "c"): 6}, list("abcd"))
    assert read(saved(np.savez, **arrays, adj=MATRIX), part="adj").edges["0", "1"] == 1.5


def test_anndata_gives_its_connectivities_and_its_other_graphs_by_name(read):
    stream = io.BytesIO()
    with h5py.File(stream, "w") as file:
        file.create_group("obs").attrs["_index"] = "_index"
        file.update(
            {"obs/_index/values": list("abcd"), "obs/_index/mask": [False] * 4, "obsm/X_umap": MATRIX}
        )
        file.update({"obs/kind/codes": [1, 0, -1, 1], "obs/kind/categories": ["B", "T"]})
        file.update({"obsp/connectivities": MATRIX, "obsp/distances": MATRIX.T})
    found = read(stream.getvalue())
    assert (found.labels, found.edges["a", "b"]) == (list("abcd"), 1.5)
    assert np.array_equal(found.graph.coordinates, MATRIX[:, :2])
    found = read(stream.getvalue(), part="distances", labels="kind")
    assert (found.labels, found.edges["B", "T (0)"]) == (["T (0)", "B", "2", "T (3)"], 1.5)


def test_parquet_keeps_whole_numbers_as_labels_and_takes_the_options_of_a_table(read):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame({"n": [2.5, 4], "x": [7.0, 8], "y": np.array([8, 2**63 + 1], "u8")}, index=[5, 9])
    found = read(frame.to_parquet(), columns=("x", "y"), weight="n")
    assert found.edges == {("7", "8"): 2.5, ("8", str(2**63 + 1)): 4}
    with pytest.raises(FracpipeError, match="line 3: the edge has no target"):
        read(pd.DataFrame({"source": ["a", "b"], "target": ["b", None]}).to_parquet())


def test_parquet_says_what_to_install(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(FracpipeError, match="pip install pyarrow"):
        read(b"PAR1\x15\x04")


@pytest.mark.parametrize(
    "write_arrays", [scipy.io.savemat, lambda stream, arrays: np.savez(stream, **arrays)]
)
def test_of_two_matrices_only_a_name_for_the_adjacency_decides(read, asked, write_arrays):
    for first in ("A", "W", "sc"):
        write_arrays(stream := io.BytesIO(), {first: MATRIX, "B": MATRIX.T})
        assert "part" in asked(stream.getvalue())
    write_arrays(stream := io.BytesIO(), {"B": MATRIX.T, "adjacency": MATRIX})
    assert np.array_equal(read(stream.getvalue()).graph.adjacency.toarray(), MATRIX)


@pytest.mark.parametrize("names", [["adj", "weights"], ["distance"]])
def test_a_pattern_beside_weights_and_a_matrix_of_distances_must_be_chosen(asked, names):
    arrays = dict.fromkeys(names, MATRIX) | {names[0]: MATRIX > 0}
    assert "part" in asked(saved(scipy.io.savemat, arrays)) & asked(saved(np.savez, **arrays))


def test_a_sparse_matlab_matrix_is_not_preferred_to_a_dense_one(asked):
    assert "part" in asked(saved(scipy.io.savemat, {"lengths": sp.csc_array(MATRIX.T), "fibres": MATRIX}))


@pytest.mark.parametrize("convert", [np.array, sp.csc_array])
def test_matlabs_version_4_is_read_under_any_name_and_refused_if_cut_short(read, convert):
    stream = io.BytesIO()
    scipy.io.savemat(stream, {"note": "trees", "A": convert([[0.0, 2], [3, 0]])}, format="4")
    assert read(stream.getvalue(), "saved.dat").edges == {("1", "2"): 2, ("2", "1"): 3}
    with pytest.raises(FracpipeError, match="cut short"):
        read(stream.getvalue()[:-9], "saved.mat")
