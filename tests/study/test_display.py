import io
from pathlib import Path

import pytest
from rich.console import Console

from fracpipe.study.display import Display


def test_a_thousand_graphs_with_notices_fill_no_screen_and_steer_no_terminal():
    display = Display(Console(file=(shown := io.StringIO())))
    for graph in range(1000):
        for line in (f"notice: [red]{graph}\x1b[2J", "error: the same", f"progress: {graph}", "Job 7: noise"):
            display.read(line)
    display.read("done: Finished")
    display.sum_up(Path("run.log"))
    lines = shown.getvalue().splitlines()
    assert lines[:2] == ["notice: [red]0\\x1b[2J", "error: the same"]
    assert lines[11:] == ["Finished", "The log is run.log, with 990 more notices"]


def test_the_bar_moves_within_a_long_step():
    display = Display(Console(file=io.StringIO()))
    display.update(completed=1, total=2)
    for done in (300, 600):
        display.read(f"progress: compute: {done} of 999 graphs done")
    assert display.bar.tasks[0].percentage == pytest.approx(80)
