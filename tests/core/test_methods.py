"""Iterates against plain NumPy statements on the same draws, and methods that collapse into others."""

import itertools

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import npag
from npag import registry
from npag.estimators import Spider
from npag.kernels import classes, parts
from npag.solvers.prox_sarah import constant_steps, variable_steps
from tests.core import statements as plain
from tests.core import toys
from tests.coupled.statements import COUPLED

ETA, C, SEED = 0.2, 0.15, 3


def normalised(statement):
    return lambda toy, draw: statement(toy, draw, plain.npag_step(toy, ETA, C))


def unnormalised(statement):
    return lambda toy, draw: statement(toy, draw, plain.proximal(toy, ETA))


def with_eta(statement, *rest):
    return lambda toy, draw: statement(toy, draw, ETA, *rest)


TOYS = {
    "classification": toys.classification,
    "portfolio": toys.portfolio,
    "nested_risk": toys.nested_risk,
    "nested_risk2": lambda: toys.nested_risk(2),
    **{f"network{depth}": lambda depth=depth: toys.network(depth) for depth in (1, 2, 3, 4)},
}

# method: its statement, a problem on which it runs compiled, and others
METHODS = {
    "nested_spider": (normalised(plain.algorithm_3), "portfolio classification nested_risk network4"),
    "prox_spider": (normalised(plain.algorithm_3), "classification network1"),
    "prox_svrg": (normalised(plain.svrg), "portfolio network3"),
    "prox_saga": (normalised(plain.saga), "portfolio network3"),
    "prox_sarah_cstp": (
        lambda toy, draw: plain.prox_sarah(toy, draw, 1 / ETA, False),
        "classification network1",
    ),
    "prox_sarah_vstp": (
        lambda toy, draw: plain.prox_sarah(toy, draw, 1 / ETA, True),
        "classification network1",
    ),
    "spider_boost": (unnormalised(plain.algorithm_3), "classification"),
    "civr": (unnormalised(plain.algorithm_3), "portfolio network2"),
    "civr_adp": (with_eta(plain.civr_adp), "portfolio network2"),
    "c_saga": (unnormalised(plain.saga), "portfolio network2"),
    "vrsc_pg": (with_eta(plain.vrsc_pg), "portfolio nested_risk2 network2"),
    "scgd": (with_eta(plain.scgd), "portfolio network2"),
    "asc_pg": (with_eta(plain.asc_pg), "portfolio network2"),
    "t_scgd": (with_eta(plain.t_scgd, False), "portfolio network4"),
    "nasa": (with_eta(plain.nasa), "portfolio network2"),
    "lsvrg": (with_eta(plain.lsvrg), "classification network2"),
    "scsc": (with_eta(plain.scsc), "network2 network3"),
    "smvr": (with_eta(plain.smvr), "portfolio network3"),
}
# These cases are compiled whole. The others run the same source in Python.
COVERING_SET = {
    ("nested_spider", "nested_risk"),
    ("nested_spider", "portfolio"),
    ("prox_sarah_cstp", "classification"),
    ("vrsc_pg", "nested_risk2"),
    *((method, "portfolio") for method in ("c_saga", "scgd", "asc_pg", "nasa", "smvr")),
}


def assert_same_path(toy, expected, steps=60, method=None, **settings):
    ours, _ = toys.path(toy.problem, steps, method, seed=SEED, **settings)
    assert np.linalg.norm(ours[-1] - toy.problem.x0) > 0.01
    assert_allclose(ours, list(itertools.islice(expected, steps)), rtol=0, atol=1e-11)


def test_every_preset_has_a_statement():
    ours = {
        name
        for name in registry.names("method")
        if registry.lookup("method", name).__module__ == "npag.methods"
    }
    assert ours - {"auto"} == {*METHODS, *COUPLED}


@pytest.mark.parametrize(
    ("method", "name"), [(m, name) for m, (_, names) in METHODS.items() for name in names.split()]
)
def test_iterates_equal_the_statement(method, name, request):
    if (method, name) not in COVERING_SET:
        request.getfixturevalue("uncompiled")
    toy = TOYS[name]()
    settings = (
        {"eta": ETA, "C": C} if registry.lookup("method", method)().solver.uses_schedule else {"eta": ETA}
    )
    expected = METHODS[method][0](toy, plain.Draws(SEED))
    assert_same_path(toy, expected, 250 if "sarah" in method else 60, method, **settings)
    run = toys.unstarted_run(toy.problem, method=method)
    assert run.is_compiled == (not name.startswith("network"))


@pytest.mark.usefixtures("uncompiled")
def test_the_covering_set_has_every_tracker_and_step_rule():
    covered = set()
    for method, name in COVERING_SET:
        assert name in METHODS[method][1].split()
        run = toys.unstarted_run(TOYS[name]().problem, method=method)
        covered |= parts._classes(parts._shape((run.estimator, run.rule)))
    ours = filter(classes.is_ours, classes._methods)
    assert {cls for cls in ours if hasattr(cls, "update") or hasattr(cls, "advance")} - covered == set()


def test_algorithm_2_with_a_sampled_restart():
    toy = toys.classification()
    expected = plain.algorithm_2(toy, plain.Draws(SEED), ETA, C, tau=7, B=100, b=5)
    estimator = Spider(batch_size=5, stage_length=7, restart_batch_size=100)
    assert_same_path(toy, expected, estimator=estimator, schedule="constant", eta=ETA, C=C)


def test_algorithm_3_as_printed_with_two_batches_and_sizes_for_each_level():
    toy, small, large = toys.network(3), [3, 60, 5], [30, 20, 500]
    step = plain.npag_step(toy, ETA, C)
    expected = plain.algorithm_3(
        toy, plain.Draws(SEED), step, itertools.repeat((9, small, large)), shared=False
    )
    estimator = Spider(small, 9, large, shared_batch=False)
    assert_same_path(toy, expected, estimator=estimator, eta=ETA, C=C)


@pytest.mark.parametrize("name", ["portfolio", "network3"])
def test_page(name):
    toy = TOYS[name]()
    assert_same_path(toy, normalised(plain.page)(toy, plain.Draws(SEED)), estimator="page", eta=ETA, C=C)


def test_accelerated_t_scgd_is_asc_pg_at_depth():
    toy = toys.network(4)
    assert_same_path(toy, plain.t_scgd(toy, plain.Draws(SEED), ETA, True), method="asc_pg", eta=ETA)


@pytest.mark.usefixtures("uncompiled")
def test_saga_keeps_the_value_from_below_in_its_table():
    """The compiled table holds two numbers a row; the Python level's holds whole values and Jacobians."""
    R, c, k = toys.some_returns(), 0.5, 3.0

    def share(x, p, rows):
        return c / (1 + np.exp(-k * (-rows @ x - p[0])))

    first = npag.Level(lambda x, rows: -np.mean(rows @ x), lambda x, rows: -rows.mean(axis=0), data=R)
    excess = npag.Level(
        lambda x, p, rows: p[0] + c * np.mean(np.logaddexp(0, k * (-rows @ x - p[0]))) / k,
        lambda x, p, rows: (-share(x, p, rows) @ rows / len(rows), 1 - share(x, p, rows).mean()),
        data=R,
        reads_x=True,
    )
    built_in = npag.problems.nested_risk(R, 3)
    mine = npag.Problem([first, excess, excess], built_in.x0, built_in.regularizer)
    paths = [toys.path(problem, 25, "prox_saga", eta=ETA, C=C)[0] for problem in (built_in, mine)]
    assert_allclose(*paths, rtol=0, atol=1e-12)


def test_nested_spider_with_a_huge_c_is_civr():
    problem = toys.portfolio().problem
    civr = toys.path(problem, 50, "civr", eta=ETA)[0]
    assert_allclose(toys.path(problem, 50, "nested_spider", eta=ETA, C=1e30)[0], civr, rtol=0, atol=1e-14)
    assert np.abs(toys.path(problem, 50, "nested_spider", eta=ETA, C=0.01)[0] - civr).max() > 0.01


def test_nested_spider_at_one_level_is_prox_spider():
    toy = toys.classification()
    expected = plain.algorithm_2(toy, plain.Draws(SEED), ETA, C, tau=16, B=230, b=16)
    assert_same_path(toy, expected, method="nested_spider", schedule="constant", eta=ETA, C=C)


def test_prox_spider_with_no_regulariser_is_spider_sfo():
    toy, draw, epsilon = toys.classification(l1=0.0), plain.Draws(SEED), 0.08

    def spider_sfo():
        (level,), x, previous = toy.levels, toy.problem.x0, None
        for t in itertools.count():
            if t % 16 == 0:
                v = level.J(x, draw(level, 230))[0]
            else:
                batch = draw(level, 16)
                v = v + level.J(x, batch)[0] - level.J(previous, batch)[0]
            previous, x = x, x - min(ETA * epsilon / np.linalg.norm(v), ETA) * v
            yield x

    assert_same_path(toy, spider_sfo(), 150, "prox_spider", schedule="constant", eta=ETA, C=epsilon)


@pytest.mark.parametrize("empty_columns", [0, 20])
def test_dense_and_sparse_rows_give_the_same_iterates(empty_columns):
    X, y = toys.some_examples()
    X = np.hstack([np.zeros((len(X), empty_columns)), X])
    problems = [npag.problems.classification(data, y) for data in (X, scipy.sparse.csr_array(X))]
    assert [problem.levels[0].rows.is_sparse for problem in problems] == [False, True]
    dense, sparse = (toys.path(problem, 60, "prox_spider")[0] for problem in problems)
    assert_allclose(dense, sparse, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("n", "L", "expected"),
    [
        (12691, 1, (0.98757679, 0.00515897, 1.01010101, 0.00359908, 0.24873747)),
        (20242, 0.01, (0.98810083, 0.40849242, 101.010101, 0.00347880, 0.32998922)),
    ],
)
def test_prox_sarah_has_the_steps_of_its_authors_code(n, L, expected):
    (eta, gamma), (variable_eta, gammas) = constant_steps(L, n), variable_steps(L, n, n, 1)
    assert_allclose((eta, gamma[0], variable_eta, gammas[0], gammas[n - 1]), expected, rtol=2e-6)
