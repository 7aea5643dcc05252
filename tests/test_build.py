import runpy
import shutil
import subprocess
import sys
import sysconfig

import pytest
from packaging.tags import platform_tags

from fracpipe.linalg.kernels import build

needs_a_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="the machine has no C compiler")


@pytest.fixture
def copy(tmp_path, monkeypatch):
    """The build script and the loader beside a kernel of two lines, with a Zig that fails."""
    (tmp_path / "ziglang").mkdir()
    (tmp_path / "ziglang/__main__.py").write_text("raise SystemExit('unknown target')")
    (tmp_path / "ziglang/__init__.py").touch()
    folder = tmp_path / "fracpipe/linalg/kernels"
    folder.mkdir(parents=True)
    for name in ("fracpipe/__init__.py", "fracpipe/linalg/__init__.py"):
        (tmp_path / name).touch()
    shutil.copy(build.FOLDER.parents[1] / "errors.py", tmp_path / "fracpipe")
    shutil.copy(build.FOLDER / "__init__.py", folder)
    (folder / "native.pxd").touch()
    (folder / "deep_thought.py").write_text("def answer():\n    return 42\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("FRACPIPE_KERNELS", "plain")
    for name in ("CC", "FRACPIPE_CC"):
        monkeypatch.delenv(name, raising=False)
    return runpy.run_path(shutil.copy(build.__file__, folder))


def answer():
    code = "from fracpipe.linalg.kernels.deep_thought import answer; print(answer())"
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


@needs_a_compiler
def test_the_machines_compiler_stands_in_for_zig_and_only_an_edit_is_compiled_again(copy):
    assert not copy["compile_kernels"](copy["FOLDER"], ["plain"]).startswith("manylinux")
    unchanged = answer()
    assert (unchanged.stdout, unchanged.stderr) == ("42\n", "")
    (copy["FOLDER"] / "deep_thought.py").write_text("def answer():\n    return 43\n")
    edited = answer()
    assert edited.stdout == "43\n"
    assert "compiling" in edited.stderr
    assert len(list(copy["FOLDER"].glob("compiled-*"))) == 1


def test_kernels_that_cannot_be_compiled_do_not_run_uncompiled_instead(copy, monkeypatch):
    monkeypatch.setenv("FRACPIPE_CC", "nocc -g")
    failed = answer()
    assert not failed.stdout
    assert "`nocc -g` could not compile" in failed.stderr
    assert "No such file" in failed.stderr


def test_missing_headers_are_named_with_their_package(copy, monkeypatch, tmp_path):
    monkeypatch.setattr(sysconfig, "get_path", lambda _: str(tmp_path))
    with pytest.raises(RuntimeError, match=rf"no Python\.h.*python3\.{sys.version_info.minor}-dev on Debian"):
        copy["build_in_place"](["plain"])


@pytest.mark.parametrize(
    ("system", "machine", "tags"),
    [("darwin", "arm64", ["macosx_11_0_arm64"]), ("win32", "amd64", ["win_amd64"]), ("linux", "x86_64", [])],
)
def test_a_system_without_glibc_builds_only_its_own_wheel(monkeypatch, system, machine, tags):
    with monkeypatch.context() as patch:
        patch.setattr(build.platform, "libc_ver", lambda: ("", ""))
        patch.setattr(build.platform, "machine", lambda: machine)
        patch.setattr(build.sysconfig, "get_platform", lambda: f"win-{machine}")
        patch.setattr(sys, "platform", system)
        targets = build.buildable_targets()
    assert [build.WHEEL_TAGS[target] for target in targets] == tags


def test_pip_takes_the_tag_of_this_machines_wheel():
    if build.own_target() not in build.WHEEL_TAGS:
        pytest.skip("no wheel is built for this system")
    assert build.WHEEL_TAGS[build.own_target()] in set(platform_tags())
