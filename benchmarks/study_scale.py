"""How a study scales to ten times the tasks, on one core.

A task has the two default desingularizations, with every tenth iterate stored.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import scipy.sparse as sp
import yaml

from fracpipe.graph.examples import grid, random_directed
from fracpipe.study.storage.layout import Layout

GRAPHS = {
    "grid-400": lambda: grid(20),
    "grid-900": lambda: grid(30),
    **{f"directed-{size}": lambda size=size: random_directed(size) for size in (100, 150, 200)},
}
METHODS = ["polynomial", "si-spectral", "si-time", "eds-laplace", "eds-cauchy"]
ALPHAS = np.linspace(0.1, 1, 10).round(2).tolist()


@dataclass(frozen=True)
class Measured:
    seconds: float
    coordinator_bytes: int
    stored_bytes: int
    report_bytes: int


def measure(tasks: int) -> Measured:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        _write_study(folder, times=tasks // (len(GRAPHS) * len(METHODS) * len(ALPHAS)))
        seconds, peak = _run(folder)
        layout = Layout(folder / "results")
        return Measured(
            seconds,
            peak,
            sum(path.stat().st_size for name in GRAPHS for path in layout.graph(name).iterates.iterdir()),
            layout.report.stat().st_size,
        )


def _write_study(folder: Path, *, times: int) -> None:
    for name, build in GRAPHS.items():
        sp.save_npz(folder / f"{name}.npz", build().adjacency)
    study = {
        "graphs": [{"name": name, "path": f"{name}.npz"} for name in GRAPHS],
        "alphas": ALPHAS,
        "times": np.logspace(-1, 1, times + 2)[1:-1].tolist(),
        "methods": METHODS,
        "keep_iterates": 10,
    }
    (folder / "study.yaml").write_text(yaml.safe_dump(study))


def _run(folder: Path) -> tuple[float, int]:
    """The seconds, and the peak memory of Snakemake with the scheduler."""
    command = [sys.executable, "-m", "fracpipe", "run", "study.yaml", "--cores", "1"]
    began, peak = time.perf_counter(), 0
    with (folder / "log").open("w") as log:
        process = psutil.Popen(command, cwd=folder, stdout=log, stderr=subprocess.STDOUT)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(member.memory_info().rss for member in [process, *process.children()]))
        time.sleep(0.25)
    if process.returncode:
        raise RuntimeError((folder / "log").read_text())
    return time.perf_counter() - began, peak


def _print_row(tasks: int, found: Measured) -> None:
    sizes = (found.coordinator_bytes, found.stored_bytes, found.report_bytes)
    cells = [tasks, f"{found.seconds:.0f}", *(f"{size / 1e6:.0f} MB" for size in sizes)]
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main(tasks: int = 5000) -> None:
    print("| Tasks | Seconds | Coordinator | Iterates | Report |")
    print("|---" * 5 + "|")
    _print_row(tasks // 10, few := measure(tasks // 10))
    _print_row(tasks, many := measure(tasks))
    print(f"Ten times the tasks took {many.seconds / few.seconds:.1f} times as long.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
