"""What the first release took by position is still taken so. The record of signatures cannot see this."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import fracpipe
from fracpipe import FracpipeWarning, Graph

MATRIX = np.array([[0, 2, 0], [1, 0, 0.5], [3, 0, 0]])
START = np.array([0.5, 0.125, 0.375])
STEP = expm(MATRIX.T - np.diag(MATRIX.sum(axis=1)))


def diffused(graph, start):
    return fracpipe.diffuse(graph, start, alpha=1, t=1).u


@pytest.mark.parametrize("labels", [None, list("abc")])
@pytest.mark.parametrize("index", [pd.RangeIndex(1, 4), [3, 1, 2], list("xyz")])
@pytest.mark.parametrize("kind", [pd.Series, pd.DataFrame])
def test_a_full_start_whose_index_is_not_the_labels_goes_by_position(labels, index, kind):
    with pytest.warns(FracpipeWarning, match="u0 was taken by position"):
        assert diffused(Graph(MATRIX, labels), kind(START, index)).ravel() == pytest.approx(STEP @ START)


@pytest.mark.parametrize(
    ("rows", "columns"), [("abc", "xyz"), ("abc", "abz"), ("aab", "abb"), ([1, 2, 3], ["V1", "V2", "V3"])]
)
def test_a_frame_whose_columns_have_other_names_than_its_rows_goes_by_position(rows, columns):
    with pytest.warns(FracpipeWarning, match="by position"):
        assert diffused(pd.DataFrame(MATRIX, list(rows), list(columns)), {1: 1}) == pytest.approx(STEP[:, 1])


@pytest.mark.parametrize("labels", [[2, 0, 1], ["2", "0", "1"]])
def test_pandas_own_index_goes_by_label_with_a_warning_if_the_graph_has_it_in_another_order(labels):
    with pytest.warns(FracpipeWarning, match="in another order"):
        assert diffused(Graph(MATRIX, labels), pd.Series(START)) == pytest.approx(STEP @ START[[2, 0, 1]])


@pytest.mark.filterwarnings("error")
def test_a_start_that_leaves_no_doubt_draws_no_warning():
    for labels, index in ((None, None), (list("abc"), None), ([2, 0, 1], [2, 0, 1])):
        assert diffused(Graph(MATRIX, labels), pd.Series(START, index)) == pytest.approx(STEP @ START)
