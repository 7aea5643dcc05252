import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.path import Path

import fracpipe
from tests import exact


@pytest.fixture(params=[0, 1e-4])
def fit(request):
    clean = exact.grid_solution(np.eye(144)[40].reshape(12, 12), 0.6, 2).ravel()
    observed = np.random.default_rng(0).normal(clean, request.param)
    yield fracpipe.fit(exact.grid(12, 12), {40: 1}, observed), observed
    pyplot.close("all")


def test_the_valley_is_one_piece_at_each_level(fit):
    bands = fracpipe.plots.plot_fit(fit[0]).collections[0].get_paths()
    assert np.count_nonzero(bands[0].codes == Path.MOVETO) == 1
    # Any other band lies between two outlines, and falls in two where the valley meets both edges.
    assert max(np.count_nonzero(band.codes == Path.MOVETO) for band in bands[:16]) == 2


def test_with_an_offset_the_edge_of_the_mixed_states_makes_no_second_minimum():
    graph = exact.connectome()
    clean = 1 + 30 * exact.dense(graph, lambda x: np.exp(-4 * x**0.86))[:, 40]
    found = fracpipe.fit(graph, {40: 1}, np.random.default_rng(0).normal(clean, 0.01), offset=True)
    bands = fracpipe.plots.plot_fit(found).collections[0].get_paths()
    pyplot.close("all")
    assert np.count_nonzero(bands[0].codes == Path.MOVETO) == 1
    assert max(np.count_nonzero(band.codes == Path.MOVETO) for band in bands[:10]) == 2


def test_the_data_are_drawn_against_the_fit(fit):
    found, observed = fit
    points = fracpipe.plots.plot_fit(found).figure.axes[1].lines[0].get_xydata()
    assert points == pytest.approx(np.column_stack([found.fitted, observed]))
