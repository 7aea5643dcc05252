import doctest
import inspect
import re
import shutil
import subprocess
import sys
from functools import cached_property
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import fracpipe

ROOT = Path(__file__).parents[1]
LOOSE = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def public_objects():
    """By dotted name: of every public function and class, and of a class's methods and properties."""
    for module in (fracpipe, fracpipe.plots):
        for name in module.__all__:
            value = getattr(module, name)
            yield f"{module.__name__}.{name}", value
            for inner, member in inspect.getmembers(value) if inspect.isclass(value) else ():
                is_code = inspect.isfunction(member) or inspect.ismethod(member)
                if not inner.startswith("_") and (is_code or isinstance(member, property | cached_property)):
                    yield f"{module.__name__}.{name}.{inner}", member


PUBLIC = dict(public_objects())
DOCSTRINGS = {name: inspect.cleandoc(value.__doc__ or "") for name, value in PUBLIC.items()}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_names_each_parameter_and_has_its_returns_and_examples(name):
    value, pieces = PUBLIC[name], re.split(r"^(\w[\w ]*)\n-{3,}\n", DOCSTRINGS[name], flags=re.MULTILINE)
    sections = dict(zip(pieces[1::2], pieces[2::2], strict=True))
    assert pieces[0].strip()
    assert ">>>" in sections.get("Examples", "")
    if inspect.isclass(value) and issubclass(value, Exception):
        return
    assert inspect.isclass(value) or "Returns" in sections
    listed = sections.get("Parameters", "") + (
        sections.get("Attributes", "") if inspect.isclass(value) else ""
    )
    described = set(
        re.findall(r"\w+", " ".join(re.findall(r"^(\S.*?)(?: :.*)?\n +\S", listed, flags=re.MULTILINE)))
    )
    parameters = inspect.signature(value).parameters if callable(value) else ()
    wanted = {parameter for parameter in parameters if parameter != "self" and not parameter.startswith("_")}
    assert wanted <= described if inspect.isclass(value) else wanted == described


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_of_a_docstring_run(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests/study/format-1/results", tmp_path / "results")
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(
        DOCSTRINGS[name], {"fracpipe": fracpipe, "np": np}, name, None, None
    )
    runner, said = doctest.DocTestRunner(verbose=False, optionflags=LOOSE), []
    failed, attempted = runner.run(examples, out=said.append)
    pyplot.close("all")
    assert attempted and not failed, "".join(said)


def test_importing_the_package_loads_no_numpy():
    program = "import sys, fracpipe; assert 'numpy' not in sys.modules; fracpipe.Graph; sys.modules['numpy']"
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_type_checker_knows_the_public_names(tmp_path):
    pytest.importorskip("mypy")
    reveals = [f"reveal_type(fracpipe.{name})" for name in fracpipe.__all__]
    method = "fracpipe.Solver(1).diffuse(1, alpha=1, t=1, backward=2)"
    program = "\n".join(
        ["import fracpipe", "fracpipe.difuse(1, alfa=3)", "fracpipe.diffuse(1, alfa=3)", method, *reveals]
    )
    # Without the libraries' own types, it takes seconds.
    flags = ["--config-file=", "--no-site-packages", "--follow-imports=silent", f"--cache-dir={tmp_path}"]
    command = [sys.executable, "-m", "mypy", *flags, "-c", program]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert 'has no attribute "difuse"' in said
    assert 'Unexpected keyword argument "alfa"' in said
    assert 'Argument "backward" has incompatible type "int"' in said
    assert said.count("Revealed type") == len(reveals)
    assert 'Revealed type is "Any"' not in said
