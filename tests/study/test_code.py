"""Which edits to the package change the hash that reruns a stage."""

import re
import shutil

import pytest

from fracpipe.study.runner.stage_keys import CODE
from fracpipe.study.storage import code

SOLVING = {"spectrum", "solve", "compute"}


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    copy = tmp_path_factory.mktemp("code") / "fracpipe"
    return shutil.copytree(code._PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__", "*.so"))


@pytest.fixture
def rerun_after(package, monkeypatch):
    """The rules whose hash an edit changes."""
    parse, edited = code._parse, []
    monkeypatch.setattr(code, "_PACKAGE", package)
    monkeypatch.setattr(code, "_parse", lambda file: (parse.__wrapped__ if file in edited else parse)(file))

    def hashes():
        return {(rule, code.code_hash.__wrapped__(part)) for rule, part in CODE.items()}

    def rules(name, edit):
        path, before = package / name, hashes()
        text = path.read_text()
        assert edit(text) != text
        edited.append(path)
        path.write_text(edit(text))
        after = hashes()
        path.write_text(text)
        return {rule for rule, _ in after - before}

    return rules


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("solver/solver.py", lambda text: re.sub(r'"""(?=\w)', '"""Another\n\nwording. ', text)),
        ("study/config/model.py", lambda text: re.sub(r'(?s)""".*?"""', '"Short."', text)),
        ("graph/graph.py", lambda text: "# A comment.\n\n" + text.replace("):\n", "):  # Why.\n")),
        (
            "linalg/kernels/factor.c",
            lambda text: "/* Two\nlines. */\n" + text.replace(";\n", "; // Why.\n", 1),
        ),
        ("study/cluster/workers.py", lambda text: text + "EDITED = True\n"),
        ("cli/app.py", lambda text: text + "EDITED = True\n"),
    ],
)
def test_words_and_code_that_no_result_depends_on_rerun_nothing(rerun_after, name, edit):
    assert rerun_after(name, edit) == set()


@pytest.mark.parametrize(
    ("name", "rerun", "spared"),
    [
        ("linalg/kernels/factor.c", SOLVING, {"fetch", "component"}),
        ("krylov/poles.py", SOLVING, {"fetch", "component"}),
        ("experiment/reference.py", {"spectrum", "solve"}, {"fetch", "component"}),
        ("readers/formats/gml.py", {"component", "compute"}, {"fetch", "spectrum"}),
        ("graph/examples.py", {"fetch", "component", "compute"}, set()),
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
        code.code_hash("krylov", "study/moved.py")
