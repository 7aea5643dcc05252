"""Loading an edge list, against pandas.read_csv, which only parses it; and at ten times the size."""

import argparse
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.measure import memory
from fracpipe.readers.loading import read_graph_file

LINES = 10_000_000
EDGES_PER_NODE = 10
REPEATS = 3
# Each kind of file: its line, and the delimiter that pandas is told.
KINDS = {
    "plain": ("{0}\t{1}\n", "\t"),
    "weighted": ("{0} {1} {2:.4f}\n", " "),
    "long weights": ("{0} {1} {2!r}\n", " "),
    "text labels": ("n{0},n{1}\n", ","),
}


class Cost(NamedTuple):
    seconds: float
    mebibytes: float


def write_edges(path: Path, lines: int, pattern: str) -> None:
    """Edges between random nodes, in no order: the hardest case for building the matrix."""
    generator = np.random.default_rng(0)
    with path.open("w") as file:
        for block in np.diff([*range(0, lines, 10**6), lines]):
            sources, targets = generator.integers(0, lines // EDGES_PER_NODE, (2, block)).tolist()
            file.writelines(map(pattern.format, sources, targets, (1 + generator.random(block)).tolist()))


def load(reader: str, path: Path, delimiter: str) -> Cost:
    before, started = memory("VmRSS"), time.process_time()
    if reader == "pandas":
        pd.read_csv(path, sep=delimiter, header=None)
    else:
        read_graph_file(path, directed=True, repeats="count")
    return Cost(time.process_time() - started, memory("VmHWM") - before)


def best_cost(reader: str, path: Path, delimiter: str, repeats: int) -> Cost:
    fresh = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as pool:
        return min(pool.submit(load, reader, path, delimiter).result() for _ in range(repeats))


def main(lines: int = LINES, repeats: int = REPEATS) -> None:
    print(f"Reading an edge list: processor time and added memory, best of {repeats} fresh processes")
    print(f"{'file':<12} {'lines':>11} {'pandas s':>9} {'fracpipe s':>11} {'ratio':>6} {'MiB':>6}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "edges.txt"
        for kind, (pattern, delimiter) in KINDS.items():
            costs = []
            for count in (lines // 10, lines):
                write_edges(path, count, pattern)
                peer, own = (best_cost(reader, path, delimiter, repeats) for reader in ("pandas", "fracpipe"))
                costs.append(own)
                print(
                    f"{kind:<12} {count:>11,} {peer.seconds:>9.2f} {own.seconds:>11.2f} "
                    f"{own.seconds / peer.seconds:>6.2f} {own.mebibytes:>6.0f}"
                )
            time_growth, memory_growth = np.divide(costs[1], costs[0])
            print(f"  ten times the lines: {time_growth:.1f} times the time, {memory_growth:.1f} the memory")
    print("Targets, for the plain file: a ratio of at most 2, and growth of about 10.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=int, default=LINES)
    parser.add_argument("--repeats", type=int, default=REPEATS)
    main(**vars(parser.parse_args()))
