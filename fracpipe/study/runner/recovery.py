"""Clears away what an earlier run has left behind."""

import os
import shutil
from pathlib import Path

from fracpipe.study.storage.layout import GraphFolder, Layout

_SNAKEMAKE_LOCKS = Path(".snakemake/locks")
_PARTIAL_FILES = ".partial-"


def forget_tasks(graphs: list[GraphFolder], stage: str) -> None:
    """A stage that the user forces must repeat its finished tasks too."""
    for graph in graphs:
        shutil.rmtree(graph.task_receipts(stage), ignore_errors=True)


def clear_stale_locks(layout: Layout) -> None:
    """Snakemake's locks list the files of a run. Ours is held, so any that list these results are stale."""
    for lock in _SNAKEMAKE_LOCKS.glob("*.output.lock"):
        pair = [lock, lock.with_name(lock.name.replace("output", "input"))]
        listed = [line for path in pair if path.exists() for line in path.read_text().splitlines()]
        if any(Path(line).is_relative_to(layout.root) for line in listed):
            for path in pair:
                path.unlink(missing_ok=True)


def clear_partial_files(layout: Layout, graphs: list[GraphFolder]) -> None:
    """This also keeps a job of an earlier run from naming the file that it is writing."""
    places: list[Path | str] = [layout.root, layout.downloads, layout.figures, layout.tables]
    for folder in (layout.receipt("tables").parent, layout.arguments):
        places += (place for place, _, _ in os.walk(folder))
    for graph in graphs:
        places += [graph.path, graph.input, graph.start, graph.nodes, graph.iterates, graph.computed]
    # With thousands of graphs, `Path.glob` would take a tenth of an up-to-date run.
    for place in filter(os.path.isdir, places):
        for entry in os.scandir(place):
            if entry.name.startswith(_PARTIAL_FILES):
                Path(entry.path).unlink(missing_ok=True)
