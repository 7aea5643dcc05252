"""An option is stated once, in its function's signature. Python, the commands and a study all follow it."""

import inspect
import pickle
import subprocess
import sys

import numpy as np
import pydantic
import pytest
import typer

import fracpipe
from fracpipe.cli.app import app
from fracpipe.options import options_of
from fracpipe.study.config.quantities import Arguments

COMMANDS = typer.main.get_command(app).commands
QUANTITIES = [name for name in vars(fracpipe.Solver) if name.replace("_", "-") in COMMANDS]
PAIR = [[0, 1], [3, 0]]


@pytest.mark.parametrize("name", QUANTITIES)
def test_a_command_has_each_option_of_its_function_with_the_same_default(name):
    function = getattr(fracpipe, name)
    flags = {flag.name: flag for flag in COMMANDS[name.replace("_", "-")].params}
    assert options_of(function)
    for option in options_of(function):
        default = inspect.signature(function).parameters[option].default
        if default is inspect.Parameter.empty:
            assert flags[option].required
        else:
            assert flags[option].default == default


@pytest.mark.parametrize(("damping", "allowed"), [(0, True), (0.999, True), (1, False), (-0.1, False)])
def test_python_and_a_study_have_the_same_limits(damping, allowed):
    if allowed:
        assert fracpipe.pagerank(PAIR, damping=damping).u.sum() == pytest.approx(1)
        assert Arguments(damping=damping).damping == damping
        return
    with pytest.raises(fracpipe.FracpipeError, match="damping must be at least 0 and below 1"):
        fracpipe.pagerank(PAIR, damping=damping)
    with pytest.raises(pydantic.ValidationError):
        Arguments(damping=damping)


@pytest.mark.parametrize("tol", [0, -1, np.nan, np.inf, 10**400, None, "small", [1e-3, 1e-4]])
def test_what_is_no_tolerance_is_refused_by_name(tol):
    with pytest.raises(fracpipe.FracpipeError, match="tol"):
        fracpipe.diffuse(PAIR, [1, 0], alpha=1, t=1, tol=tol)


def test_a_solver_has_its_own_laplacian_unless_a_call_names_another():
    solver = pickle.loads(pickle.dumps(fracpipe.Solver(PAIR, laplacian="random-walk")))
    # On two nodes, the mass that has left is a / (a + b) (1 - exp(-(a + b) t)) for the rates a and b.
    walk = (1 - np.exp(-2)) / 2
    assert solver.diffuse([1, 0], alpha=1, t=1).u[1] == pytest.approx(walk)
    plain = solver.diffuse([1, 0], alpha=1, t=1, laplacian="combinatorial")
    assert plain.u[1] == pytest.approx((1 - np.exp(-4)) / 4)
    assert fracpipe.diffuse(solver, [1, 0], alpha=1, t=1).u[1] == pytest.approx(walk)


def test_the_commands_and_a_study_read_the_signatures_without_numpy():
    program = (
        "import sys, fracpipe.cli.app, fracpipe.study.config.quantities; sys.exit('numpy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
