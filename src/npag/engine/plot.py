"""A result's own picture."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter


def plot_history(
    history: pd.DataFrame, label: str, figure: Figure | None, *, has_gap: bool, estimated: bool
) -> Figure:
    if figure is None:
        figure = plt.figure(figsize=(9, 3.4), layout="constrained")
    left, right = figure.axes[:2] if figure.axes else figure.subplots(1, 2)
    note = " (estimate)" if estimated else ""
    panels = [(left, "grad_mapping_norm", "gradient mapping norm", True)]
    panels.append(
        (right, "objective", "objective", False)
        if not has_gap
        else (right, "objective_gap", "objective gap", True)
    )
    label = label.replace("$", r"\$")
    for axes, column, title, logarithmic in panels:
        values = history[column].where(np.isfinite(history[column]))
        if logarithmic and (values > 0).any():
            values = values.where(values > 0)
            axes.set_yscale("log")
        axes.plot(history["samples"], values, label=label, marker="o" if len(history) == 1 else None)
        axes.set(xlabel="samples", ylabel=title + note)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.grid(alpha=0.3)
    left.legend(frameon=False)
    return figure
