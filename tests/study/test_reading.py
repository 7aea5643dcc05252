"""A study reads each file once, and finds the open questions of all before any numerics."""

import pytest

from fracpipe.errors import AmbiguousInputError
from fracpipe.study.stages import reading
from tests.study.harness import SMALL, rows, run, run_here, write_study, written

BOTH = {"compute": ["diffusion"]}


@pytest.fixture
def read(monkeypatch):
    """The files that were read. Without `directed`, each leaves a question open."""
    names = []
    read_graph = reading.read_graph

    def recording(path, **options):
        names.append(path.name)
        if options["directed"] is None:
            raise AmbiguousInputError(f"{path} does not say whether its edges have a direction")
        return read_graph(path, **options)

    monkeypatch.setattr(reading, "read_graph", recording)
    return names


@pytest.mark.parametrize("compare", [True, False])
def test_all_open_questions_stop_the_study_at_once_and_no_settled_file_is_read_twice(tmp_path, read, compare):
    (tmp_path / "bad.csv").write_text("source,target,weight\nx,y,-1\n")
    open_ones = [{"name": name, "path": "b.csv"} for name in ("first", "second")]
    graphs = [SMALL["graphs"][0], {"name": "bad", "path": "bad.csv", "directed": True}]
    write_study(tmp_path, graphs=graphs + open_ones, compare=compare, **BOTH)
    with pytest.raises(
        AmbiguousInputError, match=r"2 of 4 graphs.*\n  first: b\.csv does not.*\n  second: b\.csv.*$"
    ):
        run_here(tmp_path)
    assert {path.name for path in tmp_path.rglob("*.h5")} == {"graph.h5"}
    run_here(tmp_path, graphs=graphs + [graph | {"directed": True} for graph in open_ones])
    assert read.count("a.csv") == 1
    statuses = {row["graph"]: row["status"] for row in rows(tmp_path, "computations.csv")}
    assert statuses == dict.fromkeys(["a", "first", "second"], "converged") | {"bad": "failed"}


def test_a_study_that_was_refused_in_between_goes_on_as_before(tmp_path, read):
    run_here(write_study(tmp_path, graphs=SMALL["graphs"][:1], **BOTH))
    with pytest.raises(AmbiguousInputError):
        run_here(tmp_path, graphs=[{"name": "a", "path": "a.csv"}])
    run_here(tmp_path, times=[3])
    assert {row["status"] for row in rows(tmp_path) + rows(tmp_path, "computations.csv")} == {"converged"}


def test_the_command_lists_the_open_questions_and_starts_no_numerics_even_on_a_graph_that_it_knows(tmp_path):
    before = written(run_here(write_study(tmp_path, graphs=SMALL["graphs"][:1])))
    (tmp_path / "open.csv").write_text("source,target\nx,y\ny,z\nz,x\n")
    open_ones = [{"name": name, "path": "open.csv"} for name in ("first", "second")]
    printed = run(write_study(tmp_path, graphs=SMALL["graphs"][:1] + open_ones, alphas=[0.7]), status=2)
    assert printed.count("error:") == 1 and "\n  first: " in printed and "\n  second: " in printed, printed
    assert written(tmp_path) == before
    assert "set `directed: true` or `directed: false`" in printed
