"""What can be held on another system: a study is refused, and nothing else needs POSIX."""

import re
import subprocess
import sys

import pytest

from fracpipe.study.launch import workflow_root
from tests.study.harness import write_study

ON_WINDOWS = (
    "import platform, runpy, sys; platform.system = lambda: 'Windows'; "
    "runpy.run_module(sys.argv.pop(1), run_name='__main__')"
)


@pytest.mark.parametrize(
    "words",
    [
        ["fracpipe", "run", "study.yaml"],
        ["fracpipe", "verify", "study.zip", "--rerun"],
        ["snakemake", "-c1", "--snakefile", workflow_root() / "Snakefile", "--configfile", "study.yaml"],
    ],
)
def test_a_study_is_refused_with_a_pointer_to_wsl(tmp_path, words):
    command = [sys.executable, "-c", ON_WINDOWS, *words]
    done = subprocess.run(command, cwd=write_study(tmp_path), capture_output=True, text=True, timeout=200)
    assert done.returncode == 2 and "install fracpipe in WSL" in done.stderr, done.stderr
    assert "Traceback" not in done.stderr and not (tmp_path / "results").exists()


def test_only_the_runner_of_a_study_uses_names_that_windows_lacks(tmp_path):
    """The standard library's stubs say what each system has, so this covers code that no test runs."""
    pytest.importorskip("mypy")
    # The probe shows that such a name would be found. Other packages are left unread, which saves a minute.
    (tmp_path / "probe.py").write_text("import os\nos.getuid()\n")
    flags = ["--platform", "win32", "--no-site-packages", "--cache-dir", tmp_path]
    command = [sys.executable, "-m", "mypy", *flags, "fracpipe", tmp_path / "probe.py"]
    printed = subprocess.run(command, cwd=workflow_root(), capture_output=True, text=True).stdout
    lacking = re.findall(
        r"^(.*?):\d+: error: (?:Module .*has no attribute|Unexpected keyword)", printed, re.M
    )
    assert {path for path in lacking if not re.search("study/(runner/|supervisor)", path)} == {
        str(tmp_path / "probe.py")
    }, printed


def test_only_the_runner_of_a_study_imports_modules_that_windows_lacks():
    posix = r"^\s*(import|from) (curses|fcntl|grp|posix|pty|pwd|readline|resource|syslog|termios|tty)\b"
    sources = [path for path in workflow_root().glob("fracpipe/**/*.py") if path.parent.name != "runner"]
    assert sources and not [path for path in sources if re.search(posix, path.read_text("utf-8"), re.M)]
