"""Local workers are forked from one process that has done their imports, which are most of a small study.

Nothing here imports Dask, so that this process can start while the study's own imports go on.
"""

import multiprocessing.forkserver
import os
import sys
from functools import cache

ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
PRELOAD = "fracpipe.study.stages.preload"


@cache
def start_method() -> str:
    """How `multiprocessing` is to start the workers."""
    # Elsewhere, a process that has loaded the system's BLAS cannot fork safely.
    if sys.platform != "linux":
        return "spawn"
    # Each worker runs the main script again, so under `snakemake` it needs that script's imports too.
    is_script = not getattr(sys.modules["__main__"], "__spec__", None) and "snakemake.cli" in sys.modules
    multiprocessing.set_forkserver_preload([PRELOAD, *["snakemake.cli"] * is_script])
    # BLAS reads these when it is loaded.
    os.environ.update(ONE_THREAD)
    try:
        multiprocessing.forkserver.ensure_running()
    except OSError:
        # The server's socket lies under TMPDIR, whose path may be too long for one.
        return "spawn"
    return "forkserver"
