"""The file of a graph's fits under computed/: `sources`, a dataset for each column, and the `evidence`."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fracpipe.study.storage import columns, computed_store, hdf5


def write_fits(
    path: Path, fits: pd.DataFrame, evidence: NDArray[np.float64], attributes: Mapping[str, str]
) -> None:
    with computed_store.writing(path, {}, list(fits.source), attributes, large=False) as stored:
        for name, kind in columns.FIT.items():
            if kind is str:
                hdf5.write_nodes(stored.file, list(fits[name]), name)
            else:
                hdf5.write_array(stored.file, name, fits[name].to_numpy(float))
        hdf5.write_array(stored.file, "evidence", evidence)


def read_fits(path: Path, graph: str) -> pd.DataFrame:
    """With the columns ``graph`` and ``source`` first."""
    with hdf5.reading(path) as file:
        found = {
            name: hdf5.read_nodes(file, name) if kind is str else file[name][()]
            for name, kind in columns.FIT.items()
            if name in file or name not in columns.ADDED_TO_FITS
        }
        return with_added_columns(
            pd.DataFrame({"graph": graph, "source": hdf5.read_nodes(file, "sources"), **found})
        )


def read_evidence(path: Path) -> NDArray[np.float64]:
    """For each subject's first fit, what its group's estimate is made from."""
    with hdf5.reading(path) as file:
        return np.asarray(file["evidence"][()])


def with_added_columns(fits: pd.DataFrame) -> pd.DataFrame:
    """Up to release 0.3.0 each subject was a graph, and no fit had a p-value."""
    return fits if "subject" in fits else fits.assign(p_ordinary=np.nan, subject=fits.graph)
