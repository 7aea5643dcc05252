"""SIF, adjacency lists, METIS, DIMACS and JSON."""

import json

import networkx as nx
import pytest

from fracpipe import FracpipeError

FAN = {("a", "b"): 1, ("a", "c"): 1, ("b", "c"): 1}


def both_ways(*edges):
    return {(str(a), str(b)): weight for *ends, weight in edges for a, b in (ends, ends[::-1])}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("g.sif", "a pp b c\nb pd c\nb pp c\nd\n"),
        ("g.sif", "a\tbinds to\tb\tc\t\nb\tbinds to\tc\n\nd\n"),
        ("g.adjlist", "# made up\na b c\nb c\nc\nd\n"),
        ("g.adjlist", "a,b,c\nb,c\nd\n"),
        ("g.adjlist", "a: b, c\nb: c\nd:\n"),
        ("g.adjlist", "a : b c\nb : c\nd :\n"),
        ("g.adjlist", "a: [b, c]\nb: [c]\nd: []\n"),
        ("g.adjlist", "a\tb c\nb\tc\nd\n"),
        ("g.txt", "#script.py\n# GMT Mon Jan  1 00:00:00 2024\n# \na b c\nb c\nc\nd\n"),
    ],
)
def test_a_line_may_have_many_neighbours_or_none(read, name, text):
    found = read(text, name, repeats="once")
    assert (found.edges, found.labels, found.notices) == (FAN, list("abcd"), "")


def test_the_tuples_of_a_networkx_grid_stay_whole(read):
    grid = nx.grid_2d_graph(2, 3)
    expected = both_ways(*((*edge, 1) for edge in grid.edges))
    for name, lines in {
        "g.adjlist": nx.generate_adjlist(grid),
        "g.txt": nx.generate_edgelist(grid),
        "g.csv": nx.generate_edgelist(grid, ",", data=False),
        "g.json": [json.dumps(nx.node_link_data(grid))],
    }.items():
        assert read("\n".join(lines), name, directed=False).edges == expected


@pytest.mark.parametrize(
    ("name", "text", "options"),
    [
        ("g.sif", "a b\na c\nb c\n", {}),
        ("g.sif", "a b 1\na c 1\nb c 1\n", {}),
        ("g.sif", "source interaction target\na pp b\na pp c\nb pp c\n", {}),
        ("g.sif", "b pp a\nc pp a\nc pp b\n", {"columns": (3, 1)}),
        ("g.adjlist", "a b 1\na c 1\nb c 1\n", {}),
        ("g.graph", "a b\na c\nb c\n", {}),
        ("g.gr", "a b\na c\nb c\n", {}),
        ("g.tntp", "<NUMBER OF NODES> 3\n~\ti\tj\n\ta\tb\n\ta\tc\n\tb\tc\n", {"columns": ("i", "j")}),
        ("g.dl", "a b\na c\nb c\n", {"format": "table"}),
    ],
)
def test_a_table_stays_one_under_the_suffix_of_another_format(read, name, text, options):
    assert read(text, name, **options).edges == FAN


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("% a path and a lone node\n4 2\n2\n% more\n1 4\n\n2\n", (1, 1)),
        ("4 2 1\n2 5\n1 5 4 7\n\n2 7\n", (5, 7)),
        ("4 2 10\n9 2\n9 1 4\n9\n9 2\n", (1, 1)),
        ("4 2 011 2\n9 8 2 5\n9 8 4 7 1 5\n9 8\n9 8 2 7\n", (5, 7)),
        ("4 2 111\n6 9 2 5\n6 9 1 5 4 7\n6 9\n6 9 2 7\n", (5, 7)),
    ],
)
@pytest.mark.parametrize("name", ["g.graph", "g.txt"])
def test_the_third_number_of_metis_says_which_weights_there_are(read, text, weights, name):
    found = read(text, name)
    assert (found.edges, found.labels) == (both_ways((1, 2, weights[0]), (2, 4, weights[1])), list("1234"))
    assert (found.graph.directed, found.notices) == (False, "")


def test_counts_above_an_edge_list_do_not_make_it_metis(read):
    assert read("4 4\n1 2\n2 3\n3 4\n4 1\n", "g.graph", directed=False, header=True).edges == both_ways(
        (1, 2, 1), (2, 3, 1), (3, 4, 1), (4, 1, 1)
    )


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("c x\np sp 4 2\nc y\na 1 2 5\nc\na  2\t3 7\n", {("1", "2"): 5, ("2", "3"): 7}),
        ("p max 4 2\nn 1 s\nn 3 t\na 1 2 5\na 2 3 7\n", {("1", "2"): 5, ("2", "3"): 7}),
        ("p min 4 2\nn 1 4\na 1 2 0 5 9\na 2 3 0 7 9\n", {("1", "2"): 5, ("2", "3"): 7}),
        ("p edge 4 2\ne 1 2\ne 2 3\n", both_ways((1, 2, 1), (2, 3, 1))),
        ("p col 4 1\ne 1 2\ne 2 1\n", both_ways((1, 2, 1))),
        ("p tw 4 2\n1 2\n2 3\n", both_ways((1, 2, 1), (2, 3, 1))),
        ("p edge 4 0\n", {}),
    ],
)
def test_each_dimacs_problem_gives_its_graph_with_all_declared_nodes(read, text, edges):
    found = read(text)
    assert (found.edges, found.labels) == (edges, list("1234"))


NODES, LINK = [{"id": "a"}, {"id": "b"}], {"source": "a", "target": "b", "weight": 2}


@pytest.mark.parametrize(
    "content",
    [
        {"directed": True, "nodes": NODES, "links": [LINK]},
        {"multigraph": True, "nodes": NODES, "edges": [LINK | {"key": key, "weight": 1} for key in (0, 1)]},
        {"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 0, "target": 1, "value": 2}]},
        {"nodes": NODES, "links": [{"source": 0, "target": 1, "weight": 2}]},
        {"nodes": ["a", "b"], "edges": [{"from": "a", "to": "b", "weight": 2}]},
        {"graph": {"nodes": {"a": {}, "b": {}}, "edges": [LINK]}},
        {"elements": {"nodes": [{"data": node} for node in NODES], "edges": [{"data": LINK}]}},
        {"elements": [{"data": item} for item in (*NODES, LINK)]},
        [LINK],
    ],
)
def test_the_usual_forms_of_json_give_one_graph(read, content):
    found = read(json.dumps(content))
    assert (found.edges, found.labels) == ({("a", "b"): 2}, ["a", "b"])


def test_cytoscape_names_its_nodes_and_places_them(read):
    nodes = [
        {"data": {"id": f"{n}", "SUID": n, "name": f"g{n}"}, "position": {"x": n, "y": 0}} for n in (7, 8)
    ]
    text = json.dumps({"elements": {"nodes": nodes, "edges": [{"data": {"source": "7", "target": "8"}}]}})
    found = read(text)
    assert (found.edges, found.graph.coordinates.tolist()) == ({("g7", "g8"): 1}, [[7, 0], [8, 0]])
    assert read(text, labels="id").labels == ["7", "8"]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("g.sif", "a pp b\nb pp\n", "line 2: the interaction has no target"),
        ("g.adjlist", "a\nb\n", "no edges"),
        ("g.graph", "3 2\n2\n1 3\n1\n", "line 4: node 1 does not list this edge from node 3"),
        ("g.graph", "3 2 1\n2 5\n1 6 3 1\n2 1\n", "line 2: node 2 does not list this edge"),
        ("g.graph", "3 2\n2\n1 4\n2\n", "line 3: '4' is not a node number from 1 to 3"),
        ("g.graph", "3 2 1\n2 5\n1 5 3\n2 1\n", "line 3: the line lacks a weight"),
        ("g.graph", "2 1\n2\n1\n1\n", "line 4: it declares 2 nodes"),
        ("g.graph", "5 5\n2 5\n1 3\n2 4\n", "cut short"),
        ("g.gr", "p sp 3 2\na 1 2 5\n", "cut short: it declares 2 edges and lists 1"),
        ("g.gr", "c\np sp 3 2\na 1 2 5\nc\na 0 2 5\n", "line 5: '0' is not a node number"),
        ("g.gr", "p sp 3 1\na 1 2 -5\n", "line 2: .*negative"),
        ("g.gr", "p sp 99999999999 1\na 1 2 5\n", "declares 99999999999 nodes"),
        ("g.json", '{"nodes": [{"id": 1}],\n"links": [', "line 2: the JSON is damaged or cut short"),
        ("g.json", json.dumps({"nodes": NODES[:1], "links": [LINK]}), "target 'b' is not among the nodes"),
        ("g.json", "[" * 10**5, "nested too deeply"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals_name_the_line_and_the_cause(read, name, text, message):
    with pytest.raises(FracpipeError, match=message):
        read(text, name)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("g.txt", "dl n = 2, format = fullmatrix\ndata:\n0 1\n1 0\n", "UCINET.*Gephi"),
        ("g.txt", "DL\nN=2\nDATA:\n0 1\n1 0\n", "UCINET"),
        ("g.##h", b"\x01\x02DATE", "UCINET"),
        ("g.txt", "nodedef>name\na\nb\nedgedef>node1,node2\na,b\n", "GDF"),
        ("g.txt", "1 ash\n2 elm\n#\n1 2\n", "TGF"),
        ("g.tgf", "a\nb\n#\na b\n", "TGF"),
        ("g.txt", "# ash\nelm 2\noak 1\n# elm\noak 3\n", "LGL"),
        ("g.lgl", "# 1\n2 3\n", "LGL"),
        ("g.txt", "/* trees */\n# x\nstrict digraph{a->b}\n", "DOT.*gv2gml"),
        ("g.txt", "graph G {\n graph [rankdir = LR]\n a -- b\n}\n", "DOT"),
        ("g.txt", "<NUMBER OF ZONES> 3\n", "TNTP"),
        ("case9.m", "% flows\nfunction mpc = case9\nmpc.bus = [\n1 3 0;\n];\n", "MATPOWER"),
        ("g", b"\xe2\x9b\xbe gt\x01\x00\x10\x00\x00", "graph-tool"),
        ("g.adjlist", "\n".join(nx.generate_multiline_adjlist(nx.path_graph(3))), "multiline"),
    ],
)
def test_a_format_that_is_not_read_is_refused_by_its_name(read, name, content, cause):
    with pytest.raises(FracpipeError, match=cause):
        read(content, name)


@pytest.mark.parametrize(
    "text",
    [
        "dl n\nn x\n",
        "graph x {}\nx y {}\n",
        "# edges\n1 2\n# more\n2 3\n",
        "1 2\n#\n2 3\n",
        "p q 1 2\nq r 1 2\n",
    ],
)
def test_an_edge_list_that_resembles_another_format_is_read(read, text):
    assert len(read(text, weighted=False).edges) == 2


def test_gal_may_have_geodas_header_and_islands_and_must_be_whole(read):
    text = "0 4 tracts FIPS\n007 2\n12 30\n9 0\n\n12 1\n007\n30 1\n007\n"
    found = read(text, "tracts.gal")
    assert (sorted(found.labels), found.graph.directed) == (["007", "12", "30", "9"], False)
    assert set(found.edges) == {("007", "12"), ("007", "30"), ("12", "007"), ("30", "007")}
    for lost, message in (("007\n", "line 8: in GAL"), ("30 1\n007\n", "declares 4 regions")):
        with pytest.raises(FracpipeError, match=message):
            read(text.removesuffix(lost), "tracts.gal")
