"""The workflow inside someone else's Snakefile, and the ways of deploying it that are refused."""

from fracpipe.study.launch import workflow_root
from tests.study.harness import SMALL, rows, run, snakemake, write_study

MODULE = """
configfile: "study.yaml"

module fracpipe:
    snakefile: {snakefile!r}
    config: {{**config, "times": [3]}}
    {option}

use rule * from fracpipe

onstart:
    print("the user's onstart with", len(config["graphs"]), "graphs")
"""


def run_as_module(folder, *, option=""):
    snakefile = str(workflow_root() / "workflow/Snakefile")
    (folder / "Snakefile").write_text(MODULE.format(snakefile=snakefile, option=option))
    return snakemake(folder, "results/summary.csv")


def test_a_module_runs_its_own_config_and_fails_with_a_failed_graph(tmp_path):
    """With no profile, each job is a process of its own."""
    write_study(tmp_path, graphs=[SMALL["graphs"][0], {"name": "c", "path": "c.csv", "directed": True}])
    (tmp_path / "c.csv").write_text("source,target,weight\nx,y,1\ny,x,-1\n")
    done = run_as_module(tmp_path)
    assert done.returncode == 1 and "c failed" in done.stderr, done.stderr
    assert done.stdout == "the user's onstart with 2 graphs\n"
    found = {(row["graph"], float(row["t"]), row["status"]) for row in rows(tmp_path)}
    assert found == {("a", 3, "converged"), ("c", 3, "failed")}


def test_a_module_with_other_paths_is_refused(tmp_path):
    done = run_as_module(write_study(tmp_path), option="prefix: 'inner'")
    assert done.returncode == 2 and "needs its own paths" in done.stderr


def test_conda_deployment_is_refused_before_any_work(tmp_path):
    assert "run without the flag" in run(write_study(tmp_path), "--sdm", "conda", status=2)
    assert not (tmp_path / "results").exists()
