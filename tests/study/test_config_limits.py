import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from fracpipe import FracpipeError, load_results
from fracpipe.study.config.loading import load_study

GRAPH = "graphs: [{name: ring, example: ring}]\n"


def levels_of_aliases(level, count=30):
    """Each level refers to the one before it, for which `@` stands."""
    lines = [f"a{k}: &a{k} {level.replace('@', f'*a{k - 1}')}" for k in range(1, count)]
    return "\n".join(["a0: &a0 {x: y}", *lines, f"graphs: *a{count - 1}"])


HUGE = {
    "lists of aliases": (levels_of_aliases("[@, @, @, @]"), "600,000 values"),
    "mappings of aliases": (levels_of_aliases("{a: @, b: @, c: @}"), "600,000 values"),
    "merges": (levels_of_aliases("{<<: [@, @, @, @, @, @]}"), "600,000 values"),
    "a long text": (f"a: &a {'x' * 20_000}\ngraphs: [{'*a, ' * 4000}]", "600,000 values"),
    "a chain of aliases": (levels_of_aliases("[@]", 2000), "32 levels"),
    "brackets": ("graphs: " + "[" * 100_000, "32 levels"),
    "JSON": ('{"graphs": ' * 5000 + "1" + "}" * 5000, "32 levels"),
    "dashes": ("graphs:\n" + "- " * 5000 + "x", "32 levels"),
    "a circle": ("graphs: &a [*a]", "its own anchor"),
}


@pytest.mark.parametrize("kind", HUGE)
def test_a_file_that_stands_for_a_huge_one_is_refused_by_a_stated_limit(tmp_path, kind):
    text, limit = HUGE[kind]
    (tmp_path / "study.yaml").write_text(text)
    with pytest.raises(FracpipeError, match=rf"study\.yaml, line \d+: .*{limit}"):
        load_study(tmp_path / "study.yaml")


@pytest.mark.parametrize(
    "line",
    [
        "max_steps: !!int x",
        "alphas: !!timestamp x",
        "dask: !!map x",
        'results: "\\UFFFFFFFF"',
        "? [a]\n: b",
        "__use_yte__: true",
        'methods: [{name: "a\\0", poles: [-1]}]',
    ],
)
def test_odd_yaml_is_a_plain_mistake(tmp_path, line):
    (tmp_path / "study.yaml").write_text(GRAPH + line)
    with pytest.raises(FracpipeError, match=r"study\.yaml"):
        load_study(tmp_path / "study.yaml")


def test_aliases_and_merges_still_share_settings(tmp_path):
    first = "&first {name: a, example: ring, cases: &cases [{alpha: 0.5, t: 2}]}"
    others = "{<<: *first, name: b}, {name: c, example: grid, cases: *cases}"
    (tmp_path / "study.yaml").write_text(f"graphs: [{first}, {others}]")
    graphs = load_study(tmp_path / "study.yaml").graphs
    assert [(graph.name, graph.cases[0].t) for graph in graphs] == [("a", 2), ("b", 2), ("c", 2)]


def test_a_mistake_that_aliases_repeat_gives_a_short_message(tmp_path):
    (tmp_path / "study.yaml").write_text(f"{GRAPH}results: &a [{'x, ' * 300}]\nalphas: [{'*a, ' * 300}]")
    with pytest.raises(FracpipeError, match="and 251 more") as refusal:
        load_study(tmp_path / "study.yaml")
    assert len(str(refusal.value)) < 25_000


@pytest.mark.parametrize("way", [["study.yaml"], ["--configfile", "study.yaml"]])
def test_run_refuses_such_a_file_before_snakemake_reads_it(tmp_path, way):
    (tmp_path / "study.yaml").write_text(HUGE["mappings of aliases"][0])
    command = [sys.executable, "-m", "fracpipe", "run", *way]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=30)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)


def test_results_with_a_deeply_nested_record_are_damaged(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "format-1/results", tmp_path / "results")
    (folder / "provenance.json").write_text("[" * 100_000)
    with pytest.raises(FracpipeError, match="damaged"):
        load_results(folder)
