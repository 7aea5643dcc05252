"""A preload for Dask's workers, which makes one task of a study slow once its first runs are stored."""

import os
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path


def pause_once():
    here = socket.gethostname() == os.environ["SLOW_NODE"]
    if here and any(Path().glob("results/iterates/a/alpha*.h5")):
        with suppress(FileExistsError):
            Path("slow").touch(exist_ok=False)
            time.sleep(float(os.environ["SLOW_SECONDS"]))
            while Path("hold").exists():
                time.sleep(0.1)
    # Leaves the second node time to join before the work is done.
    elif os.environ["SLOW_NODE"] != "node1" and not Path("slow").exists():
        time.sleep(2)


class SlowExecutor(ThreadPoolExecutor):
    def submit(self, function, *arguments, **options):
        return super().submit(lambda: pause_once() or function(*arguments, **options))


def dask_setup(worker):
    worker.executors["default"] = SlowExecutor(1)
