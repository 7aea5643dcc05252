"""A file settles a question, or it is refused with the options that do."""

import ast
import json
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fracpipe import FracpipeError, read_graph

pytestmark = pytest.mark.filterwarnings("ignore::fracpipe.FracpipeWarning")

BOTH_WAYS = "ash,elm{0}\nelm,ash{0}\nelm,oak{0}\noak,elm{0}\n"
WEIGHTS = "ash,elm,7\nelm,ash,2\nelm,oak,5\noak,elm,3\n"
WEIGHT = {"weight", "weighted"}
KARATE = "".join(f"{a} {b}\n" for a, b in nx.karate_club_graph().edges)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (KARATE, {"directed"}),
        (KARATE + "1 0\n", {"directed"}),
        ("source,target\n" + KARATE.replace(" ", ","), {"directed"}),
        ("0 1 2 0 0\n0 0 3 1 0\n0 3 0 0 4\n0 0 0 0 1\n0 0 0 0 0\n", {"directed"}),
        ('{"links": [{"source": "a", "target": "b"}]}', {"directed"}),
        (
            '<graphml><graph><node id="a"/><node id="b"/><edge source="a" target="b"/></graph></graphml>',
            {"directed"},
        ),
        *(
            (f"from,to,{name}\n{WEIGHTS}", WEIGHT)
            for name in ["distance_km", "cost", "p_value", "travelTime", "r"]
        ),
        ("0 1 1 1 1\n0 0 1 1 1\n0 0 0 1 0\n0 0 0 0 1\n0 0 1 0 0\n", {"directed"}),
        ("km,a,b,c\na,0,9,2\nb,9,0,5\nc,2,5,0\n", {"weighted", "format"}),
        ("from,to\na,b\nb,a\nSource: ONS,2020\n", {"labels"}),
        ("from,to,num_stops\n" + WEIGHTS, WEIGHT),
        ("from,to,flow_direction\n" + WEIGHTS, WEIGHT),
        ("from,to,hop count\n" + WEIGHTS, WEIGHT),
        ("# u v distance\n" + WEIGHTS.replace(",", " "), WEIGHT),
        ("from,to,trips,share\n" + BOTH_WAYS.format(",5,0.5"), WEIGHT),
        (BOTH_WAYS.format(",5,0.5"), WEIGHT),
        (BOTH_WAYS.format(",1999"), WEIGHT),
        ("a b 20\nb a 60\nb c 80\nc b 80\n", WEIGHT),
        ("0,1,2\n1,0,4\n0,2,1\n2,0,3\n", {"header"}),
        ("a b 0\nb a 20\nb c 20\nc b 40\n", WEIGHT),
        ("a b 5\nb a 3\na b 9\nb a 1\na b 2\n", WEIGHT | {"repeats"}),
        ("from,to\n" + BOTH_WAYS.format("") * 2, {"repeats"}),
        ("from,to,weight\n" + WEIGHTS * 2, {"repeats"}),
        ("bait,prey\n" + BOTH_WAYS.format(""), {"header"}),
        ("0,1,2\n1,2,4\n2,1,5\n2,3,6\n3,2,7\n", {"header"}),
        ("0,1,2,3,4\n1,0,1,2,3\n2,1,0,1,2\n3,2,1,0,1\n4,3,2,1,0\n", {"header"}),
        ("head,relation,tail\na,r,b\nb,r,a\nb,s,c\n", {"columns"}),
        ("a;b;1.250\nb;a;800\n", {"decimal"}),
        ("a;b;1,250\nb;a;800\n", {"decimal"}),
        ("a\tb\t1.250\nb\ta\t800\n", {"decimal"}),
        ("from,to\nParis,Rome\nRome,paris\n", {"labels", "directed"}),
        ("from,to\n1.23457E+18,7\n7,1.23457E+18\n", {"labels"}),
        ("from,to\nid,id\n1,2\n2,1\n", {"labels"}),
        ("from,to\n1,2\n2,1\n2,NaN\n", {"labels"}),
        ("a b\nb a\n#b a\n", {"labels"}),
        (",a,b,Total\na,0,1,7\nb,1,0,0\nTotal,2,0,0\n", {"labels"}),
        ("from,to,km\na,b,1\na,b,1\nb,c,2\n", WEIGHT | {"repeats", "directed"}),
    ],
)
def test_a_refusal_asks_just_what_is_open(asked, text, options):
    assert asked(text) == options


@pytest.mark.parametrize(
    ("text", "total"),
    [
        ("# Undirected graph\n" + KARATE, 156),
        ("citing,cited\n" + KARATE.replace(" ", ","), 78),
        ("Source,Target,Type,Id,Label,timeset,Weight\na,b,Directed,0,,,2\nb,c,Directed,1,,,3\n", 5),
        ("S,I,R\n-2,2,0\n0,-1,1\n0,0,0\n", 3),
        (",a,b,c\na,0,1,0\nb,0,0,1\nc,1,0,0\n", 3),
        *((f"from,to,{name}\n{WEIGHTS}", 17) for name in ["passengers", "n_trips", "Count", "timesCited"]),
        ("from,to,km,passengers,year\n" + BOTH_WAYS.format(",99,5,2020"), 20),
        ("from,to,from_lat,to_lat,timestamp\n" + BOTH_WAYS.format(",1.5,2.5,1700000001"), 4),
        ("from,to,sign\n" + BOTH_WAYS.format(",1"), 4),
        ("3 6\n10 20\n20 10\n20 35\n35 20\n10 35\n35 10\n", 6),
        ("".join(f"{node},1,1,1,1,1\n" for node in (3, 7, 8, 20, 21)), 20),
        ("from,to\nVARCHAR(20),VARCHAR(20)\n" + BOTH_WAYS.format(""), 4),
        (pd.DataFrame(np.roll(np.eye(9), 1, axis=1)).to_csv(), 9),
        ("V1,V2,V3\n" + WEIGHTS, 17),
        (BOTH_WAYS.format(",5,1700000001"), 20),
        ("a b 650279466894.8391\nb a 1191252319704.2427\n", 650279466894.8391 + 1191252319704.2427),
        ("from,to,weight\n" + WEIGHTS + "ash,elm,7\nash,elm,1\n", 25),
        ("# Directed graph (each unordered pair of nodes is saved once)\n1 2\n1 2\n", 1),
        ("# Directed multigraph\n1 2\n1 2\n", 2),
        *(
            (
                json.dumps(
                    {"directed": False, "multigraph": kind, "links": [{"source": 1, "target": 2}] * 3}
                ),
                total,
            )
            for kind, total in ((True, 6), (False, 2))
        ),
        ("from,to\nstring,string\n" + BOTH_WAYS.format(""), 4),
        ("a;b;1,250\nb;a;2,125\n", 3.375),
        ("a\tb\t1.250\nb\ta\t800.000\n", 801.25),
        ("1 2 0.5\n2 1 1.5\n2 3 2.5\n", 4.5),
    ],
)
def test_a_file_that_says_or_shows_what_it_is_needs_no_option(write, text, total):
    assert read_graph(write(text)).adjacency.sum() == total


@pytest.mark.parametrize(
    ("text", "options", "labels"),
    [
        ("from,to\n1,2.0\n2,10.00\n10,1.0\n", {}, ["1", "2", "10"]),
        ("from,to\nK\u00f6ln,Bonn\nBonn,Ko\u0308ln\n", {}, ["Köln", "Bonn"]),
        ("1.000e+00 2.000e+00\n2.000e+00 1.200e+01\n", {"format": "edgelist"}, ["1", "2", "12"]),
        ("from,to\nNew York,Rome\nRome,New\u00a0York\n", {}, ["New York", "Rome"]),
        ("c,b,a,\n2,1.5,0,a\n1,0,1.5,b\n0,4,3,c\n", {}, ["a", "b", "c"]),
        ("from,to\nParis,Rome\nRome,paris.\n", {"labels": "merged"}, ["Paris", "Rome"]),
        ("from,to\nParis,Rome\nRome,paris\n", {"labels": "exact"}, ["Paris", "Rome", "paris"]),
        ("a b\n#b a\n", {"labels": "exact"}, ["a", "b", "#b"]),
        (",a,b,Total\na,0,1,1\nb,1,0,1\nTotal,1,1,2\n", {"labels": "exact"}, ["a", "b", "Total"]),
    ],
)
def test_spellings_of_one_node_are_joined(read, text, options, labels):
    found = read(text, **options)
    assert (found.labels, found.notices) == (labels, "")


def test_the_index_of_pandas_before_a_trees_edges_is_not_taken_for_nodes(asked):
    edges = pd.DataFrame(nx.random_labeled_tree(200, seed=0).edges)
    assert "columns" in asked(edges.to_csv(header=False), directed=False)


def test_geodas_distances_must_be_chosen_or_declined_and_its_islands_stay(read, asked):
    text = "0 4 town ID\n1 2 0.5\n2 1 0.5\n2 3 2\n"
    assert asked(text, "town.gwt") == asked(text) == WEIGHT
    found = read(text, "town.gwt", weight=3)
    assert (found.labels, found.edges) == (list("1234"), {("1", "2"): 0.5, ("2", "1"): 0.5, ("2", "3"): 2})
    assert set(read(text, "town.gwt", weighted=False).edges.values()) == {1}


def test_the_options_of_one_refusal_can_be_pasted_and_are_enough(write):
    path = write("who,whom,road length\nash,elm,1.5\nash,elm,1.5\nelm,oak,2\n")
    with pytest.raises(FracpipeError, match="3 questions") as refusal:
        read_graph(path)
    last_choices = re.findall(r"`(\w+)=([^`]+)`(?:\.|$)", str(refusal.value))
    options = {name: ast.literal_eval(value) for name, value in last_choices}
    assert options == {"weight": "road length", "repeats": "count", "directed": False}
    assert read_graph(path, **options).adjacency.toarray().tolist() == [[0, 3, 0], [3, 0, 2], [0, 2, 0]]


@settings(max_examples=150)
@given(
    st.integers(0, 10**6),
    st.integers(3, 6),
    st.sampled_from([9, 99]),
    st.sampled_from(["none", "numbers", "words"]),
)
def test_a_small_matrix_of_counts_is_read_rightly_or_refused(write, asked, seed, size, most, header):
    matrix = np.random.default_rng(seed).integers(0, most, (size, size))
    columns = list("abcdef")[:size] if header == "words" else None
    text = pd.DataFrame(matrix, columns=columns).to_csv(index=False, header=header != "none")
    if not asked(text):
        assert np.array_equal(read_graph(write(text)).adjacency.toarray(), matrix * (1 - np.eye(size)))


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(8, 60), st.integers(0, 1))
def test_an_undirected_list_in_any_order_is_never_read_as_directed(asked, seed, size, slips):
    generator = np.random.default_rng(seed)
    rows = generator.permuted(list(nx.barabasi_albert_graph(size, 2, seed).edges), axis=1).tolist()
    rows += [rows[0][::-1]] * slips
    assert "directed" in asked("source,target\n" + "".join(f"{a},{b}\n" for a, b in rows))


@given(st.text("abcdeéèüößçñøåÉÖ€’", min_size=1, max_size=9), st.sampled_from(["utf-8", "utf-16", "cp1252"]))
def test_a_short_file_keeps_its_accents_in_each_usual_encoding(read, word, encoding):
    assert read(f"from,to\nx{word}x,y\n".encode(encoding)).labels == [f"x{word}x", "y"]
