"""`fracpipe.torch`. These tests need PyTorch, which `make test-torch` installs."""

import doctest
import gc
import itertools
import math
import tracemalloc

import numpy as np
import pytest

import fracpipe
from fracpipe.linalg.work import Meter
from tests import exact
from tests.test_docs import ROOT

torch = pytest.importorskip("torch")
from fracpipe.torch import diffuse  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::fracpipe.FracpipeWarning")

# A cycle with a repeated edge and a loop, which leaks into two sinks; and a pair that stands apart.
EDGES = torch.tensor([[2, 0, 1, 0, 1, 1, 2, 5, 6], [0, 1, 2, 1, 1, 3, 4, 6, 5]])
PAIR = torch.tensor([[0], [1]])


def inputs(edges=9, dtype=torch.float64):
    rng = np.random.default_rng(0)
    values = rng.uniform(0.5, 2, edges), rng.standard_normal((7, 2)), 0.6, [1.3]
    return [torch.tensor(value, dtype=dtype, requires_grad=True) for value in values]


def layer(weight, x, alpha, t, **options):
    return diffuse(EDGES, weight, x, alpha=alpha, t=t, **options)


def grid(side):
    edges = exact.grid(side, side).tocoo()
    return torch.tensor(np.array(edges.coords)), torch.ones(edges.nnz, dtype=torch.float64)


def test_the_examples_of_the_docstring_and_the_manual_run():
    assert doctest.testmod(fracpipe.torch) == (0, 6)
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    names = {}
    exec(page.split("```py\n")[1].split("```")[0], names)
    assert names["strength"].grad.abs().min() > 0
    assert names["order"].grad != 0


@pytest.mark.parametrize(("laplacian", "backward"), [("combinatorial", False), ("random-walk", True)])
def test_it_passes_gradcheck(laplacian, backward):
    assert torch.autograd.gradcheck(
        lambda *given: layer(*given, laplacian=laplacian, backward=backward), inputs()
    )


def test_it_passes_gradcheck_where_a_step_makes_an_undirected_graph_directed():
    edges, weight = grid(2)
    x = torch.arange(4.0, dtype=torch.float64) ** 2
    assert torch.autograd.gradcheck(lambda w: diffuse(edges, w, x, alpha=0.4, t=1), weight.requires_grad_())


def test_the_symmetric_laplacian_passes_gradcheck_with_tied_weights():
    both_ways = torch.cat([EDGES, EDGES.flip(0)], dim=1)

    def tied(weight, x, alpha, t):
        return diffuse(both_ways, weight.repeat(2), x, alpha=alpha, t=t, laplacian="symmetric")

    assert torch.autograd.gradcheck(tied, inputs(), fast_mode=True)


@pytest.mark.parametrize("t", [0.0, 1.3, 500.0])
def test_at_alpha_one_it_agrees_with_matrix_exp_for_weights_of_zero_too(t):
    weight, x, _, _ = inputs()
    weight.data[[5, 7]] = 0
    t = torch.tensor(t, dtype=torch.float64, requires_grad=True)
    adjacency = torch.zeros(7, 7, dtype=torch.float64).index_put(tuple(EDGES), weight, accumulate=True)
    dense = torch.linalg.matrix_exp(-t * (torch.diag(adjacency.sum(1)) - adjacency).T) @ x
    ours = layer(weight, x, 1, t)
    torch.testing.assert_close(ours, dense, rtol=0, atol=1e-9)
    found, wanted = (torch.autograd.grad(u.sin().sum(), [weight, x, t]) for u in (ours, dense))
    torch.testing.assert_close(found, wanted, rtol=1e-8, atol=1e-8)


def test_mass_flows_from_the_first_row_to_the_second():
    u = diffuse(PAIR, None, torch.tensor([1.0, 0.0]), alpha=0.5, t=2)
    assert u.tolist() == pytest.approx([math.exp(-2), 1 - math.exp(-2)])


def test_any_subset_of_the_inputs_gets_the_same_gradients():
    given = inputs()
    wanted = torch.autograd.grad(layer(*given).square().sum(), given)
    for subset in itertools.product([False, True], repeat=4):
        leaves = [value.detach().requires_grad_(asked) for value, asked in zip(given, subset, strict=True)]
        u = layer(*leaves)
        assert u.requires_grad == any(subset)
        if any(subset):
            u.square().sum().backward()
        for leaf, asked, gradient in zip(leaves, subset, wanted, strict=True):
            torch.testing.assert_close(leaf.grad, gradient if asked else None, rtol=1e-7, atol=1e-8)


def test_single_precision_stays_single_and_agrees_with_double():
    found = []
    for dtype in (torch.float32, torch.float64):
        given = inputs(dtype=dtype)
        u = layer(*given)
        found.append([u, *torch.autograd.grad(u.square().sum(), given)])
    assert {tensor.dtype for tensor in found[0]} == {torch.float32}
    torch.testing.assert_close(*found, check_dtype=False, rtol=1e-5, atol=1e-5)


def test_tensors_are_not_made_on_the_default_device():
    given = inputs()
    with torch.device("meta"):
        u = layer(None, *given[1:])
        u.square().sum().backward()
    assert u.isfinite().all()
    assert given[2].grad.isfinite()


def test_a_second_derivative_is_refused_even_where_the_loss_is_linear():
    weight, x, alpha, t = inputs()
    u = layer(weight, x, alpha, t)
    (first,) = torch.autograd.grad(u[0].sum(), weight, create_graph=True)
    with pytest.raises(fracpipe.FracpipeError, match="no second derivative"):
        (first.square().sum() + weight.sum()).backward()


def test_a_change_in_place_never_meets_a_stale_set_up():
    edges, weight, x = PAIR.clone(), torch.ones(1), torch.tensor([1.0, 0.0])
    for value in (1, 4, 9):
        weight.data.fill_(value)  # PyTorch's own count of versions does not see this.
        assert diffuse(edges, weight, x, alpha=0.5, t=1)[0] == pytest.approx(math.exp(-(value**0.5)))
    edges.copy_(PAIR.flip(0))
    assert diffuse(edges, weight, x, alpha=0.5, t=1)[0] == pytest.approx(1)


def test_the_set_up_is_kept_while_only_x_alpha_and_t_change():
    edges, weight = grid(40)
    torch.manual_seed(0)
    work = []
    for step in range(6):
        alpha = torch.tensor(0.5 + 0.01 * step, requires_grad=True)
        x = torch.randn(1600, 8, dtype=torch.float64)
        with Meter().running() as meter:
            diffuse(edges.clone(), weight.clone(), x, alpha=alpha, t=1 + step / 10).square().sum().backward()
        work.append(meter.work)
    first, *later = work
    assert first.orderings == 1
    assert not any(step.orderings for step in later)
    # Another alpha may ask for a further pole, which is then kept too.
    assert sum(step.factorizations for step in later) < first.factorizations / 2


def test_a_training_loop_holds_no_more_memory_as_it_goes_on():
    edges, weight = grid(30)
    weight.requires_grad_()
    x = torch.linspace(0, 1, 900, dtype=torch.float64)
    held = []
    gc.disable()  # A set-up must go at once, since its arrays are too few to wake the collector.
    tracemalloc.start()
    try:
        for _ in range(8):
            diffuse(edges, weight, x, alpha=0.5, t=1).square().sum().backward()
            weight.data *= 1.001
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
        gc.enable()
    assert held[-1] < 1.3 * held[1]


def test_a_weight_that_relu_has_cut_off_does_not_spoil_the_training():
    raw = torch.tensor([-1.0], requires_grad=True)
    u = diffuse(PAIR, raw.relu(), torch.tensor([1.0, 0.0]), alpha=0.5, t=1)
    with pytest.warns(fracpipe.FracpipeWarning, match="from 0 to 1 is infinite"):
        u[0].backward()
    assert raw.grad == 0


def test_an_overflow_in_the_loss_is_passed_on():
    given = inputs()
    (layer(*given) * math.inf).sum().backward()
    assert all(value.grad.isnan().all() for value in given)


def test_a_graph_without_edges_moves_nothing():
    weight, x, alpha, t = inputs(edges=0)
    u = diffuse(torch.empty((2, 0), dtype=torch.long), weight, x, alpha=alpha, t=t)
    u.sum().backward()
    torch.testing.assert_close([u, x.grad, alpha.grad], [x, torch.ones_like(x), 0 * alpha])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"edge_weight": torch.tensor([-1.0, 2.0])}, r"edge_weight\[0\], from 0 to 1, is -1"),
        ({"edge_weight": torch.tensor([1.0, math.nan])}, r"edge_weight\[1\]"),
        ({"edge_weight": torch.ones(2, 1)}, r"shape \(2,\)"),
        ({"edge_index": torch.tensor([[0, 0], [1, 2]])}, "the node 2, but x has only 2 rows"),
        ({"edge_index": torch.tensor([[0, -1], [1, 0]])}, "the node -1"),
        ({"edge_index": torch.zeros(2, 2)}, "integer type"),
        ({"edge_index": torch.zeros((3, 2), dtype=torch.long)}, r"\(2, edges\)"),
        ({"x": torch.tensor([1, 0])}, "floating type"),
        ({"x": [1.0, 0.0]}, "it is a list"),
        ({"x": torch.ones(2, 2, 2)}, "a row for each node"),
        ({"x": torch.tensor([1, math.inf])}, r"x\[1\] is inf"),
        ({"alpha": torch.tensor(1.01)}, "at most 1"),
        ({"alpha": torch.tensor([0.5, 0.6])}, "one number"),
        ({"t": torch.tensor(-1.0)}, "at least 0"),
        ({"tol": 0}, "tol"),
        ({"laplacian": "symmetric"}, "undirected"),
    ],
)
def test_bad_input_is_refused_with_its_cause(changes, message):
    given = {
        "edge_index": PAIR.repeat(1, 2),
        "edge_weight": torch.ones(2),
        "x": torch.ones(2),
        "alpha": 0.5,
        "t": 1,
    }
    with pytest.raises(fracpipe.FracpipeError, match=message):
        diffuse(**given | changes)
