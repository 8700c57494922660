"""A small network's held-out average precision on ijcnn1, through npag.torch and through LibAUC.

    pip install torch && pip install --no-deps libauc==2.0.1
    python -m benchmarks.ranking

Every contestant gets the same batches, nine settings that are chosen on a validation set, and five fresh
seeds.
"""

import itertools
from collections.abc import Callable

import numpy as np
import torch
from libauc.losses import APLoss
from libauc.optimizers import SOAP
from sklearn.metrics import average_precision_score

from benchmarks.measuring import real_data
from npag.data import DataOptions, load_labelled
from npag.torch import Mean

STEPS, POSITIVES, NEGATIVES = 3000, 32, 96
STEP_SIZES, RATES = (0.003, 0.01, 0.03), (0.1, 0.5, 0.9)
# From the scores of a batch, whose positives come first, and those positives' numbers.
Loss = Callable[[torch.Tensor, torch.Tensor], torch.Tensor]
LABELS = (torch.arange(POSITIVES + NEGATIVES) < POSITIVES).float()


def through_npag(
    net: torch.nn.Module, count: int, lr: float, rate: float
) -> tuple[Loss, torch.optim.Optimizer]:
    """As LibAUC does, it leaves the over-sampled positives unweighted."""
    means = Mean(rate, blocks=count)

    def loss(scores: torch.Tensor, index: torch.Tensor) -> torch.Tensor:
        hinge = (1 - scores[:POSITIVES, None] + scores).relu() ** 2
        both = means(torch.stack([hinge * LABELS, hinge], dim=-1), index)
        return -(both[:, 0] / both[:, 1]).mean()

    return loss, torch.optim.Adam(net.parameters(), lr, weight_decay=1e-5)


def through_libauc(
    net: torch.nn.Module, count: int, lr: float, rate: float
) -> tuple[Loss, torch.optim.Optimizer]:
    loss = APLoss(count, gamma=rate)
    return lambda scores, index: loss(scores, LABELS, index), SOAP(net.parameters(), lr, verbose=False)


def train(
    make: Callable[..., tuple], X: torch.Tensor, y: np.ndarray, seed: int, *setting: float
) -> torch.nn.Module:
    torch.manual_seed(seed)
    layers = torch.nn.Linear(X.shape[1], 64), torch.nn.ReLU(), torch.nn.Linear(64, 1)
    net, rng = (
        torch.nn.Sequential(*layers, torch.nn.Sigmoid(), torch.nn.Flatten(0)),
        np.random.default_rng(seed),
    )
    positives, negatives = X[y], X[~y]
    loss, optimizer = make(net, len(positives), *setting)
    for step in range(STEPS):
        index = torch.tensor(rng.choice(len(positives), POSITIVES, replace=False))
        optimizer.zero_grad()
        loss(
            net(torch.cat([positives[index], negatives[rng.integers(len(negatives), size=NEGATIVES)]])), index
        ).backward()
        optimizer.step()
        if step == 3 * STEPS // 4:
            optimizer.param_groups[0]["lr"] /= 10
    return net


def main() -> None:
    folder = real_data()
    assert folder, "Set NPAG_TEST_DATA to the folder of real data sets."
    torch.set_num_threads(1)
    data = load_labelled(None, DataOptions(path=folder / "libsvm/ijcnn1.tr.bz2", normalize=False))
    X, y = data.values.toarray(), data.labels > 0
    X = torch.tensor((X - X.mean(axis=0)) / X.std(axis=0), dtype=torch.float32)
    fit, check, test = np.split(np.random.default_rng(0).permutation(len(y)), [21_000, 28_000])

    def score(net: torch.nn.Module, rows: np.ndarray) -> float:
        return average_precision_score(y[rows], net[:3](X[rows]).detach())  # the sigmoid would make ties

    for make in (through_npag, through_libauc):
        grid = itertools.product(STEP_SIZES, RATES)
        best = max(grid, key=lambda setting: score(train(make, X[fit], y[fit], 0, *setting), check))
        scores = [score(train(make, X[fit], y[fit], seed, *best), test) for seed in range(1, 21)]
        for some in (scores[:5], scores):
            error = np.std(some, ddof=1) / np.sqrt(len(some))
            print(
                f"{make.__name__} at {best}, {len(some)} seeds: {np.mean(some):.4f} +- {error:.4f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
