"""A run is stopped at a chosen moment, by a line of its Snakefile or by the rule of one of its methods."""

import os
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from fracpipe.study.launch import workflow_root
from fracpipe.study.progress import STOPPED_EARLY
from tests.study.harness import SMALL, command, running, wait_until, write_study

# Each command leads a process group of its own, which its Snakefile notes. A rule runs in another.
BLOWS = """
import atexit, os, pathlib, signal, time

def note_group(): pathlib.Path("group").write_text(str(os.getpgrp()))
def group(): return int(pathlib.Path("group").read_text())
def kill(): os.kill(group(), signal.SIGTERM)
def hang_up(): os.killpg(group(), signal.SIGHUP)
def ctrl_c(): os.killpg(group(), signal.SIGINT)
def take_lock():
    for claim in pathlib.Path("results/.locks").iterdir(): claim.unlink()
"""
PLAIN = [
    sys.executable,
    "-m",
    "snakemake",
    "--configfile",
    "study.yaml",
    "--cores",
    "2",
    "--force-use-threads",
]
# A line before the rules, a line for `onstart`, and one for a task, which then hangs.
MOMENTS = {
    "reading the rules": ("ctrl_c(); time.sleep(100)", "pass", "pass"),
    "starting, and again while clearing up": (
        "atexit.register(ctrl_c)",
        "kill(); kill(); time.sleep(100)",
        "pass",
    ),
    "a task runs": ("pass", "pass", "hang_up()"),
    "losing the lock": ("pass", "pass", "take_lock()"),
}


def struck(folder, first="pass", on_start="pass", in_a_task="pass"):
    """The arguments that run a small study with these lines in it."""
    write_study(
        folder, graphs=SMALL["graphs"][:1], times=[1], methods=[{"name": "mine", "rule": "mine.py:rule"}]
    )
    (folder / "blows.py").write_text(BLOWS)
    (folder / "mine.py").write_text(f"{BLOWS}\ndef rule(context):\n    {in_a_task}\n    time.sleep(100)\n")
    workflow = str(workflow_root() / "workflow/Snakefile")
    (folder / "Snakefile").write_text(
        f"from blows import *\nnote_group()\n{first}\ninclude: {workflow!r}\nonstart:\n    {on_start}\n"
    )
    return ["tables", "--snakefile", "Snakefile"]


def assert_stops_plainly(folder, arguments):
    with running(folder, ["env", f"TMPDIR={folder}", *arguments]) as process:
        status = process.wait(60)
        wait_until(lambda: not members_of(process.pid), seconds=30)
    printed = (folder / "running.log").read_text()
    assert (status, printed.count(STOPPED_EARLY)) == (1, 1), printed
    assert not [*folder.rglob(".key-*"), *folder.rglob(".held-*"), *folder.glob("results/.locks/*")]
    return printed


def members_of(group):
    found = []
    for process in psutil.process_iter(["status"]):
        with suppress(ProcessLookupError):
            if os.getpgid(process.pid) == group and process.info["status"] != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


@pytest.mark.parametrize("moment", MOMENTS)
def test_a_run_ends_plainly_and_clears_up_if_stopped_while(tmp_path, moment):
    printed = assert_stops_plainly(tmp_path, command(*struck(tmp_path, *MOMENTS[moment])))
    assert ("taken over by another run" in printed) == moment.startswith("losing")
    assert "Traceback" not in printed and ("failed" not in printed or moment.startswith("losing")), printed


def test_ctrl_c_stops_plain_snakemake_in_the_middle_of_a_task(tmp_path):
    assert_stops_plainly(tmp_path, [*PLAIN, *struck(tmp_path, in_a_task="ctrl_c()")])


def test_the_status_is_1_with_nobody_left_to_tell(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = command(*struck(tmp_path, on_start="hang_up(); time.sleep(100)"))
    with os.fdopen(writer):
        done = subprocess.run(arguments, cwd=tmp_path, stderr=writer, start_new_session=True, timeout=60)
    assert done.returncode == 1 and not list(tmp_path.glob("results/.locks/*"))
