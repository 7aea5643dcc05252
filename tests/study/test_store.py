import h5py
import numpy as np
import pytest

from fracpipe import FracpipeError
from fracpipe.graph.examples import example_graph
from fracpipe.study.storage import graph_store, hdf5, run_store


def test_a_component_reads_back_with_its_labels_and_coordinates(tmp_path):
    whole = example_graph("minnesota")
    graph = whole.largest_component()
    graph_store.write_graph(tmp_path / "c.h5", graph, whole=whole)
    found = graph_store.read_graph(tmp_path / "c.h5")
    assert (found.adjacency != graph.adjacency).nnz == 0
    assert (found.labels, found.directed) == ([str(label) for label in graph.labels], False)
    np.testing.assert_array_equal(found.coordinates, graph.coordinates)


def test_a_write_that_fails_leaves_the_old_file(tmp_path):
    (tmp_path / "x.h5").write_text("old")
    with pytest.raises(ZeroDivisionError), hdf5.writing(tmp_path / "x.h5") as file:
        file["x"] = 1 / 0
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_newer_format_and_a_damaged_file_are_refused(tmp_path):
    path = tmp_path / "x.h5"
    with h5py.File(path, "w") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(FracpipeError, match=r"format version 2.*upgrade"):
        run_store.read_run(path, "implicit")
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(FracpipeError, match=r"x\.h5 is damaged"):
        run_store.read_run(path, "implicit")


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_the_user_has_open_is_read(tmp_path, mode):
    graph_store.write_graph(tmp_path / "g.h5", example_graph("ring"))
    with h5py.File(tmp_path / "g.h5", mode) as file:
        assert graph_store.read_labels(tmp_path / "g.h5") == list(file["nodes"].asstr())


def test_a_file_that_the_system_cannot_read_is_not_called_damaged(tmp_path):
    with pytest.raises(FracpipeError, match=r"cannot read .*: Is a directory"):
        graph_store.read_graph(tmp_path)
