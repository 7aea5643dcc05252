"""What each stage of a study depends on, and whether a stored receipt is that stage's.

A stage's key is a fingerprint of its code, its settings and the content that the stages before it left.
No path or time enters it, so it holds wherever the folder is taken.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path

from fracpipe.errors import FracpipeError
from fracpipe.study.config.model import GraphEntry, Reading, Source, StartAt, Study
from fracpipe.study.config.plan import RunPlan, is_fetched_alone
from fracpipe.study.config.types import is_web_address
from fracpipe.study.storage.code import code_hash
from fracpipe.study.storage.files import sha256_if_readable
from fracpipe.study.storage.layout import GraphFolder, Layout, copy_name
from fracpipe.study.storage.matplotlibrc import users_matplotlibrc
from fracpipe.study.storage.receipts import Folder, Receipt, fingerprint, portable, read_receipt

CODE = {
    "fetch": "study/stages/fetching.py",
    "component": "study/stages/preparing.py",
    "spectrum": "study/stages/spectrum.py",
    "solve": "study/stages/solving.py",
    "compute": "study/stages/computing.py",
    "tables": "study/stages/tables.py",
    "report": "study/report",
    "archive": "study/archive",
}
"""Every rule that writes something, and the code that it starts from."""

_PLACES = {"results", "mirror", "download", "dask"}
_COMPARISON = {"methods", "desingularizations", "max_steps", "keep_iterates"}


@dataclass(frozen=True, eq=False)
class Stage:
    """One job. `settings` is a fingerprint, and `originals` has the user's file behind each of its copies."""

    folder: Folder
    name: str
    code: str
    settings: str
    before: list["Stage"] = field(repr=False)
    originals: dict[str, str] = field(repr=False)

    @cached_property
    def receipt(self) -> str:
        return str(self.folder.receipt(self.name))


def stages_of_study(study: Study, layout: Layout) -> dict[tuple[str, str | None], Stage]:
    """By rule and by the name of the graph's folder, which is None for a stage that covers all graphs."""
    stages: dict[tuple[str, str | None], Stage] = {}

    def add(
        folder: Folder, name: str, settings: object, before: list[Stage], originals: dict[str, str]
    ) -> Stage:
        stage = Stage(folder, name, code_hash(CODE[name]), fingerprint(settings), before, originals)
        return stages.setdefault((name, folder.name if isinstance(folder, GraphFolder) else None), stage)

    fetched, summed_up = [], []
    copied: dict[str, str] = {}
    for graph in study.graphs:
        folder = layout.graph(graph.name)
        file, start = (
            _copy(folder, folder.input, _local_file(study, graph)) | _copy(folder, folder.nodes, graph.nodes),
            _start_copy(study, graph, folder),
        )
        rules = {
            folder.rule_file(own.name, own.file).relative_to(layout.root).as_posix(): own.file
            for own in study.own_methods
            if own.file
        }
        source = portable(graph, include=set(Source.model_fields)), _mirror(study, graph)
        fetch = add(folder, "fetch", source, [], file)
        component = add(folder, "component", portable(graph, include=set(Reading.model_fields)), [fetch], {})
        spectrum = add(folder, "spectrum", None, [component], {})
        solve = add(folder, "solve", portable(RunPlan.of(study, graph)), [component, spectrum], start | rules)
        summed_up += [fetch, component, spectrum, solve] * study.compare
        fetched += [fetch] * is_fetched_alone(study, graph)
        copied |= file | start
    for named in study.argument_files():
        copied |= _copy(layout, layout.argument_file(*named).parent, named[-1])
    # The quantities' order is that of the tables' rows.
    settings, order = portable(study, exclude=_PLACES), list(study.compute)
    for_compute = {key: value for key, value in settings.items() if key not in {*_COMPARISON, "subjects"}}
    summed_up += [add(layout, "compute", (for_compute, order), fetched, copied)] * bool(study.compute)
    subjects = (
        _copy(layout, layout.subjects_file(study.subjects.file).parent, study.subjects.file)
        if study.subjects
        else {}
    )
    tables = add(layout, "tables", (settings, order), summed_up, subjects)
    report = add(layout, "report", sha256_if_readable(users_matplotlibrc()), [tables], {})
    add(layout, "archive", None, [tables, report], {})
    return stages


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


def with_all_before(stages: Iterable[Stage]) -> list[Stage]:
    """Each once, and after all that it depends on."""
    found: dict[Stage, None] = {}

    def visit(stage: Stage) -> None:
        if stage not in found:
            for earlier in stage.before:
                visit(earlier)
            found[stage] = None

    for stage in stages:
        visit(stage)
    return list(found)


class StoredStages:
    """The receipts in a results folder, each as it was when it was first asked for.

    `checksum` gives that of a user's file. Without it, the copies of such files are taken on trust.
    """

    def __init__(self, checksum: Callable[[str], str | None] | None = None) -> None:
        self._checksum = checksum
        self.receipt = cache(lambda stage: read_receipt(stage.folder, stage.name))
        self._digest = cache(lambda stage: (self.receipt(stage) or Receipt()).digest())

    def key(self, stage: Stage) -> str:
        return fingerprint(stage.code, stage.settings, list(map(self._digest, stage.before)))

    def own_receipt(self, stage: Stage) -> Receipt | None:
        """The stage's receipt, unless it was made from other code, settings or inputs."""
        receipt = self.receipt(stage)
        if receipt is None or receipt.key != self.key(stage):
            return None
        if self._checksum and not receipt.failure:
            for copy, original in stage.originals.items():
                if copy not in receipt.files or receipt.files[copy][1] != self._checksum(original):
                    return None
        return receipt

    def require(self, stages: Iterable[Stage]) -> None:
        """Refuses to build on these stages, unless they and all before them are this study's."""
        for stage in with_all_before(stages):
            if self.own_receipt(stage) is None:
                where = f" of {stage.folder.name}" if isinstance(stage.folder, GraphFolder) else ""
                raise FracpipeError(
                    f"{stage.folder.root} does not hold this study's {stage.name}{where}: the study changed "
                    "during the run, or a flag such as --touch or --allowed-rules kept that rule from "
                    "running; run the study again"
                )
