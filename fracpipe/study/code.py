"""A hash of the code that a result depends on, so that an edit reruns exactly what it may affect.

Every command needs these hashes. Python's own parser would take a second for them, and so patterns serve.
"""

import hashlib
import os
import re
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[1]

_SUFFIXES = (".py", ".pxd", ".html", ".css", ".js", ".jinja")
# These decide where and when work runs, and never what comes of it.
_NO_BEARING = ("study/cluster", "study/runner", "study/progress.py", "study/launch.py")
_STRING = r""""[^"\\\n]*(?:\\.[^"\\\n]*)*"|'[^'\\\n]*(?:\\.[^'\\\n]*)*\'"""
_LONG_STRING = r'''"""[^"\\]*(?:(?:\\.|"(?!""))[^"\\]*)*"""|''' + r"""'''.*?'''"""
# A docstring has its lines to itself. Other strings are matched, and kept, since they may hold a `#`.
_PYTHON = re.compile(rf"\n *r?(?:{_LONG_STRING})(?=\n)|({_LONG_STRING}|{_STRING})|#[^\n]*", re.DOTALL)
_IMPORT = re.compile(r"\n *(?:from (fracpipe[\w.]*) import (\([^)]*|.*)|import (fracpipe[\w.]*))")


@cache
def code_hash(part: str, package: Path = PACKAGE) -> str:
    """Of a file or folder of the package and all that it imports, less comments and docstrings."""
    if not (package / part).exists():
        raise FileNotFoundError(f"fracpipe has no code at {part}, so an edit there would rerun nothing")
    digests: dict[str, bytes] = {}
    pending = list(_files_by_part(package)[part])
    while pending:
        name = pending.pop()
        if name not in digests and not name.startswith(_NO_BEARING):
            digests[name], imported = _read(package, name)
            pending += imported
    return hashlib.sha256(b"".join(digests[name] for name in sorted(digests))).hexdigest()[:16]


def essence(file: Path) -> str:
    """The file's text without comments, docstrings and empty lines."""
    text = "\n" + file.read_text(encoding="utf-8")
    if file.suffix in (".py", ".pxd"):
        text = "".join(filter(None, _PYTHON.split(text)))
    return "\n" + "\n".join(filter(None, map(str.rstrip, text.splitlines())))


@cache
def _read(package: Path, name: str) -> tuple[bytes, set[str]]:
    """A digest of what the file does, and the files that it imports."""
    text = essence(package / name)
    imported: set[str] = set()
    for module, members, whole in _IMPORT.findall(text):
        for dotted in [whole] if whole else (f"{module}.{member}" for member in re.findall(r"\w+", members)):
            imported.update(_files_of(package, dotted))
    return hashlib.sha256(text.encode()).digest(), imported


def _files_of(package: Path, dotted: str) -> list[str]:
    names = dotted.split(".")[1:]
    files = _files_by_part(package)
    # Outside study/, a package counts whole: it may load compiled code, or a module by its name.
    for depth in range(len(names) if names[:1] == ["study"] else 1, 0, -1):
        path = "/".join(names[:depth])
        if found := files.get(f"{path}.py") or files.get(path):
            return found
    return ["__init__.py"]


@cache
def _files_by_part(package: Path) -> dict[str, list[str]]:
    """The source files in each folder of the package, and for each file itself."""
    found: dict[str, list[str]] = {}
    for folder, subfolders, files in os.walk(package):
        subfolders[:] = set(subfolders) - {"__pycache__", "bundled"}
        place = Path(folder).relative_to(package).parts
        for parts in ([*place, file] for file in files if file.endswith(_SUFFIXES)):
            for depth in range(len(parts)):
                found.setdefault("/".join(parts[: depth + 1]), []).append("/".join(parts))
    return found
