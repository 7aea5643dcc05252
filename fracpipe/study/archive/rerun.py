"""Repeats an unpacked archive's study with the installed workflow, and its own code only if asked."""

import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

from fracpipe.errors import FracpipeError
from fracpipe.study.archive.agreement import Agreement, compare
from fracpipe.study.archive.extract import EXTRACTED
from fracpipe.study.archive.used_inputs import with_defaults_of_its_release, write_used_inputs
from fracpipe.study.config.loading import dump_study, load_study
from fracpipe.study.config.methods import names_of
from fracpipe.study.config.model import GraphEntry, StartAt, Study
from fracpipe.study.storage.access import inner_path
from fracpipe.study.storage.layout import Layout
from fracpipe.study.storage.results import Results

_INPUTS = "inputs"
_MIGRATED = "migrated"
_SETTINGS_OF_THE_NUMBERS = {
    *("alphas", "times", "tolerance", "laplacian"),
    *("compare", "desingularizations", "max_steps", "solver", "time_limit"),
}
_SCRATCH_VARIABLES = ("TMPDIR", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_STATE_HOME", "MPLCONFIGDIR")


def rerun(unpacked: Path, folder: Path, *, cores: int, run_code: bool) -> Agreement:
    """Run the study of the results folder `unpacked` in the new `folder`, and compare the two."""
    archived = Results(unpacked)
    study = with_defaults_of_its_release(archived, load_study(Layout(unpacked).config))
    if not archived.provenance.get(EXTRACTED):
        # An earlier release archived the files themselves, which this one may read otherwise, or refuse.
        unpacked = folder / _MIGRATED
        study = write_used_inputs(archived, study, unpacked)
    tables = (archived.summary, archived.computations)
    solved = {graph for table in tables for graph in table.graph[table.status != "failed"]}
    graphs = [_with_inputs(study, entry, unpacked, folder) for entry in study.graphs if entry.name in solved]
    if not graphs:
        return Agreement(["nothing to repeat: no run in the archive has a result"], 0, 0.0)
    # Naming what is kept leaves behind all that says where to run, to write or to download.
    kept = study.model_dump(include=_SETTINGS_OF_THE_NUMBERS)
    done = set(archived.computations.quantity[archived.computations.status != "failed"])
    study = study.model_copy(
        update={"compute": {name: study.compute[name] for name in study.compute if name in done}}
    )
    compute = study.compute_with_files(lambda quantity, _, path: _copied(unpacked, folder, quantity, path))
    if study.subjects:
        file = _copied(unpacked, folder, "subjects", study.subjects.file)
        kept["subjects"] = study.subjects.model_copy(update={"file": file})
    left_out = tuple(name for own in study.own_methods if own.file and not run_code for name in names_of(own))
    # A method without a result has nothing to agree with, and may be one that hangs.
    wanted = set(archived.summary.method[archived.summary.status != "failed"]) - set(left_out)
    methods = [method for method in study.methods if wanted.intersection(names_of(method))]
    study = study.model_copy(update={"methods": methods})
    # The graphs are checked even if all methods are left out, and the study needs one for that.
    kept["methods"] = study.methods_with_files(
        lambda own, path: _copied(unpacked, folder, own.name, path)
    ) or ["auto"]
    local = Study(graphs=graphs, compute=compute, keep_iterates=study.max_steps, timings=1, **kept)
    layout = Layout(Path(local.results))
    folder.mkdir(exist_ok=True)
    (folder / "study.yaml").write_text(dump_study(local), encoding="utf-8")
    status = _run_workflow(folder, "study.yaml", str(layout.summary), "--cores", str(cores))
    if not (folder / layout.summary).is_file():
        return Agreement([f"the rerun stopped with status {status} before it had results"], 0, 0.0)
    return compare(archived, Results(folder / layout.root), tolerance=study.tolerance, left_out=left_out)


def _with_inputs(study: Study, entry: GraphEntry, unpacked: Path, folder: Path) -> GraphEntry:
    """The entry, reading from copies of its files in `folder`."""
    copied = partial(_copied, unpacked, folder, f"the graph {entry.name!r}")
    if entry.url or entry.suitesparse or entry.glob:
        raise FracpipeError(f"the archive lacks the graph {entry.name!r}, and a rerun downloads nothing")
    start = study.start_of(entry)
    if isinstance(start, StartAt) and start.file:
        start = StartAt(file=copied(start.file))
    path, nodes = (name and copied(name) for name in (entry.path, entry.nodes))
    return entry.model_copy(update={"path": path, "nodes": nodes, "start": start})


def _copied(unpacked: Path, folder: Path, user: str, name: str) -> str:
    source, target = unpacked / inner_path(name), folder / _INPUTS / inner_path(name)
    if not source.is_file():
        raise FracpipeError(f"the archive lacks {name}, which {user} needs")
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, target)
    return target.relative_to(folder).as_posix()


def _run_workflow(folder: Path, *arguments: str) -> int:
    scratch = folder / "scratch"
    scratch.mkdir()
    # A profile or a Dask setting of the user's could send the work elsewhere, and caches would land at home.
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("SNAKEMAKE_", "DASK_"))
    }
    environment |= dict.fromkeys(_SCRATCH_VARIABLES, str(scratch))
    command = [sys.executable, "-P", "-m", "fracpipe", "run", *arguments]
    return subprocess.run(command, cwd=folder, env=environment, stdout=2, check=False).returncode
