"""The paper's figures and rates, as the `paper` block of a file in conf/experiment describes them."""

from npag.lab.experiments.figures import run_figure
from npag.lab.experiments.rates import run_rates
from npag.lab.experiments.session import Session
from npag.lab.sweeps.campaign import Campaign


def run_experiment(campaign: Campaign) -> None:
    session = Session(campaign)
    (run_rates if "rates" in session.paper else run_figure)(session)
