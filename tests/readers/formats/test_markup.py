"""GML, GraphML and GEXF."""

import pytest

from fracpipe import FracpipeError

NODES = '<node id="a"/><node id="b"/><node id="c"/>\n'


def gml(edges, directed=1):
    return f'graph [ directed {directed}\nnode [ id 1 label "a" ] node [ id 2 label "b" ]\n{edges} ]'


def graphml(body, keys="", default="directed"):
    return f'<graphml>{keys}<graph edgedefault="{default}">\n{body}</graph></graphml>'


def gexf(edges, declared="", attributes=""):
    return f"<gexf><graph {attributes}>{declared}<nodes>{NODES}</nodes><edges>{edges}</edges></graph></gexf>"


def test_gml_adds_up_repeated_edges_and_takes_value_as_the_weight(read):
    found = read(gml("edge [ source 1 target 2 value 2 ] # again\nedge [ source 1 target 2 value 3 ]"))
    assert found.edges == {("a", "b"): 5}
    assert "added up" in found.notices


def test_gml_keeps_labels_and_coordinates(read):
    found = read(
        'Creator "x" graph [ node [ id 1 label "K&#246;ln [&amp;] #1" graphics [ x 1 y 2 ] ]\n'
        'node [ id 2 label "R&D &copy" graphics [ x 3 y 4 ] ] ]'
    )
    assert found.labels == ["Köln [&] #1", "R&D &copy"]
    assert found.graph.coordinates.tolist() == [[1, 2], [3, 4]]


def test_another_attribute_is_the_weight_only_when_named(read):
    text = gml("edge [ source 1 target 2 linkSpeed 7 ]")
    with pytest.raises(FracpipeError, match="`weighted=False` or `weight='linkspeed'`"):
        read(text)
    assert read(text, weight="linkSpeed").edges == {("a", "b"): 7}
    with pytest.raises(FracpipeError, match="no edge has the attribute 'cost'; they have 'linkspeed'"):
        read(text, weight="cost")


def test_graphml_applies_a_keys_default_and_an_edges_own_direction(read):
    keys = '<key id="d0" for="edge" attr.name="weight"><default>2.5</default></key>'
    edges = '<edge source="a" target="b" directed="false"/>'
    edges += '<edge source="b" target="c"><data key="d0">4</data></edge>'
    assert read(graphml(NODES + edges, keys)).edges == {("a", "b"): 2.5, ("b", "a"): 2.5, ("b", "c"): 4}


def test_graphml_flattens_nested_graphs(read):
    inner = '<graph edgedefault="directed"><node id="x"/><node id="y"/><edge source="x" target="y"/></graph>'
    found = read(graphml(f'<node id="a">{inner}</node><edge source="a" target="x"/>', default="undirected"))
    assert found.edges == {("a", "x"): 1, ("x", "a"): 1, ("x", "y"): 1}


def test_graphml_prefers_names_to_the_ids_that_igraph_makes_up(read):
    nodes = '<node id="n0"><data key="v">Rome</data></node><node id="n1"><data key="v">Oslo</data></node>'
    keys = '<key id="v" for="node" attr.name="name"/>'
    assert read(graphml(nodes, keys)).labels == ["Rome", "Oslo"]
    assert read(graphml(nodes.replace('"n', '"city'), keys)).labels == ["city0", "city1"]


def test_xml_is_read_in_its_declared_encoding(read):
    text = '<?xml version="1.0" encoding="ISO-8859-2"?>' + graphml('<node id="Łódź"/>')
    assert read(text.encode("iso-8859-2")).labels == ["Łódź"]
    assert read(text.replace("ISO-8859-2", "UTF-16").encode("utf-16")).labels == ["Łódź"]


def test_gexf_edges_are_undirected_and_weigh_one_unless_they_say_otherwise(read):
    found = read(
        gexf('<edge source="a" target="b"/><edge source="b" target="c" type="directed" weight="3"/>')
    )
    assert found.edges == {("a", "b"): 1, ("b", "a"): 1, ("b", "c"): 3}


def test_gexf_keeps_labels_and_positions(read):
    nodes = "".join(
        f'<node id="{n}" label="n {n}"><viz:position x="{n}" y="1" z="0"/></node>' for n in (1, 2)
    )
    found = read(f'<gexf xmlns:viz="v"><graph><nodes>{nodes}</nodes></graph></gexf>')
    assert (found.labels, found.graph.coordinates.tolist()) == (["n 1", "n 2"], [[1, 1], [2, 1]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (gml("edge [ source 1 target 9 ]"), "line 3: the edge's target '9' is not among the nodes"),
        (gml("edge [ source 1 target 2 weight 1 ]\nedge [ source 2 target 1 ]"), "line 4: .*missing"),
        (gml("edge [ source 1 target 2 weight -1 ]"), "line 3: .*negative"),
        (gml("node [ id 1 ]"), "line 3: two nodes have the id '1'"),
        (gml("edge [ source 1 target 2 ]")[:-2], "line 1: the file is cut short"),
        (gml("", directed=2), "must be 0 or 1"),
        (graphml(NODES)[:-12], "line 3: the XML is damaged or cut short"),
        (graphml(NODES + "<hyperedge/>"), "line 3: it has a hyperedge"),
        (graphml(NODES, default="sideways"), "edgedefault is 'sideways'"),
        ('<!DOCTYPE g [<!ENTITY a "aaaa">]>' + graphml('<node id="&a;"/>'), "XML entities"),
        ('<!DOCTYPE g [<!ENTITY a SYSTEM "other.txt">]>' + gexf("&a;"), "XML entities"),
        (gexf('<edge source="a" target="b" weight="INF"/>'), "line 2: .*not finite"),
        (
            gexf(
                '<edge source="a" target="b"><attvalues><attvalue for="weight" value="1" start="1"/>'
                '<attvalue for="weight" value="2" start="2"/></attvalues></edge>'
            ),
            "changes over time",
        ),
    ],
)
def test_refusals_name_the_line_and_the_cause(read, text, message):
    with pytest.raises(FracpipeError, match=message):
        read(text)


@pytest.mark.parametrize("value", ["NAN", '"heavy"'])
def test_a_bad_weight_on_the_last_edge_does_not_hide_the_others(read, value):
    with pytest.raises(FracpipeError, match=r"line 4: .*not a number"):
        read(gml(f"edge [ source 1 target 2 value 2 ]\nedge [ source 2 target 1 value {value} ]"))


@pytest.mark.parametrize("title", ["weight", "Weight", "Poids"])
def test_a_dynamic_gexf_weight_overrides_the_static_one(read, title):
    declared = f'<attributes class="edge"><attribute id="weight" title="{title}"/></attributes>'
    edges = '<edge source="a" target="b" weight="1"><attvalues><attvalue for="weight" value="7"/></attvalues>'
    edges += '</edge><edge source="b" target="c" weight="2"/>'
    assert read(gexf(edges, declared, 'defaultedgetype="directed"')).edges == {("a", "b"): 7, ("b", "c"): 2}


@pytest.mark.parametrize(
    "text",
    [
        gml("edge [ source 1 target 2 gap 7 ] edge [ source 2 target 1 synapse 3 ]"),
        "a b {'gap': 7}\nb a {'synapse': 3}\n",
    ],
)
def test_an_edge_without_the_chosen_attribute_is_no_edge(read, text):
    found = read(text, weight="gap")
    assert found.edges == {("a", "b"): 7}
    assert "1 of the 2 edges have no attribute 'gap'" in found.notices


def test_the_user_picks_the_attribute_that_names_the_nodes(read):
    text = 'graph [ node [ id 1 label "a" City "Rome" ] node [ id 2 label "b" ] ]'
    assert [read(text, labels=name).labels for name in ("city", "id")] == [["Rome", "2"], ["1", "2"]]
    with pytest.raises(FracpipeError, match="no node has the attribute 'town'; they have 'id', 'label'"):
        read(text, labels="town")
    assert "`labels=` has no effect" in read("a b\n", labels="name").notices
