"""The benchmark that surveys the whole interface must keep up with it."""

import inspect

import pytest
import typer

import fracpipe
from benchmarks.survey import files
from benchmarks.survey.inputs import Given
from benchmarks.survey.table import ROWS, Cost, line_of
from fracpipe.cli.app import app


def functions_of(module):
    return {name for name in module.__all__ if inspect.isfunction(getattr(module, name))}


def test_every_public_function_and_every_command_has_a_row():
    functions = functions_of(fracpipe)
    # A Solver's other methods are those functions.
    methods = {name for name in vars(fracpipe.Solver) if not name.startswith("_")} - functions
    public = {
        *functions,
        *(f"Solver.{name}" for name in methods),
        *(f"plots.{name}" for name in functions_of(fracpipe.plots)),
        *(f"fracpipe {name}" for name in typer.main.get_command(app).commands),
    }
    assert {"diffuse", "Solver.limit", "plots.plot_fit", "fracpipe verify"} <= public
    assert public - {name.partition(":")[0] for name in ROWS} == set()


@pytest.mark.parametrize("row", files.ROWS, ids=lambda row: row.name)
def test_a_row_that_reads_a_file_gets_the_graph_that_was_written(row, tmp_path):
    given = Given(row.kinds[0], 30, 0, tmp_path)
    graph = row.own(given)
    assert (len(graph), graph.adjacency.nnz) == (given.n, given.a.nnz)


def test_a_row_that_is_far_slower_than_its_peer_or_grows_too_fast_is_marked():
    peer = Cost(seconds=1, mebibytes=1)
    row = ROWS["pagerank"]
    assert line_of(row, {"small": (Cost(1, 1), peer), "large": (Cost(2, 9), peer)}).endswith("10")
    assert line_of(row, {"small": (Cost(4, 1), peer)}).endswith("slow when small")
    assert line_of(row, {"small": (Cost(1, 1), peer), "large": (Cost(2, 99), peer)}).endswith("grows fast")
