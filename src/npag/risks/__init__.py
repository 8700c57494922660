"""Risk measures. Each makes one number of the rows' losses, whatever those are."""

from npag.risks.base import Risk
from npag.risks.cvar import CVaR
from npag.risks.entropic import Entropic, log_mean_exp
from npag.risks.evar import EVaR
from npag.risks.gini import Gini
from npag.risks.own_losses import Loss
from npag.risks.semideviation import Semideviation
from npag.risks.spectral import ExponentialSpectrum, Extremile, Spectral
from npag.risks.variance import Variance

__all__ = [
    "CVaR",
    "EVaR",
    "Entropic",
    "ExponentialSpectrum",
    "Extremile",
    "Gini",
    "Loss",
    "Risk",
    "Semideviation",
    "Spectral",
    "Variance",
    "log_mean_exp",
]
