"""A run is stopped at a chosen moment, by a Snakefile that sends the signal from within."""

import os
import subprocess
import sys

import pytest

from fracpipe.study.launch import workflow_root
from fracpipe.study.runner.signals import STOPPED_EARLY
from tests.study.harness import SMALL, command, running, write_study

PRELUDE = """
import atexit, os, pathlib, pkgutil, signal, time
from fracpipe.study.runner.signals import STOP_VARIABLE

def kill(): os.kill(os.getpid(), signal.SIGTERM)
def hang_up(): os.kill(os.getpid(), signal.SIGHUP)
def ctrl_c(): os.killpg(0, signal.SIGINT)
def take_lock():
    for claim in pathlib.Path("results/.locks").iterdir(): claim.unlink()
def until_noticed():
    while STOP_VARIABLE not in os.environ: time.sleep(0.01)

def before(place, name, *blows):
    owner = pkgutil.resolve_name(place)
    original = getattr(owner, name)
    def struck(*arguments, **options):
        for blow in blows: blow()
        return original(*arguments, **options)
    setattr(owner, name, struck)
"""
RUNNER, CLUSTER = "fracpipe.study.runner", "fracpipe.study.cluster"
CLEARING_UP = f"before('{CLUSTER}.leftovers', '_clear', {{}})"
# The target, whether the graph gets fetched, and the Snakefile's line.
MOMENTS = {
    "reading the rules": ("fetch_all", False, "ctrl_c()"),
    "taking the lock": ("fetch_all", False, f"before('{RUNNER}.lock', '_watched', hang_up)"),
    "planning": ("fetch_all", False, f"before('{RUNNER}.planning:Planner', 'inputs', ctrl_c)"),
    "starting the cluster, and again while clearing up": (
        "tables",
        False,
        f"before('{CLUSTER}.keys', '_key_and_certificate', kill); {CLEARING_UP.format('hang_up, ctrl_c')}",
    ),
    "starting a job": (
        "fetch_all",
        False,
        "before('snakemake.script:PythonScript', 'execute_script', kill, until_noticed)",
    ),
    "planning, so that Snakemake cannot tidy up": (
        "fetch_all",
        False,
        f"before('{RUNNER}.planning:Planner', 'inputs', kill); "
        "before('snakemake.workflow:Workflow', 'tear_down', lambda: 1 / 0)",
    ),
    "losing the lock just before a job": (
        "fetch_all",
        False,
        "before('snakemake.scheduling.job_scheduler:JobScheduler', 'job_selector', take_lock)",
    ),
    "summing up": ("fetch_all", True, f"before('{RUNNER}.session', 'sum_up_run', hang_up)"),
    "losing the lock while clearing up": ("tables", True, CLEARING_UP.format("take_lock, until_noticed")),
}


def struck(folder, target, line):
    """The arguments that run a small study with this line in its Snakefile."""
    write_study(folder, graphs=SMALL["graphs"][:1], compare=target != "tables", compute=["diffusion"])
    (folder / "blows.py").write_text(f"{PRELUDE}\n{line}\n")
    (folder / "Snakefile").write_text(
        f"import blows\ninclude: {str(workflow_root() / 'workflow/Snakefile')!r}\n"
    )
    return [target, "--snakefile", "Snakefile"]


def assert_stops_plainly(folder, arguments):
    with running(folder, ["env", f"TMPDIR={folder}", *arguments]) as process:
        status, printed = process.wait(200), (folder / "running.log").read_text()
    assert (status, printed.count(STOPPED_EARLY)) == (1, 1) and "Traceback" not in printed, printed
    assert not [*folder.rglob(".key-*"), *folder.rglob(".held-*"), *folder.glob(".snakemake/locks/*")]
    assert not list(folder.glob(f"results/.locks/{process.pid}@*"))
    return printed


@pytest.mark.parametrize("moment", MOMENTS)
def test_a_run_ends_plainly_and_clears_up_if_stopped_while(tmp_path, moment):
    target, fetches, line = MOMENTS[moment]
    printed = assert_stops_plainly(tmp_path, command(*struck(tmp_path, target, line)))
    assert (tmp_path / "results/graphs/a/source.json").exists() == fetches
    assert ("taken over by another run" in printed) == moment.startswith("losing")
    assert "failed" not in printed


def test_plain_snakemake_stops_waiting_for_a_lock(tmp_path):
    flags = struck(tmp_path, "fetch_all", f"before('{RUNNER}.lock', '_is_alive', ctrl_c)")
    (tmp_path / "results/.locks").mkdir(parents=True)
    (claim := tmp_path / "results/.locks/77@login2@1").touch()
    # Ahead of every clock, so that the wait lasts its full minute however slowly the run starts.
    os.utime(claim, (0, 2**32))
    snakemake = [sys.executable, "-m", "snakemake", "--configfile", "study.yaml", "--cores", "1"]
    assert_stops_plainly(tmp_path, [*snakemake, *flags])
    assert claim.exists()


def test_a_signal_after_the_end_changes_nothing(tmp_path):
    flags = struck(tmp_path, "fetch_all", "atexit.register(kill); atexit.register(ctrl_c)")
    with running(tmp_path, command(*flags)) as process:
        assert process.wait(200) == 0
    assert "Traceback" not in (tmp_path / "running.log").read_text()


def test_the_status_is_1_with_nobody_left_to_tell(tmp_path):
    reader, writer = os.pipe()
    line = f"before('{RUNNER}.planning:Planner', 'inputs', lambda: os.dup2({writer}, 2), hang_up)"
    os.close(reader)
    arguments = command(*struck(tmp_path, "fetch_all", line), "--show-log")
    with os.fdopen(writer):
        assert subprocess.run(arguments, cwd=tmp_path, pass_fds=[writer], timeout=200).returncode == 1
