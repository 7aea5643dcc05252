"""Whether a rerun's fits agree with an archive's."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fracpipe.study.storage import fit_store
from fracpipe.study.storage.layout import Layout
from fracpipe.study.storage.results import Results

# Along a flat valley, rounding decides where a descent ends. So the residual is compared closely, alpha
# against its own error, and the other parameters only where there is no caveat.
_RELATIVE_IN_RESIDUAL, _SHARE_OF_ERROR, _RELATIVE_IN_OTHERS = 1e-3, 0.1, 0.01
_OF_THE_SCALE = 1e-6  # An exact fit leaves only the solves' error, which is relative to the scale.


def fit_differences(archived: Results, repeated: Results, graph: str, quantity: str) -> Iterator[str]:
    """In fits.csv, and in the graph's own file."""
    new = _rows(repeated, graph, quantity)
    path = Layout(archived.path).graph(graph).computed_file(quantity, 0)
    in_table = _rows(archived, graph, quantity)
    if set(in_table.group) != set(new.group):
        yield f"its group in fits.csv is not {new.group.iloc[0]!r}"
    for place, old in (("fits.csv", in_table), (path.name, fit_store.read_fits(path).set_index("source"))):
        if sorted(old.index) != sorted(new.index):
            yield f"{place} holds other sources"
            return
        old = old.loc[new.index]
        for column, apart in _apart(old, new).items():
            for source in new.index[apart][:1]:
                origin = source and f" from {source}"
                yield f"in {place} the {column}{origin} was {old[column][source]}, not {new[column][source]}"


def _rows(results: Results, graph: str, quantity: str) -> pd.DataFrame:
    fits = results.fits[results.fits.graph == graph]
    return fits[(fits.source == "") == (quantity == "fit")].set_index("source")


def _apart(old: pd.DataFrame, new: pd.DataFrame) -> dict[str, np.ndarray]:
    def beyond(column: str, relative: float, absolute: pd.Series | float) -> np.ndarray:
        return ~np.isclose(
            old[column], new[column], rtol=relative, atol=np.minimum(absolute, np.finfo(float).max)
        )

    told, size = (new.caveat == "").to_numpy(), new.scale.iloc[0]
    least = {
        "alpha_error": _OF_THE_SCALE,
        "rate": 0,
        "scale": 0,
        "offset": _OF_THE_SCALE * size,
        "growth": _OF_THE_SCALE,
    }
    return {
        "residual": beyond("residual", _RELATIVE_IN_RESIDUAL, _OF_THE_SCALE * size),
        "alpha": beyond("alpha", _OF_THE_SCALE, _SHARE_OF_ERROR * new.alpha_error),
        **{column: told & beyond(column, _RELATIVE_IN_OTHERS, floor) for column, floor in least.items()},
        # Of the fit that is reported. Among hundreds of poor ones, one may lie at a test's threshold.
        "caveat": (old.caveat != new.caveat).to_numpy() & (np.arange(len(new)) == 0),
    }
