import networkx as nx
import pytest

from fracpipe import FracpipeError

PROJECT = """*Network roads
*Vertices 2
*Edges
1 2
*Partition colours
*Vertices 2
1
2
*Network rails
*Vertices 3
*Arcs
3 1
"""


@pytest.mark.parametrize(
    ("text", "matrix", "directed"),
    [
        ("*Arcs\n1 2 2.5 c Blue\n2 3 c Red\n", [[0, 2.5, 0], [0, 0, 1], [0, 0, 0]], True),
        ("*Arcs\n*Edges\n% aside\n1 2\n", [[0, 1, 0], [1, 0, 0], [0, 0, 0]], False),
        ("*arcslist\n1 2 -3\n2\n", [[0, 1, 1], [0, 0, 0], [0, 0, 0]], True),
        ("*Edgeslist\n1 2 3\n2 1\n", [[0, 1, 1], [1, 0, 0], [1, 0, 0]], False),
        ("*Matrix\n0 2 0\n0 0 3 0\n0 0\n", [[0, 2, 0], [0, 0, 3], [0, 0, 0]], True),
        ("*Matrix\n0 2 0\n2 0 0\n0 0 0\n", [[0, 2, 0], [2, 0, 0], [0, 0, 0]], False),
    ],
)
def test_every_kind_of_section_is_read(read, text, matrix, directed):
    graph = read("*Vertices 3\n" + text).graph
    assert (graph.adjacency.toarray().tolist(), graph.directed) == (matrix, directed)


def test_a_two_mode_matrix_joins_the_first_mode_to_the_second(read):
    assert read("*Vertices 3 1\n*Matrix\n0 4\n").edges == {("1", "3"): 4, ("3", "1"): 4}


def test_nodes_that_share_a_name_or_have_none_stay_apart(read):
    found = read('*Vertices 4\n1 "St Paul"\n2 "St Paul"\n4 Rome\n*Arcs\n1 2\n')
    assert found.labels == ["St Paul (1)", "St Paul (2)", "3", "Rome"]
    assert "several nodes are named 'St Paul'" in found.notices


def test_coordinates_are_turned_so_that_y_runs_upward(read):
    graph = read('*Vertices 2\n2 "b" 0.3 0.4 0.5\n1 "a" 0.1 0.2 0.5\n*Edges\n1 2\n').graph
    assert graph.coordinates.tolist() == [[0.1, 0.8], [0.3, 0.6]]


def test_a_projects_network_is_chosen_by_name(read):
    with pytest.raises(FracpipeError, match=r"'roads'.*'rails'"):
        read(PROJECT, "graph.paj")
    assert read(PROJECT, "graph.paj", part="rails").edges == {("3", "1"): 1}
    assert len(read(PROJECT.partition("*Network rails")[0], "graph.paj").edges) == 2


def test_several_relations_are_joined_with_a_notice(read):
    found = read('*Vertices 2\n*Arcs :1 "likes"\n1 2\n*Arcs :2 "helps"\n2 1\n')
    assert len(found.edges) == 2
    assert "several relations" in found.notices


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("*Vertices 2\n*Arcs\n1 3\n", "line 3: '3' is not a node number"),
        ("*Vertices 2\n*Arcs\n1\n", "line 3: the edge has no target"),
        ("*Vertices 2\n*Arcs\n1 2 -1\n", "line 3: .*negative"),
        ("*Vertices 2\n*Arcs\n1 2 nan\n", "line 3: .*not a number"),
        ("*Vertices 2\n*Matrix\n0 1\n1\n", "line 2: the file is cut short"),
        ('*Vertices 3\n1 "a"\n2 "b"\n', "cut short"),
        ("*Vertices 2\n1 a\n2 b\n1 2\n*Arcs\n", "line 4: node 1 is described twice"),
        ("*Vertices 2\n*Arks\n1 2\n", r"line 2: '\*arks' is not a section"),
        (f"*Vertices {10**12}\n*Arcs\n1 2\n", "line 1: it declares 1000000000000 nodes"),
    ],
)
def test_refusals_name_the_line_and_the_cause(read, text, message):
    with pytest.raises(FracpipeError, match=message):
        read(text)


def test_quotation_marks_inside_a_label_stay_as_networkx_writes_them(read):
    text = "\n".join(nx.generate_pajek(nx.Graph([('the "old" mill', 'a "b"')])))
    assert read(text).labels == ['the "old" mill', 'a "b"']


def test_an_edge_list_under_the_suffix_of_pajek_is_pointed_to_its_format(read):
    with pytest.raises(FracpipeError, match="format='edgelist'"):
        read("1 2\n2 3\n", "graph.net")
