import itertools

import numpy as np
import pytest
from matplotlib import rc_context
from matplotlib.figure import Figure

from fracpipe import plots
from fracpipe.experiment import DESINGULARIZATIONS
from fracpipe.plots.palette import method_style
from fracpipe.plots.style import power_of_ten
from fracpipe.solver.arguments import METHODS


def curve(method="eds-cauchy", desingularization="implicit"):
    return plots.Curve(
        method=method,
        desingularization=desingularization,
        error=np.array([1e-1, 1e-4, 1e-9]),
        seconds=np.array([0.1, 0.3, 0.4]),
        mass_drift=np.array([-1e-3, 0, 1e-8]),
    )


def test_every_method_has_a_colour_of_its_own():
    assert len({method_style(method)["color"] for method in METHODS}) == len(METHODS)


def test_a_users_methods_get_colours_and_markers_that_no_other_has():
    names = [*METHODS, *(f"mine {number}" for number in range(7))]
    lines = plots.plot_convergence(list(map(curve, names)), ax=Figure().subplots()).lines
    assert (
        len({line.get_color() for line in lines}) == len({line.get_marker() for line in lines}) == len(names)
    )


def test_more_methods_than_colours_still_differ():
    names = [f"mine {number}" for number in range(20)]
    assert len({tuple(method_style(name, names).values()) for name in names}) == len(names)


@pytest.mark.parametrize("inches", [7, 3.4])
@pytest.mark.parametrize("methods", [1, 6, 13])
def test_at_a_journals_width_all_text_of_a_cases_figure_is_on_the_page_and_apart(methods, inches):
    names = [*METHODS, *(f"a long name of method {number}" for number in range(7))][:methods]
    curves = [curve(method, name) for method in names for name in DESINGULARIZATIONS]
    with rc_context({"font.size": 8, "figure.figsize": (inches, 4)}):
        figure = plots.convergence_figure(curves, rate=0.5, narrow=inches < 7)
        figure.draw_without_rendering()
    titles = [ax.title for ax in figure.axes[2:]]
    boxes = [artist.get_window_extent() for artist in (*titles, *figure.legends)]
    boxes += [ax.xaxis.label.get_window_extent() for ax in figure.axes]
    assert figure.get_figwidth() == pytest.approx(inches)
    assert all(figure.bbox.padded(1).contains(*corner) for box in boxes for corner in box.corners())
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_one_desingularization_is_not_compared_with_itself_and_a_figure_has_no_heading():
    figure = plots.convergence_figure([curve(method) for method in METHODS])
    assert [ax.get_xlabel() for ax in figure.axes] == ["steps", "seconds"]
    assert not figure.texts


def test_names_that_differ_only_at_their_ends_are_shown_whole():
    names = [f"zolotarev-4-with-a-long-name[spacing={spacing}]" for spacing in (10, 20)]
    figure = plots.convergence_figure([curve(name, kind) for name in names for kind in ("none", "implicit")])
    for texts in (figure.legends[0].get_texts(), [ax.title for ax in figure.axes[2:]]):
        assert [text.get_text().replace("\n", "") for text in texts[:2]] == names


def test_a_method_keeps_its_colour_whatever_is_drawn_with_it():
    alone = plots.plot_convergence([curve()], ax=Figure().subplots())
    others = [curve("polynomial"), *(curve(desingularization=name) for name in DESINGULARIZATIONS)]
    together = plots.plot_mass_drift(others, ax=Figure().subplots())
    assert {line.get_color() for line in together.lines[1:]} == {alone.lines[0].get_color()}


@pytest.mark.parametrize(("against", "x"), [("steps", [1, 2, 3]), ("seconds", [0.1, 0.3, 0.4])])
def test_error_is_drawn_against_steps_counted_from_one_or_against_seconds(against, x):
    ax = plots.plot_convergence([curve()], against=against, ax=Figure().subplots())
    assert list(ax.lines[0].get_xdata()) == x
    assert (ax.get_xlabel(), ax.get_yscale()) == (against, "log")


def test_the_predicted_line_falls_by_the_rate_at_each_step():
    ax = plots.plot_convergence([curve()], rate=0.5, tolerance=1e-8, ax=Figure().subplots())
    assert list(ax.lines[1].get_ydata()) == [1, 0.5, 0.25]
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert legend == ["eds-cauchy", "implicit", "predicted EDS rate", "tolerance"]


def test_mass_that_is_lost_or_exactly_kept_stays_on_the_logarithmic_axis():
    ax = plots.plot_mass_drift([curve()], ax=Figure().subplots())
    assert list(ax.lines[0].get_ydata()) == [1e-3, 1e-17, 1e-8]


def test_a_cases_figure_shows_every_run_and_varies_one_thing_in_each_panel():
    curves = [curve(method, name) for method in METHODS for name in DESINGULARIZATIONS]
    for number, run in enumerate(curves, start=1):
        run.error[0] = number
    runs = {run.error[0]: (run.method, run.desingularization) for run in curves}
    *panels, drift = plots.convergence_figure(curves).axes
    by_steps, by_seconds, *by_method = ({runs[line.get_ydata()[0]] for line in ax.lines} for ax in panels)
    assert by_steps == by_seconds == {(method, "implicit") for method in METHODS}
    assert by_method == [{(method, name) for name in DESINGULARIZATIONS} for method in METHODS]
    assert len({line.get_color() for line in drift.lines}) == len(DESINGULARIZATIONS)


@pytest.mark.parametrize(("value", "text"), [(1e-10, "10⁻¹⁰"), (0.02, "2×10⁻²"), (100, "100"), (1e4, "10⁴")])
def test_ticks_read_as_powers_of_ten(value, text):
    assert power_of_ten(value) == text
