"""The file of a graph's fits under computed/: `sources`, and a dataset for each column."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from fracpipe.study.storage import columns, computed_store, hdf5


def write_fits(path: Path, fits: pd.DataFrame, attributes: Mapping[str, str]) -> None:
    with computed_store.writing(path, {}, list(fits.index), attributes, large=False) as stored:
        for name, kind in columns.FIT.items():
            if kind is str:
                hdf5.write_nodes(stored.file, list(fits[name]), name)
            else:
                hdf5.write_array(stored.file, name, fits[name].to_numpy(float))


def read_fits(path: Path) -> pd.DataFrame:
    """With the column `source` first."""
    with hdf5.reading(path) as file:
        found = {
            name: hdf5.read_nodes(file, name) if kind is str else file[name][()]
            for name, kind in columns.FIT.items()
        }
        return pd.DataFrame({"source": hdf5.read_nodes(file, "sources"), **found})
