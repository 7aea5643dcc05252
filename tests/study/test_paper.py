import csv

import pytest
import yaml

from fracpipe.study.config.loading import load_study
from fracpipe.study.launch import workflow_root
from tests.study.check_paper import TABLES, checks
from tests.study.harness import run_here

PAPER = workflow_root() / "config/paper.yaml"


def test_the_papers_study_has_the_cases_of_its_figures():
    with (TABLES / "figures.csv").open() as file:
        expected = [(row["graph"], float(row["alpha"]), float(row["t"])) for row in csv.DictReader(file)]
    graphs = load_study(PAPER).graphs
    assert [(graph.name, case.alpha, case.t) for graph in graphs for case in graph.cases] == expected


@pytest.mark.parametrize(("start", "least"), [({"random": 0}, 50), ({"node": 1}, 53)])
def test_the_first_figure_agrees_with_the_reference(shared, tmp_path, start, least, request):
    if "node" in start:
        request.getfixturevalue("solutions")
    study = yaml.safe_load(PAPER.read_text())
    study |= {"graphs": study["graphs"][:1], "start": start, "results": "results"}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study | {"mirror": str(shared / "suitesparse")}))
    run_here(tmp_path)
    outcomes = list(checks(tmp_path / "results", shared / "reference"))
    assert [what for what, agrees in outcomes if not agrees] == []
    assert len(outcomes) >= least
