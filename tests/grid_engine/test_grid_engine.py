"""Studies on a real Grid Engine, which `make test-grid-engine` starts."""

import os
import shutil
import subprocess

import pytest

from tests.study.harness import (
    SMALL,
    assert_exact,
    command,
    run,
    running,
    wait_until,
    with_own_rule,
    write_study,
)

pytestmark = pytest.mark.skipif(
    not os.environ.get("FRACPIPE_TEST_GRID_ENGINE"), reason="run by `make test-grid-engine`"
)

ONE_GRAPH = {"graphs": SMALL["graphs"][:1]}
WORKERS = {"cluster": "sge", "interface": "bond0", "cores": 2}


def states():
    """Those of the listed jobs, less any that is being deleted."""
    lines = subprocess.check_output(["qstat"], text=True).splitlines()[2:]
    return [state for line in lines if "d" not in (state := line.split()[4])]


@pytest.fixture(autouse=True)
def users_job():
    submit = ["qsub", "-terse", "-h", "-N", "fracpipe-worker", "-b", "y", "true"]
    number = subprocess.check_output(submit, text=True).strip()
    yield number
    subprocess.run(["qdel", number], check=True)


def test_a_job_in_eqw_is_deleted_and_another_finishes_the_study(tmp_path, monkeypatch, users_job):
    # The site's qsub prints a banner, and the first job's node lacks the folder for its log.
    (tmp_path / "qsub").write_text(
        f"#!/bin/sh\necho Welcome to Eddie{users_job}\n"
        f'mkdir {tmp_path}/tried 2>/dev/null && set -- -o /unmounted/logs/ "$@"\n'
        f'exec {shutil.which("qsub")} "$@"\n'
    )
    (tmp_path / "qsub").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    write_study(folder := tmp_path / "my study", **ONE_GRAPH, **with_own_rule(folder), dask=WORKERS)
    printed = run(folder, "tables")
    assert "is Eqw" in printed and 'open output file "/unmounted/logs/"' in printed
    assert_exact(folder)
    assert states() == ["hqw"]


def test_the_next_run_deletes_the_job_that_kill_9_left(tmp_path):
    write_study(tmp_path, **ONE_GRAPH, dask=WORKERS | {"directives": ["-h", "-N mine"]})
    with running(tmp_path, command("tables")):
        wait_until(lambda: states() == ["hqw", "hqw"])
    assert " mine-" in subprocess.check_output(["qstat"], text=True)
    run(tmp_path, "fetch_all")
    assert states() == ["hqw"] and not list(tmp_path.rglob(".key-*"))
