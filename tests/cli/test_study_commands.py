import json
import subprocess
import sys
from importlib.metadata import Distribution

import pytest
import yaml
from typer.testing import CliRunner

from fracpipe import FracpipeError
from fracpipe.cli.app import app
from fracpipe.study import supervisor
from fracpipe.study.environment import environment_file
from fracpipe.study.launch import workflow_root


def invoke(*words):
    return CliRunner().invoke(app, words, catch_exceptions=False)


@pytest.fixture
def snakemake_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.yaml").write_text("graphs: []")
    commands = []

    def supervise(config, *, cores, flags, show_log):
        commands.append(" ".join(supervisor.snakemake_command(config, cores=cores, flags=flags, mark="MARK")))
        return 0

    monkeypatch.setattr(supervisor, "supervise", supervise)

    def line(words):
        invoke("run", *words.split())
        return commands.pop().replace(f"{tmp_path}/", "")

    return line


@pytest.mark.parametrize(
    ("words", "given", "passed"),
    [
        ("s.yaml --cores 3 -n", "--configfile s.yaml --cores 3", "-n"),
        ("-n s.yaml fetch_all", "--configfile s.yaml --cores all", "-n fetch_all"),
        ("tables --config times=[1]", "--cores all", "tables --config times=[1]"),
        ("--configfile s.yaml", "--cores all", "--configfile s.yaml"),
        ("--profile slurm --slurm-jobname-prefix mine", "", "--profile slurm"),
        ("results/tables/methods.tex", "--cores all", "results/tables/methods.tex"),
    ],
)
def test_run_takes_its_own_arguments_and_passes_on_the_rest(snakemake_line, words, given, passed):
    line = snakemake_line(words)
    assert line.partition("/Snakefile")[2].partition("--force-use-threads")[0].strip() == given
    assert line.endswith(f"MARK {passed}")


@pytest.mark.parametrize(("words", "message"), [("gone.yaml", "cannot read"), ("--cores 0", "whole number")])
def test_run_refuses_bad_arguments(snakemake_line, words, message):
    with pytest.raises(FracpipeError, match=message):
        snakemake_line(words)


def test_init_makes_a_folder_that_snakemake_can_run_and_overwrites_nothing(tmp_path):
    invoke("init", str(tmp_path))
    (tmp_path / "config/config.yaml").write_text("graphs: [{name: mine, example: ring}]")
    with pytest.raises(FracpipeError, match="exists already"):
        invoke("init", str(tmp_path))
    plan = subprocess.check_output([sys.executable, "-m", "snakemake", "-n"], cwd=tmp_path, text=True)
    assert "Solving on mine" in plan and "minnesota" not in plan


def requirement(environment):
    return yaml.safe_load(environment)["dependencies"][-1]["pip"][-1]


def test_init_writes_an_environment_that_names_this_checkout_and_keeps_the_users_own(tmp_path):
    invoke("init", str(tmp_path / "new"))
    written = (tmp_path / "new/environment.yml").read_text()
    assert requirement(written) == f"fracpipe @ {workflow_root().resolve().as_uri()}"
    (tmp_path / "environment.yml").write_text("mine")
    invoke("init", str(tmp_path))
    assert (tmp_path / "environment.yml").read_text() == "mine"


@pytest.mark.parametrize(
    ("origin", "expected"),
    [
        ({"url": "file:///my%20wheels/f.whl", "archive_info": {}}, "fracpipe @ file:///my%20wheels/f.whl"),
        (
            {
                "url": "ssh://git@lab/f.git",
                "vcs_info": {"vcs": "git", "commit_id": "ab"},
                "subdirectory": "s",
            },
            "fracpipe @ git+ssh://git@lab/f.git@ab#subdirectory=s",
        ),
        (None, "./fracpipe-7.0.tar.gz"),
    ],
)
def test_an_installed_fracpipe_is_named_by_its_origin(tmp_path, monkeypatch, origin, expected):
    (tmp_path / "METADATA").write_text("Name: fracpipe\nVersion: 7.0\n")
    if origin:
        (tmp_path / "direct_url.json").write_text(json.dumps(origin))
    monkeypatch.setattr("fracpipe.study.environment.distribution", lambda _: Distribution.at(tmp_path))
    assert requirement(environment_file(tmp_path)).partition("  #")[0] == expected
