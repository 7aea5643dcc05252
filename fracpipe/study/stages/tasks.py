"""The comparison on Dask's workers. Bases and iterates stay with them; only receipts travel back."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from fracpipe import experiment
from fracpipe.errors import FracpipeError
from fracpipe.graph.graph import Graph
from fracpipe.linalg.arrays import Nodes
from fracpipe.study.config.model import StudyCase
from fracpipe.study.config.plan import RunPlan, TableRow
from fracpipe.study.failures import reason_for
from fracpipe.study.stages.default_solver import default_runs
from fracpipe.study.stages.own_methods import rule_of
from fracpipe.study.stages.point_source import diffuse_from_one_node, pictured_cases
from fracpipe.study.stages.starts import start_vector
from fracpipe.study.storage import comparison_store, graph_store, hdf5, run_store
from fracpipe.study.storage.files import remove_file
from fracpipe.study.storage.layout import GraphFolder
from fracpipe.study.storage.receipts import Receipt, StoredTask, fingerprint, portable, stamp


@dataclass(frozen=True)
class Comparison:
    """The tasks of one graph. `inputs` is a fingerprint of the code, component, spectrum and start."""

    folder: GraphFolder
    plan: RunPlan
    inputs: str
    rules: dict[str, list[str]]
    """By method, the checksum of any file with its rule."""

    @property
    def references(self) -> StoredTask:
        return StoredTask(self.folder, "solve", self.folder.references, self.inputs)

    @property
    def point_source(self) -> StoredTask:
        key = fingerprint(self.inputs, pictured_cases(self.plan))
        return StoredTask(self.folder, "solve", self.folder.point_source, key)

    @property
    def default_runs(self) -> StoredTask:
        key = fingerprint(self.inputs, self.plan.cases, self.plan.tolerance)
        return StoredTask(self.folder, "solve", self.folder.default_runs, key)

    def runs(self, case: StudyCase, method: str) -> StoredTask:
        own, shared = self.plan.own_method(method), {"cases", "methods", "own_methods", "start"}
        key = fingerprint(
            self.inputs, self.plan.model_dump(exclude=shared), own and portable(own), self.rules.get(method)
        )
        return StoredTask(self.folder, "solve", self.folder.runs(case.alpha, case.t, method), key)


@dataclass(frozen=True)
class LoadedComparison(Comparison):
    """All that a graph's tasks have in common. It is one Dask value, which reaches each worker once."""

    graph: Graph
    spectrum: experiment.Spectrum
    order: Nodes
    u0: NDArray[np.float64]
    solutions: comparison_store.References = field(default_factory=dict)


@dataclass(frozen=True)
class Bases:
    """One method's Krylov bases, and each case's share of the time that they took."""

    by_desingularization: Mapping[str, experiment.TracedBasis]
    solver_seconds: float


def load_problem(comparison: Comparison) -> LoadedComparison:
    folder, plan = comparison.folder, comparison.plan
    if not folder.path.is_dir():
        raise FracpipeError("a Dask worker cannot see the results folder, which must be on a shared disk")
    graph = graph_store.read_graph(folder.component)
    spectrum = comparison_store.read_spectrum(folder.spectrum)
    order = comparison_store.read_elimination_order(folder.spectrum)
    labels = graph_store.read_labels(folder.component, "nodes_in_file")
    u0 = start_vector(folder, plan.start, graph, whole=Graph(sp.csr_array((len(labels),) * 2), labels))
    return LoadedComparison(folder, plan, comparison.inputs, comparison.rules, graph, spectrum, order, u0)


def memory_needed(problem: LoadedComparison) -> float:
    return experiment.memory_needed(problem.graph, problem.order, problem.plan.max_steps)


def add_references(problem: LoadedComparison) -> LoadedComparison:
    """Finds the reference of each case that has none stored."""
    task, began = problem.references, time.perf_counter()
    stored = comparison_store.read_references(task.path)[1] if task.finished() else {}
    cases, known = [(case.alpha, case.t) for case in problem.plan.cases], dict(stored)
    if missing := [case for case in cases if case not in stored]:
        found = experiment.reference_solutions(
            problem.graph, problem.spectrum, problem.u0, missing, order=problem.order
        )
        known.update(zip(missing, found, strict=True))
    solutions, seconds = {case: known[case] for case in cases}, time.perf_counter() - began
    if list(stored) != cases:
        comparison_store.write_references(task.path, problem.u0, solutions)
        task.finish(solver_seconds=seconds)
    return replace(problem, solutions=solutions)


def references_receipt(problem: LoadedComparison) -> Receipt | None:
    return problem.references.finished()


def store_point_source(problem: LoadedComparison) -> Receipt:
    task = problem.point_source
    if receipt := task.finished():
        return receipt
    remove_file(task.path)
    began = time.perf_counter()
    comparison_store.write_point_source(task.path, diffuse_from_one_node(problem.graph, problem.plan))
    return task.finish(solver_seconds=time.perf_counter() - began)


def store_default_runs(problem: LoadedComparison) -> Receipt:
    task = problem.default_runs
    if receipt := task.finished():
        return receipt
    remove_file(task.path)
    runs = default_runs(problem.graph, problem.u0, problem.solutions, problem.plan.tolerance)
    comparison_store.write_default_runs(task.path, runs)
    return task.finish(solver_seconds=sum(run.seconds for run in runs))


def build_bases(problem: LoadedComparison, method: str, cases: Sequence[StudyCase]) -> Bases:
    """The bases that serve all these cases."""
    plan, pairs = problem.plan, [(case.alpha, case.t) for case in cases]
    began = time.perf_counter()
    bases = experiment.build_bases(
        problem.graph,
        problem.spectrum,
        problem.u0,
        method=rule_of(problem.folder, own) if (own := plan.own_method(method)) else method,
        desingularizations=plan.desingularizations,
        cases=pairs,
        references=[problem.solutions[pair] for pair in pairs],
        tolerance=plan.tolerance,
        max_steps=plan.max_steps,
        order=problem.order,
    )
    return Bases(bases, (time.perf_counter() - began) / len(cases))


def run_case(case: StudyCase, *, problem: LoadedComparison, method: str, bases: Bases | None) -> Receipt:
    """The task for one (graph, alpha, t, method): it traces and stores a run for each desingularization."""
    plan, folder = problem.plan, problem.folder
    bases = bases or build_bases(problem, method, [case])
    reference = problem.solutions[case.alpha, case.t]
    quality = {"reference_kind": reference.kind, "reference_error": reference.error}
    task = problem.runs(case, method)
    place = task.path.relative_to(folder.root).as_posix()
    rows, seconds = [], bases.solver_seconds
    with hdf5.writing(task.path) as file:
        hdf5.write_nodes(file, problem.graph.labels)
        hdf5.write_array(file, "u0", problem.u0)
        for name, basis in bases.by_desingularization.items():
            row, began = plan.row(case, method, name), time.perf_counter()
            try:
                run = experiment.trace_run(basis, alpha=case.alpha, t=case.t, max_steps=plan.max_steps)
            except Exception as error:
                rows.append(row | {"status": "failed", "reason": reason_for(error, folder.root)})
                continue
            seconds += time.perf_counter() - began
            row |= quality | {"status": "converged" if run.steps_to_tolerance else "not-converged"}
            run_store.write_run(file, name, _stored(run, plan, row))
            rows.append(row | _measures(run) | {"file": place, "group": name})
    if any(row["status"] == "failed" for row in rows):
        return Receipt(stamp(folder, [task.path]), {"rows": rows})
    return task.finish(rows=rows, solver_seconds=seconds)


def _stored(run: experiment.Run, plan: RunPlan, row: TableRow) -> run_store.StoredRun:
    steps = run_store.kept_steps(len(run.errors), plan.keep_iterates)
    return run_store.StoredRun(
        parameters=row | {"tolerance": plan.tolerance, "max_steps": plan.max_steps},
        u=run.iterates[-1],
        iterates=run.iterates if plan.keep_iterates == 1 else run.iterates[steps - 1],
        steps=steps,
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
