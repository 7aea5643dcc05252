import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib import image, pyplot
from threadpoolctl import threadpool_limits

from tests import problems


def test_the_minnesota_example_agrees_with_an_eigendecomposition_and_draws(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "minnesota.py"))
    pyplot.close("all")
    adjacency = example["roads"].adjacency.toarray()
    with threadpool_limits(1):
        values, vectors = np.linalg.eigh(np.diag(adjacency.sum(axis=1)) - adjacency)
    values[0] = 0
    start = vectors[example["distance"].argmin()]
    for alpha, u, mixed in zip(example["alphas"], example["u"], example["mixed"], strict=True):
        at_10, at_mixed = (vectors @ (np.exp(-t * values**alpha) * start) for t in (10, mixed))
        assert np.abs(u - at_10).sum() < 1e-9
        assert np.abs(at_mixed - 1 / len(u)).sum() == pytest.approx(0.1, rel=1e-3)
    assert capsys.readouterr().out.count("beyond 200 km") == 3
    assert image.imread("minnesota.png").std() > 0.05


def test_the_front_keeps_its_speed_at_alpha_one_and_gains_speed_below(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "front.py"))
    pyplot.close("all")
    speed = {alpha: np.gradient(u.sum(axis=1), example["times"]) for alpha, u in example["u"].items()}
    # On a line, a front tends from below to the least speed of an exponential tail exp(-k x).
    k = np.linspace(0.1, 3, 1000)
    final = ((2 * np.cosh(k) - 1) / k).min()
    assert 0.85 * final < speed[1][50] < speed[1][-1] < final
    assert all(speed[alpha][50] > 4 * speed[alpha][30] for alpha in (0.75, 0.5))
    assert image.imread("front.png").std() > 0.05


def test_a_ladder_of_poles_keeps_up_with_the_equidistributed_ones(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(Path(__file__).parents[1] / "examples" / "poles.py"))
    pyplot.close("all")
    errors = {line.split(":")[0]: float(line.split()[4]) for line in capsys.readouterr().out.splitlines()}
    assert max(errors["ladder"], errors["eds-cauchy"]) < 1e-9 < min(errors["ends"], errors["si-spectral"])
    assert image.imread("poles.png").std() > 0.05


def test_the_road_that_matters_most_has_that_effect_when_it_is_widened(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "roads.py"))
    pyplot.close("all")
    roads, effect = example["roads"], example["effects"][1]
    ends = np.array(effect.coords)[:, effect.data.argmax()]
    u0 = np.eye(1, len(roads), roads.index(example["source"]))[0]
    masses = []
    for factor in (1.001, 1 / 1.001):
        adjacency = roads.adjacency.copy()
        adjacency[ends, ends[::-1]] *= factor
        masses.append(problems.by_taylor_series(adjacency, u0, 100)[roads.index(example["town"])])
    assert np.log(masses[0] / masses[1]) / np.log(1.001**2) == pytest.approx(effect.max(), rel=1e-4)
    assert image.imread("roads.png").std() > 0.05


def test_gradient_descent_recovers_alpha_and_the_weights(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "learning.py"))
    pyplot.close("all")
    assert example["alpha"] == pytest.approx(0.6, abs=0.01)
    assert example["weights"] == pytest.approx([0.1, 0.3, 1, 2], rel=0.1)
    assert image.imread("learning.png").std() > 0.05
