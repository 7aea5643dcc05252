"""A study's subjects: a graph for each matrix of a stack, and the tables that are matched to them by name.

The readers are imported late, so that other studies need not wait for them.
"""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from fracpipe.errors import FracpipeError
from fracpipe.output import from_spreadsheet_safe
from fracpipe.readers.input_file import listing
from fracpipe.spelling import respelled, unknown
from fracpipe.study.config.globs import as_graph_name
from fracpipe.study.config.model import GraphEntry, StartAt, Study, Subjects, name_used_twice
from fracpipe.study.storage.files import sha256_of

if TYPE_CHECKING:
    from fracpipe.readers.subject_names import SubjectNames
    from fracpipe.readers.subjects import SubjectTable

_ALL = "all"


def expand_stacks(study: Study) -> tuple[Study, list[str]]:
    """The study with a graph for each matrix under `part: all`, and any notice of how they were named."""
    study = study.model_copy(update={"graphs": [one for entry in study.graphs for one in _matrices(entry)]})
    notices: list[str] = []
    if any(graph.matrix for graph in study.graphs) and study.subjects and Path(study.subjects.file).is_file():
        study, notices = _named_in_order(study, study.subjects)
    if twice := name_used_twice(study.graphs):
        raise FracpipeError(f"graphs: the name {twice!r} is used twice; give each stack a name of its own")
    return study, notices


def shares_a_graph(study: Study) -> bool:
    """Whether the subjects are those of the observations, and so are not known before those are read."""
    return study.has_fits and len(study.graphs) == 1


def graph_names(study: Study) -> "SubjectNames":
    from fracpipe.readers.subject_names import SubjectNames

    counted = (
        graph.matrix and graph.name.endswith(f"/{graph.matrix.rpartition('/')[2]}") for graph in study.graphs
    )
    return SubjectNames((graph.name for graph in study.graphs), are_places=any(counted))


def subject_table(study: Study, root: Path = Path(), fitted: Iterable[str] = ()) -> "SubjectTable | None":
    """Matched to the graphs, or to the `fitted` subjects of a shared one. Its path starts from `root`."""
    if not study.subjects:
        return None
    from fracpipe.readers.subject_names import SubjectNames
    from fracpipe.readers.subjects import SubjectTable

    subjects = list(dict.fromkeys(fitted)) if shares_a_graph(study) else []
    names = SubjectNames(subjects) if subjects else graph_names(study)
    try:
        return SubjectTable(root / study.subjects.file, study.subjects.group, names, study.subjects.id)
    except FracpipeError as error:
        raise FracpipeError(respelled(str(error), lambda key, value: f"`{key}: {value}`")) from None


def groups_of(study: Study, root: Path = Path(), fitted: Iterable[str] = ()) -> dict[str, str]:
    """By the subject's name, in the order of the `subject_table`."""
    table = subject_table(study, root, fitted)
    return table.groups() if table else {}


def check_cohort(study: Study) -> None:
    """Refuses what would give a fit of no meaning, or a subject another's group."""
    if "fit" in study.compute and "start" not in study.model_fields_set:
        for graph in (graph for graph in study.graphs if not graph.start):
            raise FracpipeError(
                f"fit needs the start of the spread on {graph.name!r}: set start, as in "
                "start: {node: LABEL}, or take fit_sources to try each node"
            )
    # The subjects of a shared graph are not known yet, but the table's columns can be checked.
    if (table := subject_table(study)) and not shares_a_graph(study):
        table.check(for_fits=study.has_fits)


def cohort_notices(study: Study, root: Path = Path(), fitted: Sequence[str] = ()) -> Iterator[str]:
    """What has no match among the graphs, the subjects and the observations."""
    is_shared = shares_a_graph(study)
    if (fitted or not is_shared) and (table := subject_table(study, root, fitted)):
        yield from table.notices("fit" if is_shared else "graph")
    for path in dict.fromkeys(root / own.observed.file for own in study.compute.values() if own.observed):
        from fracpipe.readers.cohort_table import CohortTable

        observations = CohortTable(path)
        if not is_shared and (unmatched := observations.unmatched(graph_names(study))):
            yield f"{path.name}: the study has no graph for {', '.join(map(repr, unmatched))}"
    starts = map(study.start_of, study.graphs)
    if "fit" in study.compute and any(isinstance(one, StartAt) and one.random is not None for one in starts):
        yield "fit begins from a random start: set start, as in start: {node: LABEL}, or take fit_sources"


def _named_in_order(study: Study, subjects: Subjects) -> tuple[Study, list[str]]:
    """A stack has no names, so a table that uses none of ours can only follow its order."""
    table = subject_table(study)
    assert table is not None
    stacked = [place for place, graph in enumerate(study.graphs) if graph.matrix]
    counts_from_0 = table.has_only_an_index and table.ids[:1] == ["0"]
    if (table.groups() and not counts_from_0) or (shares_a_graph(study) and len(table.ids) > 1):
        return study, []
    if len(table.ids) != len(stacked):
        raise FracpipeError(
            f"{subjects.file} has {len(table.ids)} subjects for {len(stacked)} matrices: give each a row, "
            f"in order, or use the graphs' names, such as {study.graphs[stacked[0]].name!r}"
        )
    graphs = list(study.graphs)
    for place, subject in zip(stacked, table.ids, strict=True):
        graphs[place] = graphs[place].model_copy(
            update={"name": as_graph_name(from_spreadsheet_safe(subject))}
        )
    named = {"graphs": graphs, "subjects": subjects.model_copy(update={"id": table.id_option})}
    notice = (
        f"{subjects.file}: its {len(stacked)} rows name the stack's matrices in their order, "
        f"from {table.ids[0]!r} to {table.ids[-1]!r}"
    )
    return study.model_copy(update=named), [notice]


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
