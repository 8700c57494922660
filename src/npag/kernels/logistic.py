"""The logistic function and its integral, finite for every finite argument."""

import math

from npag.kernels.jit import inner


@inner
def sigmoid(t: float) -> float:
    decay = math.exp(-abs(t))
    return (1.0 if t >= 0.0 else decay) / (1.0 + decay)


@inner
def softplus(t: float) -> float:
    """log(1 + exp(t))."""
    return (t if t > 0.0 else 0.0) + math.log1p(math.exp(-abs(t)))
