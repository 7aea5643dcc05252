"""The comparison on Dask's workers. Bases and iterates stay with them; only receipts travel back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from fracpipe import experiment
from fracpipe.graph.graph import Graph
from fracpipe.linalg.arrays import Nodes
from fracpipe.study import keys
from fracpipe.study.config.model import StudyCase
from fracpipe.study.config.plan import RunPlan, TableRow
from fracpipe.study.failures import reason_for
from fracpipe.study.stages.default_solver import default_runs
from fracpipe.study.stages.notices import collected_notices
from fracpipe.study.stages.own_methods import rule_of
from fracpipe.study.stages.point_source import diffuse_from_one_node, pictured_cases
from fracpipe.study.stages.starts import start_vector
from fracpipe.study.storage import comparison_store, graph_store, hdf5, run_store
from fracpipe.study.storage.comparison_store import DefaultRun, References
from fracpipe.study.storage.layout import GraphFolder, case_label
from fracpipe.study.storage.receipts import Receipt, stamp
from fracpipe.study.storage.stored_task import Grid, StoredTask

Bases = Mapping[str, experiment.TracedBasis]
"""One method's Krylov bases, by desingularization."""


@dataclass(frozen=True)
class Comparison:
    """The files of one graph's comparison. `key` is the problem's, and `runs_keys` has each method's."""

    folder: GraphFolder
    plan: RunPlan
    key: str
    runs_keys: dict[str, str]
    repeat: bool

    @property
    def references(self) -> StoredTask:
        return self._task(self.folder.references, self.key, self._cases)

    @property
    def default_runs(self) -> StoredTask:
        return self._task(self.folder.default_runs, keys.default_runs_key(self.key, self.plan), self._cases)

    @property
    def point_source(self) -> StoredTask:
        alphas, times = pictured_cases(self.plan)
        return self._task(self.folder.point_source, self.key, {"alpha": alphas, "t": times})

    def runs(self, case: StudyCase, method: str) -> StoredTask:
        return self._task(self.folder.runs(case.alpha, case.t, method), self.runs_keys[method], {})

    @property
    def _cases(self) -> Grid:
        return {"case": [case_label(case.alpha, case.t) for case in self.plan.cases]}

    def _task(self, path: Path, key: str, grid: Grid) -> StoredTask:
        return StoredTask(self.folder, "solve", path, key, grid, self.repeat)


@dataclass(frozen=True)
class Problem(Comparison):
    """All that a graph's tasks have in common. It is one Dask value, which reaches each worker once."""

    graph: Graph
    spectrum: experiment.Spectrum
    order: Nodes
    u0: NDArray[np.float64]
    notices: list[str]


def load_problem(comparison: Comparison) -> Problem:
    folder = comparison.folder
    graph = graph_store.read_graph(folder.component)
    spectrum = comparison_store.read_spectrum(folder.spectrum)
    order = comparison_store.read_elimination_order(folder.spectrum)
    labels = graph_store.read_labels(folder.component, "nodes_in_file")
    whole = Graph(sp.csr_array((len(labels),) * 2), labels)
    with collected_notices() as notices:
        u0 = start_vector(folder, comparison.plan.start, graph, whole=whole)
    return Problem(**vars(comparison), graph=graph, spectrum=spectrum, order=order, u0=u0, notices=notices)


def describe(problem: Problem) -> tuple[float, list[str]]:
    """The bytes that a task needs, and any notices about the start."""
    return experiment.memory_needed(problem.graph, problem.order, problem.plan.max_steps), problem.notices


def find_references(problem: Problem, cases: Sequence[StudyCase], stored: Path | None) -> References:
    """Those that the file `stored` lacks are computed."""
    pairs = [(case.alpha, case.t) for case in cases]
    # After a worker's death the task runs again, and by then a newer file may have superseded that one.
    known = dict(comparison_store.read_references(stored)[1]) if stored and stored.exists() else {}
    if missing := [pair for pair in pairs if pair not in known]:
        found = experiment.reference_solutions(
            problem.graph, problem.spectrum, problem.u0, missing, order=problem.order
        )
        known.update(zip(missing, found, strict=True))
    return {pair: known[pair] for pair in pairs}


def store_references(problem: Problem, *parts: References) -> Receipt:
    references = {pair: reference for part in parts for pair, reference in part.items()}
    comparison_store.write_references(problem.references.path, problem.u0, references)
    return problem.references.finish()


def time_default(
    problem: Problem, cases: Sequence[StudyCase], references: References, stored: Path | None
) -> list[DefaultRun]:
    """The default `diffuse` on those cases that the file `stored` lacks."""
    pairs = [(case.alpha, case.t) for case in cases]
    runs = comparison_store.read_default_runs(stored) if stored else []
    known = {(run.alpha, run.t): run for run in runs}
    missing = {pair: references[pair] for pair in pairs if pair not in known}
    known.update(
        zip(missing, default_runs(problem.graph, problem.u0, missing, problem.plan.tolerance), strict=True)
    )
    return [known[pair] for pair in pairs]


def store_default_runs(task: StoredTask, *parts: list[DefaultRun]) -> Receipt:
    comparison_store.write_default_runs(task.path, [run for part in parts for run in part])
    return task.finish()


def store_point_source(problem: Problem) -> Receipt:
    task = problem.point_source
    comparison_store.write_point_source(task.path, diffuse_from_one_node(problem.graph, problem.plan))
    return task.finish()


def build_bases(problem: Problem, method: str, cases: Sequence[StudyCase], references: References) -> Bases:
    """The bases that serve all these cases."""
    plan = problem.plan
    own = plan.own_method(method)
    pairs = [(case.alpha, case.t) for case in cases]
    return experiment.build_bases(
        problem.graph,
        problem.spectrum,
        problem.u0,
        method=rule_of(problem.folder, own) if own else method,
        desingularizations=plan.desingularizations,
        cases=pairs,
        references=[references[pair] for pair in pairs],
        tolerance=plan.tolerance,
        max_steps=plan.max_steps,
        order=problem.order,
    )


def run_case(
    case: StudyCase, *, problem: Problem, method: str, references: References, bases: Bases | None
) -> Receipt:
    """The task for one (graph, alpha, t, method): it traces and stores a run for each desingularization."""
    plan, folder = problem.plan, problem.folder
    bases = bases or build_bases(problem, method, [case], references)
    reference = references[case.alpha, case.t]
    quality = {"reference_kind": reference.kind, "reference_error": reference.error}
    task = problem.runs(case, method)
    place = task.path.relative_to(folder.root).as_posix()
    rows = []
    with hdf5.writing(task.path) as file:
        hdf5.write_nodes(file, problem.graph.labels)
        hdf5.write_array(file, "u0", problem.u0)
        for name, basis in bases.items():
            row = plan.row(case, method, name)
            try:
                run = experiment.trace_run(
                    basis, alpha=case.alpha, t=case.t, max_steps=plan.max_steps, keep=plan.keep_iterates
                )
            except Exception as error:
                rows.append(row | {"status": "failed", "reason": reason_for(error, folder.root)})
                continue
            row |= quality | {"status": "converged" if run.steps_to_tolerance else "not-converged"}
            run_store.write_run(file, name, _stored(run, plan, row))
            rows.append(row | _measures(run) | {"file": place, "group": name})
    if any(row["status"] == "failed" for row in rows):
        return Receipt(stamp(folder, [task.path]), {"rows": rows})
    return task.finish(rows=rows)


def _stored(run: experiment.Run, plan: RunPlan, row: TableRow) -> run_store.StoredRun:
    return run_store.StoredRun(
        parameters=row | {"tolerance": plan.tolerance, "max_steps": plan.max_steps},
        u=run.iterates[-1],
        iterates=run.iterates,
        steps=run.kept_steps,
        error=run.errors,
        seconds=run.seconds,
        mass_drift=run.mass_drift,
        poles=run.poles,
    )


def _measures(run: experiment.Run) -> TableRow:
    return {
        "steps_to_tolerance": run.steps_to_tolerance,
        "final_error": float(run.errors[-1]),
        "seconds": float(run.seconds[(run.steps_to_tolerance or len(run.errors)) - 1]),
        "steps": len(run.errors),
        "mass_drift": float(np.abs(run.mass_drift).max()),
    }
