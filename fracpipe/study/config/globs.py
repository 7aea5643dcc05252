"""Turns each `glob` of a study into a graph for each file."""

import glob
import os
import re
from collections.abc import Iterator
from pathlib import Path

from fracpipe.errors import FracpipeError
from fracpipe.study.config.model import GraphEntry, Study, name_used_twice

_PACKING = re.compile(r"\.(gz|bz2|xz|zst|zip)$", re.IGNORECASE)
_OUTPUT = re.compile(
    r"(summary|graphs|quantities|computations|fits|fit_groups|fit_differences)\.csv|graphs/[^/]+/(runs\.csv|(input|start|nodes)/.*)"
    r"|tables/[^/]+\.(csv|tex)"
)


def expand_globs(study: Study) -> Study:
    graphs: list[GraphEntry] = []
    for index, entry in enumerate(study.graphs):
        found = list(_matches(entry, entry.glob, Path(study.results))) if entry.glob else [entry]
        if not found:
            raise FracpipeError(f"graphs[{index}].glob: no file matches {entry.glob} from {Path.cwd()}")
        graphs += found
    if twice := name_used_twice(graphs):
        raise FracpipeError(f"graphs: the name {twice!r} is used twice; give each glob a name of its own")
    return study.model_copy(update={"graphs": graphs})


def _matches(entry: GraphEntry, pattern: str, results: Path) -> Iterator[GraphEntry]:
    # Unlike Path.glob, this takes an absolute pattern and passes over hidden files.
    paths = map(Path, sorted(glob.glob(pattern, recursive=True), key=_in_natural_order))  # noqa: PTH207
    results = results.resolve()
    # The results hold copies of the files, which must not come back as further graphs.
    files = [path for path in paths if not path.is_dir() and not _is_output(path, results)]
    for path, name in zip(files, _names(files), strict=True):
        if re.search("[\udc80-\udcff]", str(path)):
            raise FracpipeError(f"glob: the name of {os.fsencode(path)!r} is not UTF-8; rename that file")
        name = as_graph_name(f"{entry.name}/{name}" if entry.name else name)
        yield entry.model_copy(update={"name": name, "glob": None, "path": str(path)})


def _is_output(path: Path, results: Path) -> bool:
    place = path.parent.resolve() / path.name
    if not Path.cwd().is_relative_to(results):
        return place.is_relative_to(results)
    # The results lie among the user's own files.
    return place.is_relative_to(results) and bool(_OUTPUT.fullmatch(place.relative_to(results).as_posix()))


def _names(files: list[Path]) -> list[str]:
    """The stems; if two are alike, the paths from the folder that holds them all; or else with suffixes."""
    if not files:
        return []
    common = os.path.commonpath([file.absolute().parent for file in files])
    paths = [file.absolute().relative_to(common) for file in files]
    bare = [path.with_name(Path(_PACKING.sub("", path.name)).stem) for path in paths]
    for names in ([path.name for path in bare], [path.as_posix() for path in bare]):
        if len({name.casefold() for name in names}) == len(names):
            return names
    return [path.as_posix() for path in paths]


def as_graph_name(name: str) -> str:
    """A file's name must not stop the study, so what a graph's name may not hold is replaced or guarded."""
    printable = "".join(letter if letter.isprintable() else "_" for letter in name)
    return re.sub(r"^(?=[=+\-@ ])|(?<= )$", "_", printable)


def _in_natural_order(text: str) -> list[str | int]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", text))]
