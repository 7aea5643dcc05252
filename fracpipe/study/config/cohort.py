"""A study's subjects: a graph for each matrix of a stack, and the tables that are matched to them by name.

The readers are imported late, so that other studies need not wait for them.
"""

import hashlib
from collections.abc import Iterator
from pathlib import Path

from fracpipe.errors import FracpipeError
from fracpipe.output import from_spreadsheet_safe
from fracpipe.readers.input_file import listing
from fracpipe.spelling import unknown
from fracpipe.study.config.globs import as_graph_name
from fracpipe.study.config.model import GraphEntry, StartAt, Study, Subjects, name_used_twice
from fracpipe.study.storage.files import sha256_of

_ALL = "all"


def expand_stacks(study: Study) -> tuple[Study, list[str]]:
    """The study with a graph for each matrix under `part: all`, and any notice of how they were named."""
    graphs, notices = [one for entry in study.graphs for one in _matrices(entry)], []
    stacked = [place for place, graph in enumerate(graphs) if graph.matrix]
    if stacked and study.subjects and Path(study.subjects.file).is_file():
        subjects = _subjects(study.subjects, graphs, Path())
        # A stack has no names, so a table that uses none of ours can only follow its order.
        if not any(name for _, name, _ in subjects):
            if len(subjects) != len(stacked):
                raise FracpipeError(
                    f"{study.subjects.file} has {len(subjects)} subjects for {len(stacked)} matrices: give "
                    f"each a row, in order, or use the graphs' names, such as {graphs[stacked[0]].name!r}"
                )
            for place, (subject, _, _) in zip(stacked, subjects, strict=True):
                graphs[place] = graphs[place].model_copy(update={"name": as_graph_name(subject)})
            notices.append(
                f"{study.subjects.file}: its {len(subjects)} rows name the stack's matrices in their order, "
                f"from {subjects[0][0]!r} to {subjects[-1][0]!r}"
            )
    if twice := name_used_twice(graphs):
        raise FracpipeError(f"graphs: the name {twice!r} is used twice; give each stack a name of its own")
    return study.model_copy(update={"graphs": graphs}), notices


def groups_of(study: Study, root: Path = Path()) -> dict[str, str]:
    """By the graph's name, in the order of the table of subjects. Its path starts from `root`."""
    subjects = _subjects(study.subjects, study.graphs, root) if study.subjects else []
    return {name: from_spreadsheet_safe(group) for _, name, group in subjects if name}


def cohort_notices(study: Study, root: Path = Path()) -> Iterator[str]:
    """What has no match among the graphs, the subjects and the observations; and a start that is unfit."""
    if study.subjects:
        path, groups = root / study.subjects.file, groups_of(study, root)
        if unmatched := [one for one, name, _ in _subjects(study.subjects, study.graphs, root) if not name]:
            yield f"{path.name}: the study has no graph for {_all_of(unmatched)}"
        if ungrouped := [graph.name for graph in study.graphs if not groups.get(graph.name)]:
            yield f"{path.name}: it gives no {study.subjects.group} for {_all_of(ungrouped)}"
    for path in dict.fromkeys(root / own.observed.file for own in study.compute.values() if own.observed):
        from fracpipe.readers.subjects import GraphNames, read_cohort

        found = read_cohort(path, GraphNames(graph.name for graph in study.graphs))
        if found.unmatched:
            yield f"{path.name}: the study has no graph for {_all_of(found.unmatched)}"
    starts = map(study.start_of, study.graphs)
    if "fit" in study.compute and any(isinstance(one, StartAt) and one.random is not None for one in starts):
        yield "fit begins from a random start: set start, as in start: {node: LABEL}, or take fit_sources"


def _subjects(table: Subjects, graphs: list[GraphEntry], root: Path) -> list[tuple[str, str | None, str]]:
    """For each row: the subject, the name of its graph if it has one, and its group."""
    from fracpipe.readers.subjects import GraphNames, read_subjects

    names, groups = GraphNames(graph.name for graph in graphs), read_subjects(root / table.file, table.group)
    return [(subject, names.find(subject), group) for subject, group in groups.items()]


def _all_of(names: list[str]) -> str:
    return ", ".join(map(repr, names))


def _matrices(entry: GraphEntry) -> list[GraphEntry]:
    """Each has the checksum of its own matrix, so that a change in another does not concern it."""
    array, _, last = (entry.part or "").rpartition("/")
    if not (entry.matrix or last == _ALL) or not entry.path or not Path(entry.path).is_file():
        return [entry]
    from fracpipe.readers.stacks import stacks_in

    stacks = stacks_in(Path(entry.path))
    if not entry.matrix and (not stacks.matrices or entry.part in stacks.arrays):
        return [entry]  # A sheet or a variable may be called `all`.
    if entry.sha256 and entry.sha256 != (found := sha256_of(Path(entry.path))):
        raise FracpipeError(f"{entry.path} has the SHA-256 checksum {found}, not {entry.sha256}")
    arrays = list(dict.fromkeys(name.rpartition("/")[0] for name in stacks.matrices))
    if entry.matrix and entry.matrix not in stacks.matrices:
        raise FracpipeError(f"{entry.path}: {unknown('matrix', entry.matrix, stacks.matrices)}")
    if not entry.matrix and array not in arrays and (array or len(arrays) > 1):
        raise FracpipeError(
            f"{entry.path}: set part to one of {listing([f'{one}/{_ALL}' for one in arrays])}"
        )
    names = (
        {entry.matrix: entry.name}
        if entry.matrix
        else {
            matrix: f"{entry.name}/{matrix.rpartition('/')[2]}"
            for matrix in stacks.matrices
            if matrix.rpartition("/")[0] == (array or arrays[0])
        }
    )
    checksums = {matrix: hashlib.sha256(stacks.file_of(matrix)[1]).hexdigest() for matrix in names}
    return [
        entry.model_copy(update={"name": name, "part": None, "matrix": matrix, "sha256": checksums[matrix]})
        for matrix, name in names.items()
    ]
