"""The multi-period problem, and the split of a mandate into its terms on positions and on trades.

Stage s lasts n_s periods. With w_0 the holdings and a_s = w_s − benchmark, a plan minimises

    Σ_s n_s (λ/2 a_sᵀ Σ a_s − μ_sᵀ a_s + holding costs(w_s)) + Σ_s trading costs(w_s − w_{s−1})

divided by Σ n_s. A term on trades depends on its weights only through their difference from the holdings h.
So it judges a later trade unchanged, at the weights h + w_s − w_{s−1}.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vbport.errors import OptionError
from vbport.mandates.cost_terms import HoldingCost, TradingCost
from vbport.mandates.custom_terms import CustomPenalty
from vbport.mandates.limits import TurnoverLimit
from vbport.mandates.mandate import Mandate
from vbport.mandates.soft_limits import SoftLimit
from vbport.mandates.terms import Limit, Term
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import Risk
from vbport.solvers.quadratic.solve import quadratic_objective


class PlanEstimate(NamedTuple):
    """A backend's plan (stages × assets), before rounding, with its certificate."""

    weights: Floats
    gap: float  # how far its objective may be above the minimum
    n_iter: int
    state: object = None  # from which the backend can solve a similar problem


class PlanProblem:
    """The problem of a plan of two or more stages.

    `mandate` is that of the first stage, whose trading costs are spread over its periods. `means` is
    stages × assets. `later_terms` are terms on trades from which the first trade is exempt.

    Attributes
    ----------
    shares : each stage's share of all the periods
    stage_mandates : for each stage, the terms on its weights; for the first, those on its trade too
    trade_mandates : for each later stage, the terms on its trade, with costs per period of the whole plan
    rewards : stages × assets: μ_s − the return on cash + λΣ benchmark
    """

    def __init__(
        self,
        mandate: Mandate,
        stages: Sequence[int],
        means: Floats,
        risk: Risk,
        aversion: float,
        later_terms: Sequence[Term] = (),
    ) -> None:
        self.mandate = mandate
        self.means = means
        self.risk = risk
        self.aversion = aversion
        self.shares = np.array(stages) / sum(stages)
        self.rewards = means - mandate.cash_return + aversion * risk.times(mandate.benchmark)

        later = mandate._replace(forced_turnover=0.0, forced_cost=0.0)
        positions = later.with_terms(term for term in mandate.terms.all if not _is_on_trades(term))
        self.stage_mandates = [mandate] + [positions] * (len(stages) - 1)
        # A backtest may have widened the limits on today's trade. Later trades keep those that were stated.
        stated = mandate.terms if mandate.stated_terms is None else mandate.stated_terms
        on_trades = [term for term in stated.all if _is_on_trades(term)]
        present = {getattr(term, "limit", term).option for term in on_trades}
        on_trades += [term for term in later_terms if getattr(term, "limit", term).option not in present]
        self.trade_mandates = [
            later._replace(cash_return=0.0).with_terms(
                _for_later_trade(term, self.shares[0], share) for term in on_trades
            )
            for share in self.shares[1:]
        ]

    def objective(self, plan: Floats) -> float:
        """Return what the plan (stages × assets) minimises, per period."""
        total = 0.0
        for share, mandate, weights, mean in zip(
            self.shares, self.stage_mandates, plan, self.means, strict=True
        ):
            total += share * quadratic_objective(mandate, weights, mean, self.risk, self.aversion)
        for mandate, trade in zip(self.trade_mandates, np.diff(plan, axis=0), strict=True):
            total += mandate.net_cost(mandate.holdings + trade)
        return float(total)

    @property
    def unit(self) -> float:
        """The size of the objective's gradient, by which solvers divide it."""
        slope = np.abs(self.rewards).max() + self.mandate.cost.max()
        curvature = self.aversion * self.risk.diagonal().max() / self.mandate.size
        return float(self.shares.max() * (slope + curvature)) or 1.0


def _is_on_trades(term: Term) -> bool:
    if isinstance(term, SoftLimit):
        return term.limit.limits_trades
    return isinstance(term, TradingCost) or (isinstance(term, Limit) and term.limits_trades)


def _for_later_trade(term: Term, first_share: float, share: float) -> Term:
    """Return a term on trades as it applies to a later stage, which has this `share` of the periods."""
    if isinstance(term, TradingCost):
        return term.scaled(first_share)
    if isinstance(term, SoftLimit):
        limit = _for_later_trade(term.limit, first_share, share)
        return term.replace(limit=limit, rate=share * term.rate)
    if isinstance(term, TurnoverLimit):
        return term.replace(forced_turnover=0.0)
    return term


def check_plannable(mandate: Mandate) -> None:
    """Refuse a term that is not convex, or not a function of one stage's weights or trade alone."""
    remedy = "Leave it out, or give `horizon` in place of `stages`."
    for term in mandate.terms.all:
        name = term.option or type(term).__name__
        if not isinstance(term, Limit | TradingCost | HoldingCost | SoftLimit | CustomPenalty):
            raise OptionError(f"`{name}` cannot be planned over several `stages`. {remedy}")
        if not term.is_convex:
            raise OptionError(f"`{name}` is not convex, and a plan of several `stages` must be. {remedy}")
