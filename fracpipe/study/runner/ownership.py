"""A results folder belongs to one study file, and a run writes only to names that were free or are its own.

`.owner.json` has the file's path from the folder, and the names that its runs have claimed.
"""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from fracpipe.errors import FracpipeError
from fracpipe.study.config.model import Study
from fracpipe.study.report.names import name_patterns
from fracpipe.study.storage.files import write_file
from fracpipe.study.storage.layout import Layout

_MOST_FILES_NAMED = 10


def check_owner(study: Study, study_file: Path) -> set[str]:
    """Refuses another study's folder, or one with a stranger's files in the way. Gives the names to claim."""
    layout = Layout(Path(study.results))
    wanted = set(_names(study))
    owner, claimed = _record(layout)
    if owner is None and _is_from_fracpipe(layout):
        return wanted
    # A study file that is gone has been renamed or moved, and takes its results along.
    if owner and owner.is_file() and not owner.samefile(study_file):
        raise FracpipeError(
            f"{layout.root} holds the results of {os.path.relpath(owner)}, and not of "
            f"{os.path.relpath(study_file)}. Run that study, or give this one a folder of its own with "
            f"`results: FOLDER`. To hand the folder over to this study, delete {layout.owner}"
        )
    in_the_way = sorted(path for name in wanted - claimed for path in _files_at(layout.root, name))
    if in_the_way:
        listed = "".join(f"\n  {path}" for path in in_the_way[:_MOST_FILES_NAMED])
        more = f"\n  and {len(in_the_way) - _MOST_FILES_NAMED:,} more" * (len(in_the_way) > _MOST_FILES_NAMED)
        raise FracpipeError(
            "the study would replace files that it did not write. Move them away, or choose another folder "
            f"with `results: FOLDER`:{listed}{more}"
        )
    return wanted | claimed


def take_ownership(study: Study, study_file: Path) -> None:
    """Under the folder's lock."""
    layout = Layout(Path(study.results))
    names = check_owner(study, study_file)
    if _record(layout) != (study_file.resolve(), names):
        path = os.path.relpath(study_file.resolve(), layout.root.resolve())
        write_file(layout.owner, json.dumps({"study": path, "names": sorted(names)}, indent=0))


def _record(layout: Layout) -> tuple[Path | None, set[str]]:
    with suppress(OSError, ValueError, LookupError, TypeError):
        record = json.loads(layout.owner.read_bytes())
        return (layout.root.resolve() / record["study"]).resolve(), set(record["names"])
    return None, set()


def _is_from_fracpipe(layout: Layout) -> bool:
    """Earlier releases kept no record, and a copy may have lost its hidden files."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        return (
            layout.receipts.is_dir() or "fracpipe" in json.loads(layout.provenance.read_bytes())["packages"]
        )
    return False


def _names(study: Study) -> Iterator[str]:
    """Patterns for all files and folders that the study may write, other than hidden ones."""
    layout = Layout(Path())
    paths = [layout.summary, layout.graphs, layout.config, layout.provenance, layout.report, layout.archive]
    paths += [layout.quantities, layout.computations] * bool(study.compute)
    paths += layout.fit_tables * study.has_fits
    paths += [layout.argument_file(*file).parent for file in study.argument_files()]
    if study.subjects:
        paths.append(layout.subjects_file(study.subjects.file).parent)
    folders = [layout.graph(graph.name) for graph in study.graphs]
    for folder in folders:
        paths += [folder.path, *[folder.iterates] * study.compare, *[folder.computed] * bool(study.compute)]
    yield from (path.as_posix() for path in paths)
    yield from name_patterns([folder.name for folder in folders if study.compare], study.compute)


def _files_at(root: Path, pattern: str) -> Iterator[Path]:
    for path in root.glob(pattern):
        yield from (inner for inner in [path, *path.rglob("*")] if not inner.is_dir())
