"""The examples of the released manuals still run, after the steps that CHANGELOG.md gives."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from matplotlib import pyplot

import fracpipe
from fracpipe.study.config.loading import load_study
from tests.promises.examples import ROOT, examples_in, manual, recorded

PAGES = recorded()
# What would take long, or need a cluster, is shortened or only planned.
SHORTENED = {
    "make run": f"make --dry-run --directory '{ROOT}' run",
    "make test": f"make --dry-run --directory '{ROOT}' test",
    "cd study && fracpipe run": "cd study && echo 'graphs: [{name: a, example: ring}]' > config/config.yaml"
    " && fracpipe run --config methods=[eds-cauchy]",
    # The page on archives repeats a study too.
    "study.zip --rerun\n": "study.zip\n",
    "workflow/profiles/slurm": "workflow/profiles/slurm --dry-run",
    "/data/suitesparse": "mirror --dry-run",
}
# A page may show only the keys that it is about.
REST_OF_A_STUDY = {
    "graphs": [{"name": "flights", "path": "flights.csv"}],
    "mirror": "mirror",
    "desingularizations": ["implicit"],
    "max_steps": 10,
}


def written_in(language, examples):
    return [example.upgraded for example in examples if example.language == language]


def run(*command):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr


def python_to_run(page):
    """Up to the last example that today's page lacks. tests/test_docs.py runs the others."""
    today = written_in("python", examples_in(manual().get(page, "")))
    examples = written_in("python", PAGES[page])
    while examples and examples[-1] in today:
        examples.pop()
    return examples


@pytest.mark.parametrize("page", list(filter(python_to_run, PAGES)))
def test_a_pages_python_runs_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in python_to_run(page):
        exec(compile(example, page, "exec"), names)
    pyplot.close("all")


@pytest.mark.parametrize("page", [page for page in PAGES if written_in("sh", PAGES[page])])
def test_a_pages_commands_run_in_order(page, users_folder):
    if page == "results":
        shutil.copytree(ROOT / "tests/study/format-1/results", "results")
    script = "".join(written_in("sh", PAGES[page]))
    for piece, shorter in SHORTENED.items():
        script = script.replace(piece, shorter)
    # Within `a && b`, the option -e would pass over a failure of a.
    run("bash", "-e", "-c", script.replace(" && ", "\n"))


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(text, id=f"{page}-{number}")
        for page in PAGES
        for number, text in enumerate(written_in("yaml", PAGES[page]))
    ],
)
def test_a_study_file_gives_results(text, users_folder):
    given = yaml.safe_load(text)
    rest = {key: value for key, value in REST_OF_A_STUDY.items() if key not in given}
    Path("study.yaml").write_text(text + yaml.safe_dump(rest))
    if "dask" in given:
        assert load_study("study.yaml").dask.is_remote
        return
    Path("mine.py").write_text("".join(written_in("python", PAGES["studies"])))
    run("fracpipe", "run", "study.yaml", "tables", "--cores", "1")
    results = fracpipe.load_results("results")
    statuses = [*results.summary.status, *results.computations.status]
    assert statuses and "failed" not in statuses


def test_the_workflow_is_a_module_of_another(users_folder):
    Path("Snakefile").write_text(written_in("text", PAGES["studies"])[0])
    Path("my-study.yaml").write_text(yaml.safe_dump(REST_OF_A_STUDY))
    run("snakemake", "--cores", "1", "tables")
    assert set(fracpipe.load_results("results").summary.graph) == {"flights"}


def test_each_step_is_one_that_the_changelog_gives():
    changelog = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    breaks = {quoted for examples in PAGES.values() for example in examples for quoted in example.steps}
    assert [quoted for quoted in breaks if not quoted or f"\n| {quoted}" not in changelog] == []


def test_a_step_replaces_a_piece_of_its_example():
    (example,) = examples_in("```sh\na b\nc\n```\n\n```diff use b\n-a b\n+a --new b\n```\n")
    assert (example.upgraded, list(example.steps)) == ("a --new b\nc\n", ["use b"])
