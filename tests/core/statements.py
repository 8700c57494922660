"""Each method in plain NumPy, as its source states it. They are generators of iterates.

They share only the random stream with npag: levels draw in order, a value's batch before its Jacobian's,
and a batch as large as its level is the whole level.
"""

import itertools
import math

import numpy as np


class Draws:
    def __init__(self, seed):
        self.rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0, 0)))
        self.lengths = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0, 1)))

    def __call__(self, level, size):
        return (
            np.arange(level.size) if size >= level.size else (self.rng.random(size) * level.size).astype(int)
        )


def root(n, power=1 / 2):
    return math.ceil(n**power - 1e-9)


def chain(z):
    v = np.ones(1)
    for jacobian in reversed(z):
        v = jacobian.T @ v
    return v


def normalised(toy, x, v, eta, epsilon):
    tentative = toy.prox(x - eta * v, eta)
    length = np.linalg.norm(tentative - x)
    return x + (min(eta * epsilon / length, 1) if length else 1) * (tentative - x)


def proximal(toy, eta):
    return lambda x, v, k, s: toy.prox(x - eta * v, eta)


def npag_step(toy, eta, C):
    return lambda x, v, k, s: normalised(toy, x, v, eta, C / math.sqrt(k))


def algorithm_2(toy, draw, eta, epsilon, tau, B, b):
    (level,), x, previous = toy.levels, toy.problem.x0, None
    for t in itertools.count():
        if t % tau == 0:
            v = level.J(x, draw(level, B))[0]
        else:
            batch = draw(level, b)
            v = v + level.J(x, batch)[0] - level.J(previous, batch)[0]
        previous, x = x, normalised(toy, x, v, eta, epsilon)
        yield x


def algorithm_3(toy, draw, step, stages=None, shared=True, svrg=False):
    """`stages` yields (tau, small batches, large batches). With `svrg`, differences are from the restart."""
    levels, m, x = toy.levels, len(toy.levels), toy.problem.x0
    sizes = [level.size for level in levels]
    stages = stages or itertools.repeat((root(max(sizes)), [root(n) for n in sizes], sizes))
    old_y = old_z = None
    for k, (tau, small, large) in enumerate(stages, 1):
        for s in range(tau):
            y, z = [x], []
            for i, level in enumerate(levels):
                size = small[i] if s else large[i]
                S = draw(level, size)
                B = S if shared or i == m - 1 else draw(level, size)
                if i < m - 1:
                    y.append(level.f(y[i], S) + (old_y[i + 1] - level.f(old_y[i], S) if s else 0))
                z.append(level.J(y[i], B) + (old_z[i] - level.J(old_y[i], B) if s else 0))
            if s == 0 or not svrg:
                old_y, old_z = y, z
            x = step(x, chain(z), k, s)
            yield x


def svrg(toy, draw, step):
    sizes = [level.size for level in toy.levels]
    stage = root(max(sizes), 1 / 3), [root(n, 2 / 3) for n in sizes], sizes
    return algorithm_3(toy, draw, step, itertools.repeat(stage), svrg=True)


def lsvrg(toy, draw, eta):
    """On a plain chain. tests/risks has the statement for a risk."""
    sizes = [level.size for level in toy.levels]
    return algorithm_3(
        toy, draw, proximal(toy, eta), itertools.repeat((max(sizes), [1] * len(sizes), sizes)), svrg=True
    )


def page(toy, draw, step):
    sizes = [level.size for level in toy.levels]
    B, b = max(sizes), root(max(sizes))
    stages = (
        (draw.lengths.geometric(b / (B + b)), [root(n) for n in sizes], sizes) for _ in itertools.count()
    )
    return algorithm_3(toy, draw, step, stages)


def civr_adp(toy, draw, eta):
    def stages():
        for k in itertools.count(1):
            S = [math.ceil(min(10 * k + 1, math.sqrt(level.size))) for level in toy.levels]
            yield max(S), S, [size**2 for size in S]

    return algorithm_3(toy, draw, proximal(toy, eta), stages())


def saga(toy, draw, step):
    """The tables hold whole values and Jacobians, and their means are taken afresh each time."""
    levels, x, tables = toy.levels, toy.problem.x0, {}
    tau = root(max(level.size for level in levels), 1 / 3)

    def estimate(key, h, point, batch):
        new = np.array([h(point, np.array([j])) for j in batch])
        table = tables.setdefault(key, new.copy())
        value = table.mean(axis=0) + (new - table[batch]).mean(axis=0)
        table[batch] = new
        return value

    for t in itertools.count():
        y, z = x, []
        for i, level in enumerate(levels):
            batch = draw(level, root(level.size, 2 / 3) if t else level.size)
            z.append(estimate((i, "J"), level.J, y, batch))
            y = estimate((i, "f"), level.f, y, batch) if i < len(levels) - 1 else None
        x = step(x, chain(z), t // tau + 1, t % tau)
        yield x


def prox_sarah(toy, draw, L, variable):
    (level,), x = toy.levels, toy.problem.x0
    M = n = level.size
    if variable:
        eta, gamma = 1 / (0.99 * L), np.zeros(M + 1)
        w, gamma[M] = (1 + 2 * eta**2) * (n - 1) / (n - 1), 0.99
        for t in range(M - 1, -1, -1):
            gamma[t] = 1 / (L * (eta + w * L * gamma[t + 1 :].sum()))
    else:
        r = math.sqrt((1 + 8 / 2.02**2) * M)
        eta, gamma = 2 * r / (2.02 * r + 1), np.full(M + 1, min(1, 1 / (L * r)))
    while True:
        v, previous = level.J(x, np.arange(n))[0], x
        for t in range(M + 1):
            if t:
                j = draw(level, 1)
                v = v + level.J(x, j)[0] - level.J(previous, j)[0]
            previous, x = x, (1 - gamma[t]) * x + gamma[t] * toy.prox(x - eta * v, eta)
            yield x


def vrsc_pg(toy, draw, eta):
    (g, f), x = toy.levels, toy.problem.x0
    while True:
        snapshot, everything = x, np.arange(g.size)
        Y, Z = g.f(x, everything), g.J(x, everything)
        v = V = Z.T @ f.J(Y, np.arange(f.size))[0]
        for t in range(root(max(g.size, f.size), 1 / 3)):
            if t:
                A, B, outer = (draw(level, root(level.size, 2 / 3)) for level in (g, g, f))
                y, z = Y + g.f(x, A) - g.f(snapshot, A), Z + g.J(x, B) - g.J(snapshot, B)
                v = z.T @ f.J(y, outer)[0] - Z.T @ f.J(Y, outer)[0] + V
            x = toy.prox(x - eta * v, eta)
            yield x


def scgd(toy, draw, eta):
    (g, f), x, y = toy.levels, toy.problem.x0, 0
    for k in itertools.count(1):
        B, a, b = draw(g, root(g.size)), eta * k ** (-3 / 4), k ** (-1 / 2)
        y = (1 - b) * y + b * g.f(x, B)
        x = toy.prox(x - a * g.J(x, B).T @ f.J(y, draw(f, root(f.size)))[0], a)
        yield x


def asc_pg(toy, draw, eta):
    (g, f), x = toy.levels, toy.problem.x0
    y = g.f(x, draw(g, root(g.size)))
    for k in itertools.count(1):
        a, b = eta * k ** (-5 / 9), k ** (-4 / 9)
        inner = g.J(x, draw(g, root(g.size)))
        old, x = x, toy.prox(x - a * inner.T @ f.J(y, draw(f, root(f.size)))[0], a)
        y = (1 - b) * y + b * g.f(old + (x - old) / b, draw(g, root(g.size)))
        yield x


def t_scgd(toy, draw, eta, accelerated):
    levels, m, x = toy.levels, len(toy.levels), toy.problem.x0
    old = None
    for k in itertools.count(1):
        y, z = [x], []
        for i, level in enumerate(levels, 1):
            B = draw(level, root(level.size))
            if i < m and k == 1:
                y.append(level.f(y[-1], B))
            elif i < m and accelerated:
                b = (k - 1) ** (-(m - i + 3) / (m + 7))
                y.append((1 - b) * old[i] + b * level.f(old[i - 1] + (y[-1] - old[i - 1]) / b, B))
            elif i < m:
                b = k ** -(1 - 2.0 ** -(m - i))
                y.append((1 - b) * old[i] + b * level.f(y[-1], B))
            z.append(level.J(y[i - 1], draw(level, root(level.size)) if accelerated and i < m else B))
        a = eta * k ** -((m + 3) / (m + 7) if accelerated else 1 - 2.0**-m)
        old, x = y, toy.prox(x - a * chain(z), a)
        yield x


def nasa(toy, draw, eta):
    (g, f), x = toy.levels, toy.problem.x0
    B = draw(g, root(g.size))
    y = g.f(x, B)
    v = g.J(x, B).T @ f.J(y, draw(f, root(f.size)))[0]
    for k in itertools.count(1):
        t = k**-0.6
        x = x + t * (toy.prox(x - eta * v, eta) - x)
        yield x
        B = draw(g, root(g.size))
        v = (1 - t) * v + t * g.J(x, B).T @ f.J(y, draw(f, root(f.size)))[0]
        y = (1 - t) * y + t * g.f(x, B)


def smvr(toy, draw, eta):
    levels, x = toy.levels, toy.problem.x0
    old_y = old_z = None
    for k in itertools.count(1):
        y, z, kept = [x], [], 1 - k ** (-2 / 3)
        for i, level in enumerate(levels):
            B = draw(level, root(level.size) if k > 1 else level.size)
            z.append(level.J(y[i], B) + (kept * (old_z[i] - level.J(old_y[i], B)) if k > 1 else 0))
            if i < len(levels) - 1:
                y.append(level.f(y[i], B) + (kept * (old_y[i + 1] - level.f(old_y[i], B)) if k > 1 else 0))
        old_y, old_z, a = y, z, eta * k ** (-1 / 3)
        x = toy.prox(x - a * chain(z), a)
        yield x


def scsc(toy, draw, eta):
    levels, x, old = toy.levels, toy.problem.x0, None
    for k in itertools.count(1):
        y, z, b = [x], [], k**-0.5
        for i, level in enumerate(levels):
            if i < len(levels) - 1:
                B = draw(level, root(level.size) if old else level.size)
                y.append(level.f(y[i], B) + ((1 - b) * (old[i + 1] - level.f(old[i], B)) if old else 0))
            z.append(level.J(y[i], draw(level, root(level.size))))
        old, x = y, toy.prox(x - eta * b * chain(z), eta * b)
        yield x
