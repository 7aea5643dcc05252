"""Compiles the kernels beside this file into one extension module.

The wheel's build hook loads it by its path. They become one unit, so that a helper from one module is inlined
into the loops of another, and so that Cython's support for memoryviews is compiled and loaded only once. Each
name must therefore be defined in one module only.
"""

import ast
import hashlib
import importlib.util
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from graphlib import TopologicalSorter
from pathlib import Path

FOLDER = Path(__file__).parent
PACKAGE = "fracpipe.linalg.kernels"
MODULES = sorted({path.stem for path in FOLDER.glob("*.py")} - {"__init__", "build"})

# Zig's targets, each with the oldest system that it serves, and the platform tag of its wheel.
WHEEL_TAGS = {
    "x86_64-linux-gnu.2.17": "manylinux_2_17_x86_64",
    "aarch64-linux-gnu.2.17": "manylinux_2_17_aarch64",
    "x86_64-macos.11.0": "macosx_11_0_x86_64",
    "aarch64-macos.11.0": "macosx_11_0_arm64",
    "x86_64-windows-gnu": "win_amd64",
}
# By the limited API of this Python, the first with buffers, one wheel serves all later ones too.
OLDEST_PYTHON = "cp311"

_ARRAY_ANNOTATION = re.compile(r": (Const)?(Vector|Matrix|Nodes|Indices)\b")
_DIRECTIVES = {
    "infer_types": True,
    "cdivision": True,
    "wraparound": False,
    "initializedcheck": False,
    # A function that might raise would need the interpreter's lock after each call.
    "legacy_implicit_noexcept": True,
    "auto_pickle": False,
    "binding": False,
}
# Cython's command. A memoryview is passed by value, and would otherwise have room for eight dimensions.
_CYTHON = "from Cython.Compiler import Main, Options; Options.buffer_max_dims = 3; Main.setuptools_main()"
_FLAGS = [
    "-shared",
    "-fPIC",
    "-w",
    "-fno-math-errno",
    "-DNDEBUG",
    "-DPy_LIMITED_API=0x030B0000",
    # Without this, a function of `lanes` would not always be compiled apart for each number of them.
    "-DCYTHON_INLINE=inline __attribute__((always_inline))",
]
# Most loops run only a few times on a sparse graph, so unrolling them costs more than it saves.
_ZIG_FLAGS = ["-mcpu=baseline", "-s", "-mllvm", "-unroll-runtime=false"]
_VARIANT_FLAGS = {
    "plain": ["-O3"],
    "avx2": ["-O3", "-mavx2", "-mfma"],
    "checked": ["-O1", "-fsanitize=bounds,signed-integer-overflow", "-fsanitize-undefined-trap-on-error"],
}


class BuildError(RuntimeError):
    """The kernels could not be compiled."""


def own_target() -> str:
    """This Python's processor and system, as Zig writes them."""
    machine = sysconfig.get_platform().removeprefix("win-") if sys.platform == "win32" else platform.machine()
    machine = {"amd64": "x86_64", "arm64": "aarch64"}.get(machine, machine)
    if sys.maxsize < 2**32:
        machine += "_32"
    system = {"darwin": "macos.11.0", "win32": "windows-gnu"}.get(sys.platform, sys.platform)
    if platform.libc_ver()[0] == "glibc":
        system += "-gnu.2.17"
    return f"{machine}-{system}"


def buildable_targets() -> list[str]:
    """A build needs the headers of its system's Python. Those of the 64-bit Linux systems are alike."""
    own = own_target()
    if own not in WHEEL_TAGS:
        return []
    return [target for target in WHEEL_TAGS if target == own or ("-linux-" in target and "-linux-" in own)]


def variants_for(target: str) -> list[str]:
    """The nodes of a cluster differ, so one build runs anywhere, and the loader prefers the other."""
    return ["plain", "avx2"] if target.startswith("x86_64-") else ["plain"]


def library_name(variant: str) -> str:
    """An edit to the sources changes the name, so no library is ever stale."""
    digest = hashlib.sha256()
    for name in [*(f"{module}.py" for module in MODULES), "native.pxd", "build.py"]:
        digest.update((FOLDER / name).read_bytes())
    suffix = "pyd" if sys.platform == "win32" else "so"
    return f"compiled-{digest.hexdigest()[:12]}-{variant}.{suffix}"


def build_in_place(variants: list[str]) -> None:
    """For a checkout: compile those that are missing, and remove what earlier sources have left."""
    missing = [variant for variant in variants if not (FOLDER / library_name(variant)).exists()]
    if missing:
        compile_kernels(FOLDER, missing)
    current = {library_name(variant) for variant in _VARIANT_FLAGS}
    for library in FOLDER.glob("compiled-*"):
        if library.name not in current:
            library.unlink(missing_ok=True)


def compile_kernels(folder: Path, variants: list[str], target: str | None = None) -> str:
    """Put the libraries into the folder, and return the platform tag of their wheel.

    The compiler is FRACPIPE_CC if that is set; else Zig, or failing that CC. Another `target` always takes
    Zig.
    """
    _require_a_suitable_python(target)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".building-") as scratch:
        sources = _translate(Path(scratch), variants)
        if target:
            _compile(_zig(target), sources, folder)
            return WHEEL_TAGS[target]
        chosen = os.environ.get("FRACPIPE_CC")
        target = own_target()
        if not chosen and target in WHEEL_TAGS and importlib.util.find_spec("ziglang"):
            try:
                _compile(_zig(target), sources, folder)
                return WHEEL_TAGS[target]
            except BuildError as error:
                print(f"{error}\nTrying the machine's own compiler.", file=sys.stderr)
        _compile(
            shlex.split(chosen or os.environ.get("CC") or "cc", posix=os.name == "posix"), sources, folder
        )
    # Such a library may need this very system, and its tag promises no more.
    return sysconfig.get_platform().replace("-", "_").replace(".", "_")


def _require_a_suitable_python(target: str | None) -> None:
    headers = Path(sysconfig.get_path("include"))
    if not (headers / "Python.h").exists():
        version = sysconfig.get_python_version()
        raise BuildError(
            f"fracpipe's kernels need Python's headers, and {headers} has no Python.h. Install the package "
            f"python{version}-dev on Debian or Ubuntu, or python{version}-devel on Fedora or RHEL. "
            "The Pythons of conda, uv and python.org come with their headers."
        )
    if not importlib.util.find_spec("Cython"):
        raise BuildError("compiling fracpipe's kernels needs Cython: install fracpipe again, with pip")
    if sys.byteorder != "little":
        raise BuildError("fracpipe's kernels call the BLAS in a way that needs a little-endian processor")
    if target and target not in buildable_targets():
        raise BuildError(f"this machine cannot compile for {target}, only for {buildable_targets()}")


def _zig(target: str) -> list[str]:
    return [sys.executable, "-m", "ziglang", "cc", "-target", target, *_ZIG_FLAGS]


def _translate(scratch: Path, variants: list[str]) -> dict[str, Path]:
    """Cython's C source for each variant."""
    unit = _join_modules(scratch)
    sources = {variant: scratch / ("checked.c" if variant == "checked" else "fast.c") for variant in variants}
    for source in set(sources.values()):
        checked = source.stem == "checked"
        directives = _DIRECTIVES | {"boundscheck": checked}
        options = [f"-X{name}={value}" for name, value in directives.items()]
        command = [sys.executable, "-c", _CYTHON, "-3", *options, "--module-name", f"{PACKAGE}.compiled"]
        _run([*command, str(unit), "-o", str(source)], "Cython could not translate fracpipe's kernels")
    return sources


def _join_modules(scratch: Path) -> Path:
    """Write a file that includes each module after those that it imports."""
    imports = {}
    for module in MODULES:
        source, imports[module] = _for_inclusion((FOLDER / f"{module}.py").read_text(encoding="utf-8"))
        (scratch / f"{module}.py").write_text(source, encoding="utf-8")
    shutil.copy(FOLDER / "native.pxd", scratch)
    order = TopologicalSorter(imports).static_order()
    names = ["native.pxd" if module == "native" else f"{module}.py" for module in order]
    unit = scratch / "compiled.pyx"
    unit.write_text("".join(f'include "{name}"\n' for name in names))
    return unit


def _for_inclusion(source: str) -> tuple[str, list[str]]:
    """A module's text for the unit, with its lines in their places, and the other kernels that it imports."""
    lines = source.splitlines()
    imported = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            package, _, name = str(node.module).rpartition(".")
            if package == PACKAGE:
                imported.append(name)
            if package == PACKAGE or name == "__future__":
                for number in range(node.lineno - 1, node.end_lineno or 0):
                    lines[number] = ""
        elif isinstance(node, ast.FunctionDef) and "cython.cfunc" in map(ast.unparse, node.decorator_list):
            # Cython would test each array for None at each call, in the innermost loops too, unless it may be
            # None.
            for number in range(node.lineno - 1, node.body[0].lineno - 1):
                lines[number] = _ARRAY_ANNOTATION.sub(r"\g<0> | None", lines[number])
    return "\n".join(lines) + "\n", imported


def _compile(compiler: list[str], sources: dict[str, Path], folder: Path) -> None:
    def compile_variant(variant: str) -> None:
        built = sources[variant].with_name(library_name(variant))
        flags = [*_FLAGS, *_VARIANT_FLAGS[variant], f"-I{sysconfig.get_path('include')}"]
        _run(
            [*compiler, *flags, str(sources[variant]), *_link_flags(), "-o", str(built)],
            f"`{shlex.join(compiler)}` could not compile fracpipe's kernels. "
            "FRACPIPE_CC can name another compiler, which must be GCC or Clang",
        )
        built.replace(folder / built.name)

    with ThreadPoolExecutor() as pool:
        list(pool.map(compile_variant, sources))


def _link_flags() -> list[str]:
    if sys.platform == "win32":
        return [f"-L{Path(sys.base_prefix, 'libs')}", "-lpython3", "-lpthread"]
    if sys.platform == "darwin":
        return ["-undefined", "dynamic_lookup"]
    return ["-lm"]


def _run(command: list[str], failure: str) -> None:
    try:
        subprocess.run(command, check=True, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise BuildError(f"{failure}: {error.strerror}") from None
    except subprocess.CalledProcessError as error:
        raise BuildError(f"{failure}:\n{error.stderr}") from None
