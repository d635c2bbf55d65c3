"""The credible intervals of `vbport allocate --intervals`, and the summary of MCMC diagnostics."""

import math
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from vbport.errors import OptionError
from vbport.estimators.portfolio import MCMCPortfolio, VBPortfolio
from vbport.support.options import check_number


class WeightUncertainty(NamedTuple):
    """The weights' credible intervals of probability `prob`, and the predictive risk at `tail`."""

    weights: pd.Series
    prob: float
    intervals: pd.DataFrame
    risk: pd.Series
    tail: float

    def describe_risk(self) -> str:
        """Return a sentence on the model's value at risk, CVaR and probability of a loss."""
        return (
            f"Under the model alone, next period: {100 * (1 - self.tail):g}% value at risk "
            f"{self.risk['value_at_risk']:.2%}, "
            f"CVaR {self.risk['cvar']:.2%}, chance of a loss {self.risk['prob_loss']:.1%}."
        )

    def plot(self, path: Path) -> None:
        """Save a plot of the intervals."""
        from vbport.report.interval_plot import plot_intervals
        from vbport.report.style import save_figure

        save_figure(plot_intervals(self.intervals, self.weights, self.prob), path)


def check_prob(prob: float | None, intervals: bool) -> float:
    """Return the checked value of --prob, or its default."""
    if prob is not None and not intervals:
        raise OptionError("--prob is the width of the intervals. Add --intervals.")
    return 0.9 if prob is None else check_number("--prob", prob, above=0, at_most=0.999)


def measure_uncertainty(
    fit: VBPortfolio | MCMCPortfolio, prob: float, tail: float, random_state: int
) -> WeightUncertainty:
    """Compute the intervals, from enough draws to put 10 beyond each end, and the predictive risk."""
    draws = max(1000, math.ceil(20 / (1 - prob)))
    intervals = fit.weight_intervals(prob, draws=draws, random_state=random_state)
    risk = fit.predictive_risk(tail, random_state=random_state)
    return WeightUncertainty(fit.weights_, prob, intervals, risk, tail)


def describe_chains(fit: MCMCPortfolio) -> str:
    """Return a sentence on the worst R-hat and effective sample size."""
    return (
        f"R-hat is at most {fit.diagnostics_['r_hat'].max():.3f} and the effective sample size at least "
        f"{fit.diagnostics_['ess'].min():,.0f}; "
        f"the objective rests on about {fit.effective_draws_:,.0f} draws."
    )
