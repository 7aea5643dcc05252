import subprocess
import sys
import zipfile

import bagit
import pytest

STUDY = """
results: my résults
graphs:
  - name: "a/b <i> $x^$"
    path: 50% roads.csv
    directed: false
    credit: Drawn for this test
    start: {file: u0.csv}
  - {name: ring, example: ring}
  - {name: broken, path: negative.csv}
methods: [si-spectral, eds-cauchy]
desingularizations: [none, implicit]
max_steps: 40
keep_iterates: 10
"""


@pytest.fixture(scope="session")
def command():
    def run(*arguments, **options):
        words = [sys.executable, "-m", "fracpipe", *map(str, arguments)]
        return subprocess.run(words, capture_output=True, text=True, timeout=300, **options)

    return run


@pytest.fixture(scope="session")
def results(tmp_path_factory, command):
    """A results folder with the Snakemake target's zip. One graph failed, and the inputs are gone."""
    folder = tmp_path_factory.mktemp("study")
    edges = "".join(f"n{i},n{(i + step) % 30},{1 + i % 3}\n" for i in range(30) for step in (1, 7))
    inputs = {
        "study.yaml": STUDY,
        "50% roads.csv": f"source,target,weight\n{edges}outsider,stranger,1\n",
        "negative.csv": "source,target,weight\na,b,1\nb,a,-1\n",
        "u0.csv": "node,mass\nn3,0.25\nn4,0.75\n",
    }
    for name, text in inputs.items():
        (folder / name).write_text(text, encoding="utf-8")
    done = command("run", "study.yaml", "archive", "--cores", 2, cwd=folder)
    assert (folder / "my résults/study.zip").is_file(), done.stderr
    for name in inputs:
        (folder / name).unlink()
    return folder / "my résults"


@pytest.fixture(scope="session")
def archive(results):
    return results / "study.zip"


@pytest.fixture
def unpacked(archive, tmp_path):
    with zipfile.ZipFile(archive) as file:
        file.extractall(tmp_path / "bag")
    return tmp_path / "bag"


@pytest.fixture
def repack(unpacked, tmp_path):
    """Zips the unpacked bag again; with `reseal`, under checksums that match what was edited."""

    def pack(*, reseal=False):
        if reseal:
            bagit.Bag(str(unpacked)).save(manifests=True)
        with zipfile.ZipFile(tmp_path / "edited.zip", "w") as file:
            for path in unpacked.rglob("*"):
                file.write(path, path.relative_to(unpacked))
        return tmp_path / "edited.zip"

    return pack
