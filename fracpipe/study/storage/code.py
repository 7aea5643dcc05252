"""A hash of the code that a result depends on, so that an edit reruns exactly what it may affect."""

import ast
import hashlib
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[2]
_SUFFIXES = {".py", ".c", ".h", ".html", ".css", ".js", ".jinja"}
# These decide where and when work runs, and never what comes of it.
_NO_BEARING = ("study/cluster", "study/runner", "study/progress.py", "study/launch.py")
_C_STRING_OR_COMMENT = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|//[^\n]*|/\*.*?\*/""", re.DOTALL)


@cache
def code_hash(*parts: str) -> str:
    """Of the package's named parts and all that they import, less comments and docstrings."""
    if missing := [part for part in parts if not (_PACKAGE / part).exists()]:
        raise FileNotFoundError(f"fracpipe has no code at {missing[0]}, so an edit there would rerun nothing")
    essence: dict[Path, str] = {}
    pending = [file for part in parts for file in _files_in(_PACKAGE / part)]
    while pending:
        file = pending.pop()
        if file not in essence and not file.relative_to(_PACKAGE).as_posix().startswith(_NO_BEARING):
            essence[file], imported = _parse(file)
            pending += imported
    return hashlib.sha256("".join(essence[file] for file in sorted(essence)).encode()).hexdigest()[:16]


@cache
def _files_in(path: Path) -> list[Path]:
    return [file for file in path.rglob("*") if file.suffix in _SUFFIXES] if path.is_dir() else [path]


@cache
def _parse(file: Path) -> tuple[str, list[Path]]:
    """What the file does, and the files that it imports."""
    text = file.read_text(encoding="utf-8")
    if file.suffix in (".c", ".h"):
        lines = _C_STRING_OR_COMMENT.sub(lambda found: found[1] or " ", text).splitlines()
        return "\n".join(filter(None, map(str.strip, lines))), []
    if file.suffix != ".py":
        return text, []
    tree = ast.parse(text)
    modules = list(_strip_and_list_imports(tree))
    return ascii(_outline(tree)), [file for module in modules for file in _files_of(module)]


def _outline(node: object) -> object:
    """The tree in plain lists. `ast.dump` would show the empty fields, in which versions of Python differ."""
    if isinstance(node, list):
        return [_outline(item) for item in node]
    if not isinstance(node, ast.AST):
        return node
    outline: list[object] = [type(node).__name__]
    for name in node._fields:
        if (value := getattr(node, name)) is not None and value != []:
            outline += name, _outline(value)
    return outline


def _strip_and_list_imports(node: ast.AST) -> Iterator[str]:
    """Removes every statement that is a bare string, and yields the dotted name of all that is imported."""
    if isinstance(node, ast.Import | ast.ImportFrom):
        prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
        yield from (prefix + alias.name for alias in node.names)
    for field in ("body", "orelse", "finalbody", "handlers", "cases"):
        block = getattr(node, field, [])
        block[:] = [s for s in block if not (isinstance(s, ast.Expr) and isinstance(s.value, ast.Constant))]
        for statement in block:
            yield from _strip_and_list_imports(statement)


def _files_of(module: str) -> list[Path]:
    top, *names = module.split(".")
    if top != _PACKAGE.name:
        return []
    # Outside study/, a package counts whole: it may load C, or a module by its name.
    for depth in range(len(names) if names[:1] == ["study"] else 1, 0, -1):
        path = _PACKAGE.joinpath(*names[:depth])
        for found in filter(Path.exists, (path.with_suffix(".py"), path)):
            return _files_in(found)
    return [_PACKAGE / "__init__.py"]
