import pytest

from fracpipe import FracpipeError, FracpipeWarning, Graph
from fracpipe.readers.start import read_start

GRAPH = Graph([[0, 1, 0], [1, 0, 1], [0, 0, 0]], ["007", "=b", "7"])


@pytest.fixture
def start(tmp_path):
    def save_and_read(text, graph=GRAPH, **options):
        (tmp_path / "start.csv").write_text(text)
        return read_start(tmp_path / "start.csv", graph, **options).tolist()

    return save_and_read


@pytest.mark.parametrize(
    "text",
    [
        "0.25\n0.75\n0\n",
        "0.25 0.75 0\n",
        "mass\n0,25\n0,75\n0\n",
        "007,0.25\n=b,0.75\n",
        "# masses\n=b 0.75\n007 0.25\n",
        "Knoten;Masse\n007;0,25\n=b;0,75\n",
        "mass,node\n0.25,007\n0.75,=b\n",
        ",0\n007,0.25\n=b,0.75\n",
        "node,alpha,t,u\n007,0.5,1,0.25\n'=b,0.5,1,0.75\n7,0.5,1,0\n",
    ],
)
def test_a_start_is_read_as_people_write_it(start, text):
    assert start(text) == [0.25, 0.75, 0]


@pytest.mark.parametrize("text", ["0.25,007\n0.75,=b\n", "score gene\n.75 =b\n.25 007\n"])
def test_the_masses_may_stand_first(start, text):
    assert start(text) == [0.25, 0.75, 0]


CITIES = Graph(GRAPH.adjacency, ["New York", "Rome", "Route 66"])
NUMBERED = Graph(GRAPH.adjacency, range(1, 4))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "graph", "masses"),
    [
        ("007\n=b\n", GRAPH, [0.5, 0.5, 0]),
        ("seeds\n=b\n=b\n", GRAPH, [0, 1, 0]),
        ("Rome\n", CITIES, [0, 1, 0]),
        ("New York\nRoute 66\n", CITIES, [0.5, 0, 0.5]),
        ("New York,Rome\n", CITIES, [0.5, 0.5, 0]),
        ("2,Rome\n", CITIES, [0, 2, 0]),
        ("1\n3\n", NUMBERED, [0.5, 0, 0.5]),
        ("seed_nodes\nRome\n", CITIES, [0, 1, 0]),
        (",node_id,mass\n1,3,1.5\n2,2,2\n", NUMBERED, [0, 2, 1.5]),
        (",seed\n0,2\n1,3\n", NUMBERED, [0, 0.5, 0.5]),
        ('"x"\n"1" "Rome"\n"2" "New York"\n', CITIES, [0.5, 0.5, 0]),
        ("node\n3\n", NUMBERED, [0, 0, 1]),
        ("0.5,3\n1,2\n", NUMBERED, [0, 1, 0.5]),
        ("3\n1\n2\n", NUMBERED, [3, 1, 2]),
        ("3,1\n", NUMBERED, [0, 0, 1]),
    ],
)
def test_seeds_share_a_mass_of_one_and_numbers_stay_masses(start, text, graph, masses):
    assert start(text, graph) == masses


def test_a_mistyped_seed_is_refused(start):
    with pytest.raises(FracpipeError, match=r"line 2: the graph has no node 'Roma'.*'Rome'"):
        start("New York\nRoma\n", CITIES)
    with pytest.raises(FracpipeError, match="line 1: the graph has no node 'Nwe York'"):
        start("Nwe York\nRome\n", CITIES)


def test_mass_outside_the_component_is_left_out_with_a_notice(start):
    core = GRAPH.largest_component()
    assert start("1\n2\n", core, whole=GRAPH) == [1, 2]
    for text in ("1\n2\n3\n", "007,1\n=b,2\n7,3\n"):
        with pytest.warns(FracpipeWarning, match="outside the component"):
            assert start(text, core, whole=GRAPH) == [1, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\n2\n", "2 numbers for 3 nodes"),
        ("007,1\n008,1\n", "line 2: the graph has no node '008'; the nearest labels are '007'"),
        ("008,1\n007,1\n", "line 1: the graph has no node '008'"),
        ("007,1\n007,2\n", "line 2: .* on line 1 already"),
        ("007,1\n7,\n", "line 2: the mass is missing"),
        ("007,much\n7,1\n", "line 1: the mass 'much' is not a number"),
        ("id,name\n8,=b\n", "holds no mass"),
        ("007,0\n", "no mass"),
        ("node,mass\n", "holds no mass;"),
    ],
)
def test_a_faulty_start_is_refused_with_its_line(start, text, message):
    with pytest.raises(FracpipeError, match=message):
        start(text)


def test_an_index_beside_another_column_of_numbered_nodes_is_refused(start):
    with pytest.raises(FracpipeError, match="column 1 or in column 'station'"):
        start(",station,value\n1,3,0.5\n2,1,2\n", NUMBERED)
