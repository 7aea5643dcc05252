import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fracpipe import FracpipeError

MATRIX = "0 1.5 0\n0 0 2\n3 0 0\n"
NAMES = ["Left insula", "Area 17", "Vermis"]
PLACES = [[1.5, 2], [3, 4], [5, -6]]
FRAME = pd.DataFrame({"lobe": "x", "name": NAMES, "y": [2, 4, -6], "x": [1.5, 3, 5]})


@pytest.fixture(scope="module")
def read_with(read, tmp_path_factory):
    path = tmp_path_factory.mktemp("nodes") / "nodes.txt"

    def with_nodes(graph, nodes, **options):
        path.write_text(nodes, encoding="utf-8")
        return read(graph, nodes=path, **options)

    return with_nodes


@pytest.mark.parametrize(
    ("text", "names", "is_placed"),
    [
        ("Left insula\nArea 17\nVermis\n", NAMES, False),
        ("region\nLeft insula\nArea 17\nVermis", NAMES, False),
        ('"Left insula","Area 17","Vermis"\n', NAMES, False),
        ("Area 1\nArea 2\nArea 3\n", ["Area 1", "Area 2", "Area 3"], False),
        ("Ames, IA\nBend, OR\nCary, NC\n", ["Ames, IA", "Bend, OR", "Cary, NC"], False),
        ("node\nx\ny\n", ["node", "x", "y"], False),
        ("x\na\nb\nc\n", "abc", False),
        ("name,number\nc,3\na,1\nb,2\n", "abc", False),
        ("1 a 2001 255 0 0\n2 b 2002 0 255 0\n3 c 2101 0 0 255\n", "abc", False),
        ("2\n007\n1\n", ["2", "007", "1"], False),
        ("2 Mid brain 2002\n1 Pons 2001\n3 Vermis 2101\n", ["Pons", "Mid brain", "Vermis"], False),
        (FRAME.to_csv(), NAMES, True),
        ("Regions of the atlas,,,\n,,,\n" + FRAME.to_csv(index=False), NAMES, True),
        (FRAME.to_csv(sep=";", decimal=",", index=False), NAMES, True),
        (FRAME.to_csv(sep=" ", index_label=False), NAMES, True),
        (FRAME[["name", "x", "y"]].to_csv(sep="\t", index=False, header=False), NAMES, True),
        ("Id,Label,stop_lat,stop_lon\n2,c,-6,5\n0,a,2,1.5\n1,b,4,3\n", "abc", True),
        ("1.5 2 9 1 1 a\n3 4 9 1 1 b\n5 -6 9 2 1 c\n", "abc", True),
        ("1.5 2\n3 4\n5 -6\n", "012", True),
        ("1 1.5 2\n2 3 4\n3 5 -6\n", "012", True),
        ("x,y,z\n1.5,2,0\n3,4,0\n5,-6,0\n", "012", True),
    ],
)
def test_a_matrix_takes_names_and_places_from_a_list_or_a_table(read_with, text, names, is_placed):
    found = read_with(MATRIX, text)
    assert (found.labels, found.notices, found.edges[names[1], names[2]]) == (list(names), "", 2)
    assert found.graph.coordinates.tolist() == PLACES if is_placed else found.graph.coordinates is None


@settings(max_examples=20)
@given(st.permutations(range(3)), st.booleans())
def test_rows_are_matched_to_an_edge_list_by_label_in_any_order(read_with, order, by_number):
    ids = [10, 20, 35] if by_number else ["LI", "A17", "V"]
    table = FRAME.assign(code=ids).iloc[list(order)].to_csv(index=False)
    found = read_with("from,to\n{0},{1}\n{1},{2}\n".format(*ids), table)
    assert (found.labels, found.graph.coordinates.tolist()) == (NAMES if by_number else ids, PLACES)


def test_labels_chooses_the_column_of_names(read_with):
    found = read_with(MATRIX, "name,short\nash,a\nelm,e\noak,o\n", labels="short")
    assert (found.labels, found.notices) == (list("aeo"), "")


@pytest.mark.parametrize(
    ("graph", "text", "notice"),
    [
        (
            "a,b,c\n0,1,2\n1,0,0\n2,0,0\n",
            "a\nb\nyew\nc\n",
            "line 3: rows that match no node were left out: 'yew'",
        ),
        (MATRIX, "Background\na\nb\nc\n", "line 1: 'Background' is the background"),
        (MATRIX, "name,x,y\na,1,2\nb,,\nc,3,4\n", "line 3: a coordinate is missing"),
    ],
)
def test_what_is_left_out_is_told(read_with, graph, text, notice):
    found = read_with(graph, text)
    assert (found.labels, notice in found.notices) == (list("abc"), True)


@pytest.mark.parametrize(
    ("graph", "text", "message"),
    [
        (MATRIX, "a\nb\n", "nodes.txt: it lists 2 nodes, but the graph has 3"),
        (MATRIX, "ash\nelm\noak\nyew\n", "it lists 4 nodes, but the graph has 3"),
        (MATRIX, "id,name\n0,ash\n1,elm\n2,oak\n3,yew\n", "it lists 4 nodes, but the graph has 3"),
        ("ash elm\n", "trees\nash\nelm\n", "line 1: 'trees' may be a header or a node without an edge"),
        ("1 2\n2 3\n", "id,name\n1,ash\n2,elm\n9,oak\n", "no row for the node '3'"),
        (MATRIX, "name\na\nb\n", "it lists 2 nodes"),
        (MATRIX, "name,rank\nc,3\na,1\nb,2\n", "in several ways"),
        ("1 2\n2 3\n", ",station,name\n1,3,c\n2,1,a\n3,2,b\n", "in several ways, as by column 'station'"),
        ("a,b,c\n0,1,2\n1,0,0\n2,0,0\n", "lh-c\nlh-a\nlh-b\n", "no column has the graph's labels.*labels="),
        (MATRIX, "# none\n", "it lists no nodes"),
        (MATRIX, "name,x,y\na,1,2\nb,east,1\nc,3,4\n", "line 3: the coordinate 'east'"),
        ("ash elm\nelm oak\n", "ash\nelm\noka\n", "no row for the node 'oak'.*no node 'oka'"),
        ("ash elm\n", "ash\nelm\nash\n", "line 3: the node 'ash' has a row on line 1"),
    ],
)
def test_a_file_that_does_not_fit_the_graph_is_refused(read_with, graph, text, message):
    with pytest.raises(FracpipeError, match=message):
        read_with(graph, text)


ATLASES = [
    "0 ??? Unknown 0 0 0\n1 ash 9 0 0\n2 elm 0 9 0\n3 oak 0 0 9\n",
    "index\tname\n0\tBackground\n1\tash\n2\telm\n3\toak\n",
    "#No. Label R G B A\n0 Unknown 0 0 0 0\n1 ash 70 130 180 0\n2 elm 245 245 245 0\n3 oak 205 62 78 0\n",
    "0 Unknown 0 0 0 0\n1001 ash 70 130 180 0\n1002 elm 245 245 245 0\n1005 oak 205 62 78 0\n",
    '0 0 0 0 0 0 0 "Clear Label"\n1 255 0 0 1 1 1 "ash"\n2 0 255 0 1 1 1 "elm"\n3 0 0 255 1 1 1 "oak"\n',
    "3 oak 0.1 0.2 0.9\n1 ash 1 0 0.5\n2 elm 0.3 0.3 0\n",
]


@pytest.mark.parametrize("atlas", ATLASES)
@pytest.mark.parametrize(
    "graph",
    [
        MATRIX,
        "%%MatrixMarket matrix coordinate real general\n3 3 3\n1 2 1.5\n2 3 2\n3 1 3\n",
        "from,to,weight\n0,1,1.5\n1,2,2\n2,0,3\n",
        "from,to,weight\n1,2,1.5\n2,3,2\n3,1,3\n",
    ],
)
def test_an_atlas_names_its_regions_without_its_background_and_its_colours(read_with, graph, atlas):
    found = read_with(graph, atlas)
    assert found.edges == {("ash", "elm"): 1.5, ("elm", "oak"): 2, ("oak", "ash"): 3}
    assert (len(found.labels), found.graph.coordinates) == (3, None)


@pytest.mark.parametrize(
    ("graph", "text", "labels"),
    [
        ("ash elm\n", "name,x,y\nyew,5,6\nash,1,2\nelm,3,4\n", ["ash", "elm", "yew"]),
        ("1 3\n", "Id,Label,name,x,y\n3,1,yew,5,6\n1,2,ash,1,2\n2,3,elm,3,4\n", ["ash", "elm", "yew"]),
        ("1 4\n", "id,name,x,y\n4,yew,5,6\n1,ash,1,2\n2,elm,3,4\n", ["ash", "elm", "yew"]),
    ],
)
def test_listed_nodes_without_an_edge_are_nodes(read_with, graph, text, labels):
    found = read_with(graph, text)
    assert (found.labels, found.graph.coordinates.tolist()) == (labels, [[1, 2], [3, 4], [5, 6]])
    assert list(found.edges) == [("ash", "elm" if graph.startswith("ash") else "yew")]
