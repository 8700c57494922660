import copy
import subprocess
import sys

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import npag
from npag.torch import LogMeanExp, Mean
from tests import surface
from tests.core import toys
from tests.test_docs import run_page

R = toys.some_returns(80, 4)
both = pytest.mark.parametrize("kind", [Mean, LogMeanExp])


def values(*shape, seed=0):
    return torch.randn(shape, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)


def test_nothing_else_imports_torch_and_its_names_are_recorded():
    script = "import sys, npag, npag.lab.cli, npag.sklearn; sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
    assert set(surface.exported([".torch"])) == surface.recorded(of_torch=True)


def test_the_guide_runs(tmp_path, monkeypatch):
    run_page("docs/pytorch.md", tmp_path, monkeypatch)


def test_from_torch_gives_the_iterates_of_the_numpy_levels():
    toy = toys.network(1)
    inner = npag.Level.from_torch(lambda x, r: torch.stack([r @ x, (r @ x) ** 2]), data=torch.tensor(R))
    middle = npag.Level.from_torch(lambda x, y: y[0] * torch.tanh(x).repeat(3) + y[1], reads_x=True)
    top = npag.Level.from_torch(lambda y: (y - 1) @ (y - 1))
    ours = npag.Problem([inner, middle, top], np.full(4, 0.1), toy.problem.regularizer)
    levels = [
        npag.Level(
            lambda x, b: [np.mean(b @ x), np.mean((b @ x) ** 2)],
            lambda x, b: [b.mean(axis=0), 2 * (b @ x) @ b / len(b)],
            data=R,
        ),
        npag.Level(
            lambda x, y: y[0] * np.tile(np.tanh(x), 3) + y[1],
            lambda x, y: (
                np.tile(np.diag(y[0] / np.cosh(x) ** 2), (3, 1)),
                np.column_stack([np.tile(np.tanh(x), 3), np.ones(12)]),
            ),
            reads_x=True,
        ),
        npag.Level(lambda y: (y - 1) @ (y - 1), lambda y: 2 * (y - 1)),
    ]
    plain = npag.Problem(levels, ours.x0, ours.regularizer)
    paths = [toys.path(each, 20, "nested_spider", eta=0.01, C=1.0)[0] for each in (ours, plain)]
    assert_allclose(*paths, atol=1e-12)
    assert_allclose(ours.gradient(ours.x0), plain.gradient(ours.x0))


def test_nested_spider_trains_a_module_and_leaves_it_alone():
    torch.manual_seed(0)
    net = torch.nn.Sequential(
        torch.nn.Linear(4, 6), torch.nn.Tanh(), torch.nn.Dropout(), torch.nn.Linear(6, 1)
    )
    net[0].bias.requires_grad_(False)
    X, before = torch.tensor(R, dtype=torch.float32), copy.deepcopy(net.state_dict())
    y = torch.sin(X[:, 0])
    inner = npag.Level.from_torch(
        lambda model, row: torch.exp((model(row[0])[0] - row[1]) ** 2 / 4), module=net, data=(X, y)
    )
    problem = npag.Problem([inner, npag.Level.from_torch(lambda u: 4 * torch.log(u))], net)
    npag.check_derivatives(problem)
    result = npag.minimize(problem, "nested_spider", passes=100)
    assert result.fun < 0.3 * problem.objective(net) and "0.bias" not in result.x
    assert net.training and all(torch.equal(before[name], each) for name, each in net.state_dict().items())
    net.load_state_dict(result.x, strict=False)
    assert 4 * torch.exp((net.eval()(X)[:, 0] - y) ** 2 / 4).mean().log().item() == pytest.approx(
        result.fun, rel=1e-4
    )


def test_under_sgd_a_mean_is_scgd_at_any_depth():
    x, means = torch.full((4,), 0.1, dtype=torch.float64, requires_grad=True), [Mean(0.3), Mean(0.6)]
    optimizer, plain, u, w = torch.optim.SGD([x], 0.05), np.full(4, 0.1), None, None
    for first, second in R.reshape(5, 2, 8, 4):
        loss = means[1]((torch.tensor(second) @ x - means[0](torch.tensor(first) @ x)) ** 2).sqrt()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        u = np.mean(first @ plain) if u is None else 0.7 * u + 0.3 * np.mean(first @ plain)
        errors = second @ plain - u
        w = np.mean(errors**2) if w is None else 0.4 * w + 0.6 * np.mean(errors**2)
        plain = plain - 0.05 * errors @ (second - first.mean(axis=0)) / 8 / np.sqrt(w)
        assert loss.item() == pytest.approx(np.sqrt(w))
        assert_allclose(x.detach(), plain)


@pytest.mark.parametrize("index", [None, [4, 1, 4, 0, 4, 1]])
def test_log_mean_exp_is_the_logarithm_of_a_mean_and_does_not_overflow(index):
    logs, shifted, plain = (kind(0.2, index and 5) for kind in (LogMeanExp, LogMeanExp, Mean))
    for seed in range(4):
        s = values(6, 3, 2, seed=seed).requires_grad_()
        found = [logs(s, index), shifted(s + 1e5, index) - 1e5, plain(s.exp(), index).log()]
        slopes = [torch.autograd.grad((each**2).sum(), s)[0] for each in found]
        assert_allclose(torch.stack(found[:2]).detach(), [found[2].detach()] * 2, atol=1e-9)
        assert_allclose(torch.stack(slopes[:2]), [slopes[2]] * 2, atol=1e-9)


def test_repeated_indices_are_one_batch_and_other_blocks_stay():
    mean = Mean(0.5, blocks=4)
    assert mean(torch.tensor([1.0, 3.0, 10.0]), torch.tensor([2, 2, 0])).tolist() == [2, 2, 10]
    s = torch.tensor([[4.0, 6.0], [6.0, 8.0], [1.0, 1.0]], requires_grad=True)
    found = mean(s, [2, 2, 3])
    found.sum().backward()
    assert found.tolist() == [4, 4, 1] and mean.estimate.tolist() == [10, 0, 4, 1]
    assert_allclose(s.grad, 0.5)


@both
def test_state_survives_saving_and_is_left_alone_in_eval(kind):
    module, index = kind(0.1, blocks=3), [0, 2]
    module(values(2, 5, 4), index)
    saved, fresh = copy.deepcopy(module.state_dict()), kind(0.1, blocks=3)
    own = module.eval()(values(2, 5, 4, seed=1), index)
    assert torch.equal(own, kind(1.0, blocks=3)(values(2, 5, 4, seed=1), index))
    assert all(torch.equal(saved[name], each) for name, each in module.state_dict().items())
    fresh.load_state_dict(saved)
    assert torch.equal(*(each.train()(values(2, 5, 4, seed=2), [2, 1]) for each in (module, fresh)))
    assert not list(module.parameters()) and module.float().estimate.dtype == torch.float32
    with pytest.raises(RuntimeError, match="size mismatch"):
        kind(0.1, blocks=4).load_state_dict(saved)


@both
def test_an_overflow_shows_and_is_not_remembered(kind):
    module = kind(0.5)
    module(torch.ones(3))
    assert not module(torch.tensor([1.0, torch.nan])).isfinite()
    assert module(torch.ones(3)).item() == pytest.approx(1)


def test_masked_samples_give_finite_gradients():
    module, s = LogMeanExp(0.5, blocks=2), torch.zeros(2, 2, requires_grad=True)
    module(s, [0, 1])
    found = module(s + torch.tensor([[0, -torch.inf], [-torch.inf, -torch.inf]]), [0, 1])
    found.sum().backward()
    assert_allclose(found.detach().exp(), [0.75, 0.5], rtol=1e-6)
    assert_allclose(s.grad, [[2 / 3, 0], [0, 0]], rtol=1e-6)


def test_a_first_batch_that_is_all_masked_counts_as_a_mean_of_zero():
    module = LogMeanExp(0.5)
    assert module(torch.full((2,), -torch.inf)).item() == -np.inf
    assert module(torch.zeros(2)).item() == pytest.approx(np.log(0.5))


def test_the_running_mean_removes_the_bias_of_a_small_batch():
    rng = np.random.default_rng(0)
    y = torch.tensor(np.where(rng.random(400) < 0.1, 2.0, 0.0))

    def objective(x):
        return torch.logsumexp((x - y) ** 2, 0).item() - np.log(400)

    def fitted(rate):
        x, mean, printed = torch.zeros((), requires_grad=True), LogMeanExp(rate), []
        optimizer = torch.optim.SGD([x], 0.005)
        for rows in rng.integers(400, size=(2000, 4)):
            optimizer.zero_grad()
            printed.append(mean((x - y[rows]) ** 2))
            printed[-1].backward()
            optimizer.step()
        return objective(x), torch.stack(printed[1000:]).mean().item()

    best, (biased, _), (ours, printed) = (
        min(map(objective, np.linspace(0, 1, 500))),
        fitted(1.0),
        fitted(0.02),
    )
    assert ours - best < 0.2 * (biased - best) and printed == pytest.approx(ours, rel=0.05)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Mean(0), "above 0"),
        (lambda: Mean(0.1, 3)(torch.ones(2)), "index of blocks"),
        (lambda: Mean(0.1)(torch.ones(2), [0, 1]), "index of blocks"),
        (lambda: Mean(0.1, 3)(torch.ones(2), [0, -1]), "runs from -1 to 0"),
        (lambda: Mean(0.1, 3)(torch.ones(2), [0]), "each row"),
        (lambda: Mean(0.1)(torch.ones(0)), "empty"),
        (lambda: [m(torch.ones(2, k)) for m in [Mean(0.1)] for k in (2, 3)], "a module of its own"),
        (lambda: npag.Problem([npag.Level.from_torch(abs, module=torch.nn.Linear(1, 1))], [0, 0]), "as x0"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(npag.InputError, match=message):
        make()
