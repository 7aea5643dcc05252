import json
from pathlib import Path

import pytest

from fracpipe import FracpipeError, FracpipeWarning, read_graph
from fracpipe.readers.loading import read_graph_file

INPUTS = Path(__file__).parent / "inputs"
EXPECTED = json.loads((INPUTS / "expected.json").read_text(encoding="utf-8"))


# Of the samples that may be either read or refused.
READ = {
    "out.removals",
    "margins.csv",
    "zero-corner.csv",
    "version-4.mat",
    "small-rates.txt",
    "regions.gal",
    "grouped-matrix.csv",
    "times-cited.csv",
    "types-row.csv",
}


@pytest.mark.parametrize("name", EXPECTED)
def test_files_that_trip_other_readers_give_their_known_edges_or_a_refusal(read, name):
    expected = EXPECTED[name]
    options = {
        key: INPUTS / value if key == "nodes" else value for key, value in expected.get("options", {}).items()
    }
    if "refused" in expected and name not in READ:
        with pytest.raises(FracpipeError, match=f"{name}.*({expected['refused']})"):
            read_graph(INPUTS / name, **options)
        return
    found = read((INPUTS / name).read_bytes(), name, **options)
    assert len(found.graph) == expected["nodes"]
    assert found.edges == {(source, target): weight for source, target, weight in expected["edges"]}


@pytest.mark.parametrize(
    ("name", "nodes", "entries", "has_coordinates"),
    [
        ("ca-netscience.mtx", 379, 1828, False),
        ("oregon1_010526.txt", 11174, 46818, False),
        ("ca-HepPh.txt.gz", 12008, 236978, False),
        ("wiki-Vote.txt.gz", 7115, 103689, False),
        ("opsahl-usairport.tar.bz2", 1574, 28236, False),
        ("Roget.net", 1022, 5074, False),
        ("USAir97.net", 332, 4252, True),
        ("celegansneural.gml", 297, 2345, False),
        ("minnesota.mat", 2642, 6606, True),
        ("usroads.mat", 129164, 330870, True),
        ("enron.mat", 69244, 274608, False),
        ("cnr-2000.npz", 325557, 3128710, False),
    ],
)
def test_public_graphs_have_their_published_counts(shared, name, nodes, entries, has_coordinates):
    reading = read_graph_file(shared / "graphs" / name)
    graph = reading.graph
    assert (len(graph), graph.adjacency.nnz, graph.coordinates is not None) == (
        nodes,
        entries,
        has_coordinates,
    )
    assert reading.notices == []


def test_a_signed_graph_loads_only_as_a_pattern(shared):
    path = shared / "graphs" / "soc-sign-bitcoin-alpha.mat"
    with pytest.raises(FracpipeError, match=r"negative.*weighted=False"):
        read_graph(path)
    assert read_graph(path, weighted=False).adjacency.sum() == 24186


@pytest.mark.parametrize(("archive", "other"), [("Pajek/Roget", "Roget.net"), ("LAW/enron", "enron.mat")])
def test_two_formats_of_one_directed_graph_agree(shared, archive, other):
    first = read_graph(shared / "suitesparse" / "MM" / f"{archive}.tar.gz")
    assert (first.adjacency != read_graph(shared / "graphs" / other).adjacency).nnz == 0


def test_a_suitesparse_archive_gives_its_coordinates_and_credit(shared):
    reading = read_graph_file(shared / "suitesparse" / "MM" / "DIMACS10" / "luxembourg_osm.tar.gz")
    assert reading.graph.coordinates.shape == (114599, 2)
    assert "author: Geofabrik GmbH" in reading.credit


def test_notices_are_warnings_that_point_at_the_caller():
    with pytest.warns(FracpipeWarning, match="totals") as caught:
        read_graph(INPUTS / "margins.csv")
    assert caught[0].filename == __file__
