import io
import itertools

import networkx as nx
import numpy as np
import pytest
from matplotlib import rc_context
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

from fracpipe import FracpipeError, Graph, plots
from fracpipe.study.report.paper import at_page_width

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def ax():
    return Figure(layout="constrained").subplots()


def render(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=40)


def point(n, row=0):
    return np.eye(1, n, row)[0]


def test_mass_by_distance_sums_the_nodes_at_each_distance(ax):
    graph = nx.balanced_tree(2, 4)
    u = np.random.default_rng(0).random((2, len(graph)))
    assert plots.plot_mass_by_distance(graph, u, alpha=[0.5, 1], source=3, ax=ax) is ax
    for line, vector in zip(ax.lines, u, strict=True):
        assert line.get_ydata() == pytest.approx([vector[layer].sum() for layer in nx.bfs_layers(graph, 3)])


def test_hops_follow_the_direction_of_edges_and_skip_nodes_out_of_reach(ax):
    graph = nx.path_graph("abcd", create_using=nx.DiGraph)
    plots.plot_mass_by_distance(graph, [0, 0.5, 0.3, 0.2], alpha=1, source="b", ax=ax)
    assert list(ax.lines[0].get_ydata()) == [0.5, 0.3, 0.2]


def test_mass_below_the_error_bound_is_left_out(ax):
    plots.plot_mass_by_distance(
        nx.path_graph(4), [1, 1e-3, 1e-9, -1e-9], alpha=1, source=0, floor=1e-8, ax=ax
    )
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), [1, 1e-3, np.nan, np.nan])


def test_mass_by_rank_falls_from_the_heaviest_node(ax):
    plots.plot_mass_by_rank([0.2, 0.5, 0.3], alpha=0.5, ax=ax)
    assert ax.lines[0].get_xydata().tolist() == [[1, 0.5], [2, 0.3], [3, 0.2]]


def test_nodes_stand_at_their_coordinates_with_colours_linear_in_the_logarithm(ax):
    places = np.array([[0.0, 0], [5, 1], [2, 7], [3, 3]])
    graph = Graph(nx.to_numpy_array(nx.path_graph(4)), coordinates=places)
    plots.plot_on_graph(graph, [1, 1e-1, 1e-2, -1e-12], floor=1e-2, ax=ax)
    dots = ax.collections[0]
    np.testing.assert_array_equal(dots.get_offsets(), places[::-1])
    shades = dots.norm(dots.get_array())
    assert shades[0] < 0
    assert shades[1:].tolist() == pytest.approx([0, 0.5, 1])


@pytest.mark.parametrize("at_the_source", [0.2, 1e3])
def test_the_colours_span_the_mass_and_not_a_faint_tail(ax, at_the_source):
    u = np.r_[at_the_source, np.full(50, 2e-2), np.full(50, 3e-3), np.geomspace(1e-5, 1e-9, 20)]
    plots.plot_on_graph(nx.path_graph(len(u)), u, ax=ax)
    assert ax.collections[0].norm.vmin == pytest.approx(1e-3)


def test_a_large_graph_becomes_an_image_that_keeps_its_heaviest_node(ax):
    n = 40_000
    places = np.random.default_rng(0).random((n, 2))
    places[7] = 1, 0
    graph = Graph(nx.to_scipy_sparse_array(nx.path_graph(n)), coordinates=places)
    plots.plot_on_graph(graph, point(n, 7) + 1e-6, ax=ax)
    pixels = ax.images[0].get_array()
    yellow = np.argwhere((pixels[..., 0] > 250) & (pixels[..., 3] > 0))
    assert yellow.tolist() == [[0, pixels.shape[1] - 1]]


def test_the_start_alone_is_a_point_at_no_hops(ax):
    plots.plot_mass_by_distance(nx.path_graph(5), point(5, 0), alpha=1, source=0, ax=ax)
    assert not ax.texts
    assert 1e-2 < ax.get_ylim()[0] < 1 < ax.get_ylim()[1]


def test_in_one_column_the_text_of_a_diffusion_is_on_the_page_and_apart():
    u = np.random.default_rng(0).random((3, 2, 9))
    cases = {"u0": point(9, 0), "alpha": [0.25, 0.75, 1], "t": [0.1, 100]}
    with rc_context({"font.size": 8, "figure.figsize": (3.4, 4)}):
        at_page_width(figure := plots.diffusion_figure(nx.path_graph(9), u, narrow=True, **cases))
        figure.draw_without_rendering()
    texts = [text for ax in figure.axes for text in (ax.title, ax.xaxis.label, ax.yaxis.label)]
    boxes = [text.get_window_extent() for text in texts if text.get_text()]
    assert all(figure.bbox.padded(1).contains(*corner) for box in boxes for corner in box.corners())
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_curves_that_share_their_labels_share_their_range():
    u = [[0.9, 0.1, 0, 0, 0], [0.2] * 5]
    figure = plots.diffusion_figure(nx.path_graph(5), u, u0=point(5, 0), alpha=1, t=[1, 9])
    early, late = figure.subfigs[1].axes
    assert early.axis() == late.axis()
    assert early.get_xlim()[1] > 4


def test_panels_share_one_colour_scale():
    u = 1 + 8 * np.random.default_rng(0).random((2, 3, 5))
    given = Figure().subplots(2, 3)
    axes = plots.plot_panels(nx.path_graph(5), u, alpha=[0.5, 1], t=[1, 2, 3], axes=given)
    assert axes[1, 2].get_title() == "α = 1, t = 3"
    assert list(axes[1, 2].collections[0].get_array()) == sorted(u[1, 2])
    assert {(ax.collections[0].norm.vmin, ax.collections[0].norm.vmax) for ax in given.flat} == {
        (u.min(), u.max())
    }


def test_the_layout_of_a_grid_follows_its_geometry():
    grid = nx.grid_2d_graph(9, 9)
    assert np.corrcoef(pdist(plots.node_positions(grid)), pdist(list(grid)))[0, 1] > 0.99


def test_the_layout_parts_the_leaves_of_a_star():
    assert pdist(plots.node_positions(nx.star_graph(80))).min() > 0.05


def test_a_large_graph_without_coordinates_is_not_laid_out_but_still_gets_curves():
    graph, u = nx.path_graph(3000), np.full(3000, 1 / 3000)
    with pytest.raises(FracpipeError, match="no coordinates"):
        plots.plot_on_graph(graph, u)
    (from_a_node,) = plots.diffusion_figure(graph, u, u0=point(3000), alpha=0.5, t=1).axes
    (from_everywhere,) = plots.diffusion_figure(graph, u, u0=u, alpha=0.5, t=1).axes
    assert from_a_node.get_xlabel() == "hops from the source"
    assert "heaviest" in from_everywhere.get_xlabel()


@pytest.mark.parametrize(
    "graph", [nx.empty_graph(1), nx.path_graph(2), nx.empty_graph(5), nx.complete_graph(4)], ids=str
)
@pytest.mark.parametrize("start", [0, -1, 1])
def test_degenerate_graphs_and_vectors_are_drawn_without_warnings(graph, start):
    u = start * point(len(graph))
    figure = plots.diffusion_figure(graph, u, u0=u, alpha=1, t=0)
    render(figure)
    assert len(figure.axes) == 3


def test_a_title_that_looks_like_a_formula_stays_text():
    title = r"$\nonsense{$ <b>"
    figure = plots.diffusion_figure(nx.path_graph(3), point(3), u0=point(3), alpha=1, t=0, title=title)
    render(figure)
    assert figure.get_suptitle() == title


def test_of_many_times_the_first_and_last_are_drawn():
    u = np.full((20, 3), 1 / 3)
    figure = plots.diffusion_figure(nx.path_graph(3), u, u0=point(3), alpha=1, t=np.arange(1, 21))
    assert [ax.get_title() for ax in figure.axes[:4]] == [f"α = 1, t = {t}" for t in (1, 7, 14, 20)]


def test_an_array_of_the_wrong_shape_is_refused_with_the_right_one(ax):
    with pytest.raises(FracpipeError, match=r"\(3, 2\), but \(alpha, t\) is \(2, 3\)"):
        plots.plot_distance_from_limit(np.ones((3, 2)), alpha=[0.5, 1], t=[1, 2, 3], ax=ax)


def test_return_probability_is_drawn_in_order_of_time_within_two_standard_errors(ax):
    plots.plot_return_probability([0.2, 0.4], alpha=0.5, t=[10, 1], standard_error=[0.01, 0.02], ax=ax)
    assert ax.lines[0].get_xydata().tolist() == [[1, 0.4], [10, 0.2]]
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx((0.18, 0.44))


def test_the_legend_stands_clear_of_the_curves_and_inside_the_figure(ax):
    plots.plot_distance_from_limit([[1, 0.1], [1, 0.5]], alpha=[0.5, 1], t=[1, 10], ax=ax)
    ax.figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    assert ax.bbox.x1 <= legend.x0 < legend.x1 <= ax.figure.bbox.x1
