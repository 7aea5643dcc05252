"""Every key: what the result of a job, a task or a figure depends on.

A key is a fingerprint of code, settings and the content of inputs. No path or time enters it, so it holds
wherever the folder is taken. A job's key decides whether Snakemake starts it, and a task's key whether
that job has to compute the task.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from fracpipe.study.code import code_hash
from fracpipe.study.config.model import GraphEntry, Reading, Source, Start, StartAt, Study
from fracpipe.study.config.plan import Call, RunPlan, is_fetched_alone
from fracpipe.study.config.types import is_web_address
from fracpipe.study.storage.files import sha256_if_readable
from fracpipe.study.storage.layout import GraphFolder, Layout, copy_name
from fracpipe.study.storage.matplotlibrc import users_matplotlibrc
from fracpipe.study.storage.receipts import Folder, Receipt, Stamps, checksums, fingerprint

CODE = {
    "fetch": "study/stages/fetching.py",
    "read": "study/stages/reading.py",
    "component": "study/stages/preparing.py",
    "spectrum": "study/stages/spectrum.py",
    "solve": "study/stages/solving.py",
    "compute": "study/stages/computing.py",
    "tables": "study/stages/tables.py",
    "report": "study/report",
    "archive": "study/archive",
}
"""Every rule that writes something, and the code of its stage."""

_PLACES = {"results", "mirror", "download", "dask"}
_COMPARISON = {
    "methods",
    "desingularizations",
    "max_steps",
    "keep_iterates",
    "solver",
    "timings",
    "time_limit",
}
_FILE_SETTINGS = ("path", "file", "nodes", "rule", "run")


@dataclass(frozen=True, eq=False)
class Job:
    """One rule's work on one graph, or on all if `graph` is None.

    `key` covers its code and settings. It builds on the jobs `before` it, and `originals` has the user's file
    behind each copy that it makes.
    """

    rule: str
    graph: GraphEntry | None
    folder: Folder
    key: str
    before: list["Job"] = field(repr=False)
    originals: dict[str, str] = field(repr=False)

    @property
    def name(self) -> str:
        return f"{self.rule}/{self.folder.name}" if isinstance(self.folder, GraphFolder) else self.rule


def jobs_of(study: Study) -> list[Job]:
    """Each comes after all that it builds on."""
    layout = Layout(Path(study.results))
    jobs: list[Job] = []

    def add(
        rule: str, graph: GraphEntry | None, settings: object, before: list[Job], **originals: str
    ) -> Job:
        folder = layout.graph(graph.name) if graph else layout
        jobs.append(Job(rule, graph, folder, fingerprint(code_hash(CODE[rule]), settings), before, originals))
        return jobs[-1]

    fetched: dict[str, Job] = {}
    local_files: dict[str, str] = {}
    starts: dict[str, str] = {}
    for graph in study.graphs:
        folder = layout.graph(graph.name)
        files = _copy(folder, folder.input, _local_file(study, graph)) | _copy(
            folder, folder.nodes, graph.nodes
        )
        starts |= _start_copy(study, graph, folder)
        if is_fetched_alone(study, graph):
            fetched[graph.name] = add("fetch", graph, _source(study, graph), [], **files)
        else:
            local_files |= files
    readings = [(graph.name, _source(study, graph), _reading(graph)) for graph in study.graphs]
    read = add("read", None, readings, list(fetched.values()), **local_files)

    for graph in study.graphs if study.compare else ():
        folder = layout.graph(graph.name)
        files = _start_copy(study, graph, folder)
        for own in study.own_methods:
            files |= _copy(folder, folder.rule_file(own.name, own.file or "").parent, own.file)
        # Of all that `read` covers, only this graph's part counts.
        component = add("component", graph, _reading(graph), [fetched[graph.name]])
        spectrum = add("spectrum", graph, None, [component])
        add("solve", graph, _portable(RunPlan.of(study, graph)), [component, spectrum], **files)

    settings = _portable(study, exclude=_PLACES)
    # The quantities' order is that of the tables' rows.
    order = list(study.compute)
    if study.compute:
        for named in study.argument_files():
            starts |= _copy(layout, layout.argument_file(*named).parent, named[-1])
        own_settings = {
            key: value for key, value in settings.items() if key not in {*_COMPARISON, "subjects"}
        }
        add("compute", None, (own_settings, order), [read], **starts)
    subjects = study.subjects.file if study.subjects else None
    subjects_copy = _copy(layout, layout.subjects_file(subjects or "").parent, subjects)
    tables = add("tables", None, (settings, order), list(jobs), **subjects_copy)
    report = add("report", None, sha256_if_readable(users_matplotlibrc()), [tables])
    add("archive", None, None, [tables, report])
    return jobs


def receipt_key(job: Job, digests_before: Iterable[str]) -> str:
    """The job's key, together with what the jobs before it have left."""
    return fingerprint(job.key, list(digests_before))


def copy_key(source: Source) -> str:
    """Of the copy that `read` makes of a local file."""
    return fingerprint(code_hash(CODE["fetch"]), _portable(source))


def graph_key(graph: GraphEntry, fetched: Receipt) -> str:
    """Of a whole graph as it was read."""
    files = [fetched.facts.get(fact) for fact in ("file", "kind", "sha256", "nodes_sha256")]
    return fingerprint(_reading(graph), files)


def prepared_key(rule: str, earlier: Receipt) -> str:
    """Of a component or a spectrum."""
    return fingerprint(code_hash(CODE[rule]), checksums(earlier.files))


def problem_key(prepared: Iterable[Receipt], start: Start, copied: Stamps) -> str:
    """Of what all tasks of a graph's comparison share. The references depend on nothing else."""
    inputs = [checksums(receipt.files) for receipt in prepared]
    return fingerprint(code_hash(CODE["solve"]), inputs, _start_key(start, copied))


def set_up_key(problem: str, plan: RunPlan) -> str:
    return fingerprint(problem, plan.solver, plan.timings)


def runs_key(problem: str, plan: RunPlan, method: str, code_file: Stamps) -> str:
    """Of one method's runs on a case. Neither the time limit nor its other variants bear on a result."""
    limits = plan.model_dump(exclude={"cases", "methods", "own_methods", "start", "time_limit"})
    variant = plan.variants.get(method)
    own = variant and (_portable(variant.method, exclude={"options"}), variant.options)
    return fingerprint(problem, limits, own, checksums(code_file))


def quantity_key(
    graph: Receipt, call: Call, start: Start, copied: Stamps, files: Stamps, observed: object
) -> str:
    """Of a quantity on a graph that was read. `copied` is the start's file, and `files` the call's."""
    # A fit depends on its own subject's part of the table alone.
    data = observed or (list(files), checksums(files))
    start_key = _start_key(start, copied) if call.start_parameter else None
    return fingerprint(code_hash(CODE["compute"]), graph.key, call.method, call.arguments, data, start_key)


def share_key(quantity: str, starts: Sequence[str] | range | None) -> str:
    return fingerprint(quantity, starts)


def figure_key(figure: object, input_checksums: list[str], style: dict[str, Any]) -> str:
    return fingerprint(code_hash(CODE["report"]), figure, input_checksums, style)


def _portable(settings: BaseModel, **selection: Any) -> dict[str, Any]:
    """A user's file counts by its name, since its folder differs between machines."""

    def shortened(value: Any, key: str = "") -> Any:
        if key == "options":
            # Their keys are a user's, and name no file of the study.
            return value
        if isinstance(value, dict):
            return {name: shortened(item, name) for name, item in value.items()}
        if isinstance(value, list):
            return list(map(shortened, value))
        if key in _FILE_SETTINGS and isinstance(value, str):
            return Path(value).name
        return value

    return shortened(settings.model_dump(exclude_none=True, **selection))


def _start_key(start: Start, copied: Stamps) -> str:
    return fingerprint(start if isinstance(start, str) else _portable(start), checksums(copied))


def _source(study: Study, graph: GraphEntry) -> object:
    return _portable(graph, include=set(Source.model_fields)), _mirror(study, graph)


def _reading(graph: GraphEntry) -> object:
    return code_hash(CODE["read"]), _portable(graph, include=set(Reading.model_fields))


def _mirror(study: Study, graph: GraphEntry) -> str | bool | None:
    """A folder counts by its content and not by its path, and a pinned checksum makes all mirrors alike."""
    if graph.suitesparse and study.mirror and not graph.sha256:
        return study.mirror if is_web_address(study.mirror) else True
    return None


def _local_file(study: Study, graph: GraphEntry) -> str | None:
    if _mirror(study, graph) is True:
        mirrored = Path(f"{study.mirror}/MM/{graph.suitesparse}.tar.gz")
        return str(mirrored) if mirrored.is_file() else None
    # A matrix of a stack is known by its checksum, which is among the settings.
    return None if graph.matrix else graph.path


def _start_copy(study: Study, graph: GraphEntry, folder: GraphFolder) -> dict[str, str]:
    start = study.start_of(graph)
    return _copy(folder, folder.start, start.file if isinstance(start, StartAt) else None)


def _copy(folder: Folder, place: Path, original: str | None) -> dict[str, str]:
    return {(place / copy_name(original)).relative_to(folder.root).as_posix(): original} if original else {}
