"""Which edits to the package change the hash that reruns a stage."""

import ast
import io
import re
import shutil
import tokenize

import pytest

from fracpipe.study.code import PACKAGE, code_hash, essence
from fracpipe.study.keys import CODE

SOLVING = {"spectrum", "solve", "compute"}


@pytest.fixture
def rerun_after(tmp_path):
    """The rules whose hash an edit changes."""

    def rules(name, edit):
        copy = shutil.copytree(
            PACKAGE, tmp_path / "fracpipe", ignore=shutil.ignore_patterns("__pycache__", "*.so")
        )
        text = (copy / name).read_text()
        assert edit(text) != text
        (copy / name).write_text(edit(text))
        return {rule for rule, part in CODE.items() if code_hash(part, copy) != code_hash(part)}

    return rules


def test_what_is_hashed_is_the_program_that_python_sees_without_its_docstrings():
    for file in PACKAGE.rglob("*.py"):
        tree = ast.parse(text := file.read_text(encoding="utf-8"))
        statements = [node for node in ast.walk(tree) if isinstance(node, ast.Expr)]
        docstrings = [node for node in statements if isinstance(node.value, ast.Constant)]
        skipped = {
            line
            for node in docstrings
            if node.value.value is not ...
            for line in range(node.lineno, node.end_lineno + 1)
        }
        code = "".join(line for number, line in enumerate(text.splitlines(True), 1) if number not in skipped)
        tokens = tokenize.generate_tokens(io.StringIO(code).readline)
        expected = "".join(token.string for token in tokens if token.type != tokenize.COMMENT)
        assert "".join(essence(file).split()) == "".join(expected.split()), file


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("solver/solver.py", lambda text: re.sub(r'"""(?=\w)', '"""Another\n\nwording. ', text)),
        ("study/config/model.py", lambda text: re.sub(r'(?s)""".*?"""', '"""Short."""', text)),
        ("graph/graph.py", lambda text: "# A comment.\n\n" + text.replace("):\n", "):  # Why.\n")),
        ("linalg/kernels/native.pxd", lambda text: "# A comment.\n" + text),
        ("study/cluster/workers.py", lambda text: text + "EDITED = True\n"),
        ("cli/app.py", lambda text: text + "EDITED = True\n"),
    ],
)
def test_words_and_code_that_no_result_depends_on_rerun_nothing(rerun_after, name, edit):
    assert rerun_after(name, edit) == set()


@pytest.mark.parametrize(
    ("name", "rerun", "spared"),
    [
        ("linalg/kernels/factorization.py", SOLVING, {"fetch", "component"}),
        ("krylov/poles.py", SOLVING, {"fetch", "component"}),
        ("experiment/reference.py", {"spectrum", "solve"}, {"fetch", "component"}),
        ("readers/formats/gml.py", {"read"}, {"fetch", "spectrum"}),
        ("graph/examples.py", {"fetch", "read", "compute"}, set()),
        ("study/storage/hdf5.py", {"component", *SOLVING}, {"fetch"}),
        ("study/stages/starts.py", {"solve", "compute"}, {"component", "spectrum"}),
        ("study/report/templates/report.css", {"report"}, SOLVING),
        ("plots/style.py", {"report"}, SOLVING),
    ],
)
def test_an_edit_reruns_the_stages_that_use_the_code(rerun_after, name, rerun, spared):
    found = rerun_after(name, lambda text: text + "EDITED = 1;\n")
    assert rerun <= found and not spared & found


def test_the_hash_of_code_that_is_not_there_is_an_error():
    with pytest.raises(FileNotFoundError, match="moved"):
        code_hash("study/moved.py")
