"""`Projection`: simulated wealth over the years, and the answers that follow from it."""

import os
from collections.abc import Iterable, Sequence
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vbport.errors import OptionError
from vbport.numerics.arrays import Floats
from vbport.report.projection_text import (
    LOWER_BY,
    PERCENTILES,
    SAFE_CHANCE,
    ProjectionBasis,
    ProjectionSummary,
    describe_projection,
)
from vbport.report.saving import PicturePath, save_if_path_given
from vbport.risk.wealth_paths import (
    MONTHS,
    PortfolioReturns,
    SavingsPlan,
    simulate_wealth,
    sustainable_withdrawals,
)
from vbport.support.files import check_writable
from vbport.support.options import check_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Projection:
    """The result of `project`: wealth over the years on many paths, in today's money.

    `print(projection)` gives the main answers in sentences.

    Attributes
    ----------
    wealth : a DataFrame of years, from 0, × paths
    success : the share of paths that never ran out
    assumptions : the yearly figures behind it, for each stage of a glide path
    """

    def __init__(
        self,
        plan: SavingsPlan,
        returns: PortfolioReturns,
        basis: ProjectionBasis,
        notes: Sequence[str] = (),
    ) -> None:
        self._plan = plan
        self._returns = returns
        self._basis = basis
        self._notes = list(notes)
        with np.errstate(over="ignore", invalid="ignore"):
            wealth, self._survival = simulate_wealth(plan, returns)
        if not np.isfinite(wealth[-1]).all():
            raise OptionError(
                f"wealth overflows within {plan.years} years. Check the scale of the returns and "
                "`periods_per_year`, or give fewer `years`."
            )
        years = pd.RangeIndex(plan.years + 1, name="year")
        self.wealth = pd.DataFrame(wealth, years, pd.RangeIndex(plan.paths, name="path"), copy=False)
        self.success = float(self._survival[-1])

    def __repr__(self) -> str:
        plan = self._plan
        return f"<Projection of {plan.years} years on {plan.paths:,} paths, with success {self.success:.1%}>"

    def __str__(self) -> str:
        return "\n".join(describe_projection(summary_of(self)))

    @property
    def assumptions(self) -> pd.DataFrame:
        """Each stage's expected_return, its uncertainty, the volatility and the median growth, a year.

        They are before inflation and fees. A stage is labelled by its first year.
        """
        returns = self._returns
        periods = returns.periods_per_year
        log_variances = returns.log_variances()
        means = returns.yearly_means()
        columns = {
            "expected_return": means,
            "uncertainty": periods * np.sqrt(np.maximum(returns.mean_covariance.diagonal(), 0.0)),
            "volatility": (1 + means) * np.sqrt(np.expm1(log_variances)),
            "growth": (1 + means) * np.exp(-log_variances / 2) - 1,
        }
        return pd.DataFrame(columns, self._basis.weights.index)

    def quantiles(self, probabilities: float | Iterable[float] = (0.05, 0.5, 0.95)) -> pd.DataFrame:
        """Return these quantiles of wealth at the end of each year, as years × probabilities."""
        listed: Any = [probabilities] if isinstance(probabilities, Real | str) else probabilities
        levels = [check_number("probabilities", level, at_least=0, at_most=1) for level in listed]
        return pd.DataFrame(np.quantile(self.wealth.to_numpy(), levels, axis=1).T, self.wealth.index, levels)

    def safe_withdrawal(self, chance: float = SAFE_CHANCE) -> float:
        """Return the largest steady withdrawal a year, in today's money, that lasts with this chance.

        It takes the place of the negative flows, from the first of them on, or from now if there is none.
        """
        chance = check_number("chance", chance, above=0, below=1)
        return float(np.quantile(self._sustainable_withdrawals, 1 - chance))

    @cached_property
    def _sustainable_withdrawals(self) -> Floats:
        return sustainable_withdrawals(self._plan, self._returns)

    def table(self) -> pd.DataFrame:
        """Return each year's flow, five percentiles of wealth at its end, and the success so far."""
        table = self.quantiles(PERCENTILES.values()).set_axis(list(PERCENTILES), axis=1)
        table.insert(0, "flow", np.append(0.0, self._plan.flows.reshape(-1, MONTHS).sum(axis=1)))
        return table.assign(success=self._survival)

    def plot(self, path: PicturePath = None) -> "Figure":
        """Draw the fan chart of wealth. With `path`, also save the picture."""
        from vbport.report.projection_plot import plot_fan

        return save_if_path_given(plot_fan(summary_of(self)), path)

    def report(self, path: str | os.PathLike[str], *, title: str = "Projection of wealth") -> Path:
        """Write one self-contained HTML page, whole or not at all, and return its path.

        It has the answers, the fan chart, the table by year, and the answers if returns are two points lower.
        """
        from vbport.report.projection_page import write_projection_page

        target = check_writable(path)
        lower = Projection(self._plan, self._returns.lowered(LOWER_BY), self._basis)
        write_projection_page(target, title, summary_of(self), summary_of(lower), self._notes)
        return target


def summary_of(projection: Projection) -> ProjectionSummary:
    """Return the figures that the sentences, the page and the command show."""
    plan = projection._plan
    return ProjectionSummary(
        table=projection.table(),
        assumptions=projection.assumptions,
        basis=projection._basis,
        capital=plan.capital,
        has_deposits=bool((plan.flows > 0).any()),
        has_withdrawals=bool((plan.flows < 0).any()),
        first_withdrawal=plan.first_withdrawal / MONTHS,
        safe_withdrawal=projection.safe_withdrawal(),
        inflation=plan.inflation,
        fee=plan.fee,
        paths=plan.paths,
    )
