import pytest

from fracpipe.study.config.model import Dask


@pytest.fixture(scope="module")
def dask():
    """One worker in this process, so that it sees what the tests patch."""
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **options) as cluster:
        yield Dask(address=cluster.scheduler_address)
