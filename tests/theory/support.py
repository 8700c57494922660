"""Small problems whose constants are known exactly, and are attained."""

import numpy as np

import npag
from tests.core.toys import repeat


def mean_signs(rng, size, count):
    """The means of `count` batches of random signs, which is all that these levels need of a batch."""
    return 2 * rng.binomial(size, 0.5, count) / size - 1


def tight(rows=None, smoothness=2.0, deviation=1.0):
    """Component gradients 50 + s L x + deviation n, for random signs s and n.

    F is linear and steep, so every step has its full length, and every inequality of the one-level
    analysis is an equality.
    """

    def gradient(x, signs):
        s, n = signs.mean(axis=0)
        return 50 + s * smoothness * x + deviation * n

    if rows is None:
        source = {"sample": lambda rng, size: mean_signs(rng, size, (1, 2))}
    else:
        source = {"data": np.resize([[1.0, 0.0], [-1.0, 0.0]], (rows, 2))}
    constants = npag.Constants(smoothness=smoothness, jacobian_deviation=deviation)
    level = npag.Level(lambda x, signs: 50 * x[0], gradient, constants=constants, **source)
    return npag.Problem(
        [level], [0.0], smoothness=smoothness, closed_form=lambda x: (50 * x[0], np.array([50.0]))
    )


def sines(depth, noise=0.5, stated_noise=None, x0=0.3):
    """`depth` levels (1 + noise s) sin(y) + noise n, for random signs s and n. Their mean is sin."""
    stated = noise if stated_noise is None else stated_noise
    level = npag.Level(
        lambda y, signs: (1 + noise * signs[0]) * np.sin(y) + noise * signs[1],
        lambda y, signs: (1 + noise * signs[0]) * np.cos(y),
        sample=lambda rng, size: mean_signs(rng, size, 2),
        constants=npag.Constants(1 + noise, 1 + noise, stated * 2**0.5, stated),
    )

    def closed_form(x):
        value, slope = x[0], 1.0
        for _ in range(depth):
            value, slope = np.sin(value), slope * np.cos(value)
        return value, np.array([slope])

    return npag.Problem([level] * depth, [x0], smoothness=1.0, closed_form=closed_form)


def errors(problem, repeats, **settings):
    """|v_t - F'(x_t)|^2 / eps_t^2, with a row for each repeat and a column for each step."""
    results = repeat(problem, repeats, tol=0, track_error=True, record_every=1, **settings)
    return np.array([(r.history.estimator_error / r.history.precision_squared)[1:] for r in results])
