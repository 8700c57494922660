"""Commands that plan their own runs, from the `paper` or `suite` block of a file in conf/experiment."""

from npag.lab.experiments.figures import run_figure
from npag.lab.experiments.rates import run_rates
from npag.lab.experiments.session import Session
from npag.lab.experiments.suite import run_suite
from npag.lab.sweeps.campaign import Campaign


def run_experiment(campaign: Campaign) -> None:
    if "suite" in campaign.config:
        run_suite(campaign)
    else:
        session = Session(campaign)
        (run_rates if "rates" in session.paper else run_figure)(session)
