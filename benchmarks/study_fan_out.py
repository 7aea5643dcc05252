"""How much of a comparison can run side by side, from the record that Dask keeps of its tasks.

Oregon-1 gets 100 cases and two methods, on one worker. The longest chain of tasks that wait for each other is
the least time that any number of workers could take.
"""

import os
import subprocess
import sys
import tempfile
from collections import Counter
from functools import cache
from heapq import heappop, heappush
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from dask.utils import key_split
from distributed import Client, LocalCluster, Scheduler, SchedulerPlugin


class Record(SchedulerPlugin):
    """Each task's seconds and the tasks that it waited for, in the order in which they ended."""

    name = "record"

    async def start(self, scheduler: Scheduler) -> None:
        self.scheduler = scheduler
        self.tasks: dict[str, tuple[float, list[str]]] = {}

    def transition(self, key: Any, start: str, finish: str, *_: Any, **details: Any) -> None:
        if (start, finish) == ("processing", "memory"):
            spans = [span for span in details["startstops"] if span["action"] == "compute"]
            needed = [task.key for task in self.scheduler.tasks[key].dependencies]
            if not needed:
                # Such a task begins a stage, which Snakemake starts once all before it have ended.
                needed = list(self.tasks)[-1:]
            self.tasks[key] = sum(span["stop"] - span["start"] for span in spans), needed


def recorded_tasks(graph: Path) -> dict[str, tuple[float, list[str]]]:
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(
            n_workers=1, threads_per_worker=1, preload="fracpipe.study.stages.preload", **options
        ) as cluster,
        Client(cluster) as client,
    ):
        client.register_plugin(Record())
        study = {
            "graphs": [{"name": "Oregon-1", "path": str(graph), "directed": False, "repeats": "once"}],
            "alphas": np.linspace(0.1, 1, 10).round(2).tolist(),
            "times": np.logspace(-1, 1, 10).tolist(),
            "methods": ["si-spectral", "eds-cauchy"],
            "keep_iterates": 10,
            "dask": {"address": cluster.scheduler_address},
        }
        (Path(folder) / "study.yaml").write_text(yaml.safe_dump(study))
        subprocess.run(
            [sys.executable, "-m", "fracpipe", "run", "study.yaml", "tables"], cwd=folder, check=True
        )
        return cluster.scheduler.plugins[Record.name].tasks


def longest_chain(tasks: dict[str, tuple[float, list[str]]]) -> list[str]:
    @cache
    def chain(key: str) -> tuple[float, list[str]]:
        seconds, needed = tasks[key]
        before, keys = max(map(chain, needed), default=(0.0, []))
        return before + seconds, [*keys, key]

    return max(map(chain, tasks))[1]


def seconds_on(workers: int, tasks: dict[str, tuple[float, list[str]]]) -> float:
    """If each task that is ready goes to the first free worker, at no cost."""
    free = [0.0] * workers
    ended: dict[str, float] = {}
    waiting = dict(tasks)
    while waiting:
        ready, key = min(
            (max((ended[one] for one in needed), default=0.0), key)
            for key, (_, needed) in waiting.items()
            if ended.keys() >= set(needed)
        )
        ended[key] = max(ready, heappop(free)) + waiting.pop(key)[0]
        heappush(free, ended[key])
    return max(ended.values())


def main() -> None:
    tasks = recorded_tasks(Path(os.environ["FRACPIPE_TEST_DATA"]).resolve() / "graphs/oregon1_010526.txt")
    work: Counter[str] = Counter()
    for key, (seconds, _) in tasks.items():
        work[key_split(key)] += seconds
    total = work.total()
    chain = longest_chain(tasks)
    print(
        f"{len(tasks)} tasks took {total:.1f} s:",
        ", ".join(f"{name} {s:.1f}" for name, s in work.most_common(7)),
    )
    print("The longest chain:", ", ".join(f"{key_split(key)} {tasks[key][0]:.2f}" for key in chain))
    print(f"It is {sum(tasks[key][0] for key in chain) / total:.0%} of the work.")
    for workers in (2, 8, 100):
        print(f"{workers} workers would be {total / seconds_on(workers, tasks):.1f} times as fast as one.")


if __name__ == "__main__":
    main()
