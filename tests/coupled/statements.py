"""The coupled methods in plain NumPy. They share only the random stream with npag."""

import itertools

import numpy as np

COUPLED = ("bsgd", "sox", "msvr_v1", "msvr_v2", "msvr_v3")


class Plain:
    """`term(x, i, J)` gives block i's values (len(J), k) and Jacobians (len(J), k, d) on its terms J."""

    def __init__(self, sizes, term, f, slope, is_positive=False):
        self.sizes, self.term, self.f, self.slope, self.is_positive = sizes, term, f, slope, is_positive

    def g(self, x, i, J=None):
        return self.term(x, i, np.arange(self.sizes[i]) if J is None else J)[0].mean(axis=0)

    def D(self, x, u, draws):
        return np.mean([self.slope(u[i], i) @ self.term(x, i, J)[1].mean(axis=0) for i, J in draws], axis=0)

    def exact(self, x, u=None):
        G = np.array([self.g(x, i) for i in range(len(self.sizes))])
        return G, self.D(x, G if u is None else u, list(enumerate(map(np.arange, self.sizes))))

    def objective(self, x):
        return np.mean([self.f(self.g(x, i), i) for i in range(len(self.sizes))])


def iterates(plain, method, x, eta, B, b, stage, prox):
    rng, n = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(0, 0))), len(plain.sizes)
    order = list(range(n))

    def terms(i):
        return np.arange(b) if b == plain.sizes[i] else (rng.random(b) * plain.sizes[i]).astype(int)

    def draw():
        for i in range(B if n > B else 0):
            j = i + int(rng.random() * (n - i))
            order[i], order[j] = order[j], order[i]
        return [(i, terms(i)) for i in order[:B]]

    if method != "bsgd":
        u = (
            plain.exact(x)[0]
            if method == "msvr_v3"
            else np.array([plain.g(x, i, terms(i)) for i in range(n)])
        )
        older = u.copy()
    v, last = 0, x
    for k in itertools.count():
        fall = 1 if method == "msvr_v3" else (1 + k / (20 * n / B)) ** -0.5
        a, beta = 0.5 * fall, 0.5 * fall if k else 1
        if method == "msvr_v3" and k % stage == 0:
            snapshot, then, (G, H) = x, u.copy(), plain.exact(x, u)
        draws = draw()
        if method == "bsgd":
            v = plain.D(x, {i: plain.g(x, i, J) for i, J in draws}, draws)
        elif method == "sox":
            for i, J in draws:
                u[i] = (1 - a) * u[i] + a * plain.g(x, i, J)
            v = (1 - beta) * v + beta * plain.D(x, u, draws)
        else:
            d, before = plain.D(x, u, draws), plain.D(last, older, draws)
            if method == "msvr_v1":
                v = (1 - beta) * v + beta * d
            elif method == "msvr_v2":
                v = d + (1 - beta) * (v - before)
            else:
                v = (1 - beta) * (v + d - before) + beta * (H + d - plain.D(snapshot, then, draws))
            older, c = u.copy(), (n - B) / (B * (1 - a)) + 1 - a
            for i, J in draws:
                now = plain.g(x, i, J)
                new = now - plain.g(snapshot, i, J) + G[i] if method == "msvr_v3" else now
                u[i] = (1 - a) * u[i] + a * new + c * (now - plain.g(last, i, J))
                u[i] = np.maximum(u[i], older[i] / 4) if plain.is_positive else u[i]
        last, x = x, prox(x - eta * fall * v, eta * fall)
        yield x


def cox(X, time, event, efron=True):
    order = np.lexsort((event, -time))
    X, time, event = X[order], time[order], event[order]
    rows = np.flatnonzero(event)
    sizes, weights = [int((time >= time[i]).sum()) for i in rows], []
    for i, size in zip(rows, sizes, strict=True):
        tied = event & (time == time[i])
        weights.append((1 - efron * tied * tied[:i].sum() / tied.sum())[:size])

    def term(x, i, J):
        apart = X[J] - X[rows[i]]
        value = weights[i][J] * np.exp(apart @ x)
        return value[:, None], (value[:, None] * apart)[:, None]

    return Plain(
        sizes,
        term,
        lambda g, i: np.log(sizes[i] * g[0]),
        lambda u, i: 1 / np.maximum(u, weights[i].min() / sizes[i]),
        True,
    )


def p_norm_push(X, y, p):
    positives, negatives = X[y > 0], X[y <= 0]

    def term(x, i, J):
        value = np.exp((apart := negatives[i] - positives[J]) @ x)
        return value[:, None], (value[:, None] * apart)[:, None]

    return Plain(
        [len(positives)] * len(negatives), term, lambda g, i: g[0] ** p, lambda u, i: p * u ** (p - 1), True
    )


def average_precision(X, y, margin):
    X, count = np.vstack([X[y > 0], X[y <= 0]]), int((y > 0).sum())

    def term(x, i, J):
        excess = np.maximum(margin + (X[J] - X[i]) @ x, 0)[:, None]
        shares = np.column_stack([count > J, np.ones(len(J))])
        return shares * excess**2, (2 * shares * excess)[..., None] * (X[J] - X[i])[:, None]

    def slope(u, i):
        total = max(u[1], margin**2 / len(X))
        return np.array([-1, np.clip(u[0] / total, 0, 1)]) / total

    return Plain([len(X)] * count, term, lambda g, i: -g[0] / g[1], slope, True)
