import json
from pathlib import Path

import numpy as np
import pytest


def test_json_gives_the_size_the_components_and_the_eigenvalues(command, town):
    summary = json.loads(command("info town.csv --json").out)
    counts = [summary[name] for name in ("nodes", "edges", "strong_components", "weak_components", "sinks")]
    assert counts == [4, 5, 2, 1, 1]
    assert summary["largest_component"] == {"nodes": 3, "edges": 4}
    assert summary["reading"]["weights"] == "column 'weight'"
    moduli = np.sort(abs(np.linalg.eigvals(town(lambda values: values, 3))))
    assert [summary["lambda_2"], summary["lambda_n"]] == pytest.approx(moduli[1:], rel=1e-4)


def test_the_reading_flags_reach_the_reader(command):
    Path("trade.txt").write_bytes("t:y:x\n1.500:Омск:Тула\n".encode("cp1251"))
    flags = "--columns x,y --weight 1 --delimiter : --decimal comma --encoding cp1251 --header --undirected"
    summary = json.loads(command(f"info trade.txt --json --format edgelist {flags}").out)
    assert (summary["first_labels"], summary["weight_range"]) == (["Тула", "Омск"], [1500, 1500])
    assert (summary["directed"], summary["edges"], summary["entries"]) == (False, 1, 2)


def test_the_labels_flag_picks_the_attribute_that_names_the_nodes(command):
    Path("pair.gml").write_text('graph [ node [ id 1 city "Rome" ] node [ id 2 city "Oslo" ] ]')
    assert json.loads(command("info pair.gml --json --labels city").out)["first_labels"] == ["Rome", "Oslo"]


def test_people_get_words_and_a_graph_without_cycles_has_no_eigenvalues(command):
    Path("chain.txt").write_text("a b\nb c\n")
    outcome = command("info chain.txt")
    assert outcome.status == 0
    assert "3 strong, 1 weak" in outcome.out
    assert "lambda_2" not in outcome.out
    assert "lambda_2" in command("info town.csv").out


def test_a_label_cannot_steer_the_terminal(command):
    Path("escape.csv").write_text("source,target,\x1b[2J\n\x1b[31ma,b,1\n")
    outcome = command("info escape.csv")
    assert outcome.status == 0
    assert "\x1b" not in outcome.out + outcome.err


def test_info_shows_what_each_choice_gives_where_other_commands_refuse(command):
    Path("roads.csv").write_text("from,to,road length\nash,elm,2\nelm,oak,5\n")
    refused = command("diffuse roads.csv --alpha 1 --t 1 --uniform")
    assert refused.status == 2
    assert "--unweighted or --weight 'road length'" in refused.err and "--undirected" in refused.err
    weight, direction = json.loads(command("info roads.csv --json").out)["questions"]
    assert [choice["weight_range"] for choice in weight["choices"]] == [[1, 1], [2, 5]]
    assert [choice["largest_component"] for choice in direction["choices"]] == [1, 3]
    described = command("info roads.csv")
    assert described.status == 0 and "--undirected   3 nodes, 2 undirected edges" in described.out


def test_the_jumps_on_a_graph_without_cycles_read_back_as_directed(command):
    Path("chain.csv").write_text("from,to\n=a,b\nb,c\n")
    for name in ("jumps.csv", "jumps.xlsx"):
        assert command(f"fractional-graph chain.csv --directed --alpha 0.5 -o {name}").status == 0
        summary = json.loads(command(f"info {name} --json").out)
        assert (summary["questions"], summary["edges"], summary["first_labels"][0]) == ([], 3, "=a")
