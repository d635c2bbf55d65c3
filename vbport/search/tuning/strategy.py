"""`tune_strategy`: search a strategy's parameters by backtests, and test the best on a holdout period."""

import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from vbport.backtest import BacktestResult, metrics, walk_forward
from vbport.errors import OptionError
from vbport.estimators.baselines import EqualWeight
from vbport.search.spaces.space import SearchSpace
from vbport.search.studies.loop import StudyRunner
from vbport.search.studies.trials import Trial
from vbport.search.tuning.deflated_sharpe import luckiest_sharpe, probabilistic_sharpe
from vbport.search.tuning.folds import FoldedBacktest, FoldSharpes
from vbport.search.tuning.result import TuneResult
from vbport.search.tuning.resuming import check_same_strategy
from vbport.search.tuning.tuner import TuneSearch
from vbport.support.options import RandomState, check_count, suggest


@dataclass(frozen=True, repr=False, eq=False)
class StrategyTuneResult(TuneResult):
    """The result of `tune_strategy`. Its values are mean Sharpe ratios over the folds, all annualised."""

    best_strategy: Any  # not yet fitted
    fold_sharpes: tuple[float, ...]
    tuned_sharpe: float  # over the searched period, so biased upwards by the search
    unseen_sharpe: float  # over the holdout period
    luckiest_sharpe: float  # the expected maximum over as many trials without skill
    deflated_sharpe: float  # the probability that the true ratio is above `luckiest_sharpe`
    unseen_start: Any  # the label of the first unseen row
    backtest: BacktestResult  # both periods, of the tuned strategy and those it is compared with

    _value_label: ClassVar[str] = "mean Sharpe ratio of the folds"

    def summary(self) -> pd.DataFrame:
        """Return strategies × Sharpe ratios: `searched`, `unseen`, and its standard error `unseen_error`."""
        return _sharpe_table(self.backtest, self.backtest.returns.index.get_loc(self.unseen_start))

    def __repr__(self) -> str:
        return (
            f"StrategyTuneResult(best_params={self.best_params}, tuned_sharpe={self.tuned_sharpe:.3f}, "
            f"unseen_sharpe={self.unseen_sharpe:.3f}, deflated_sharpe={self.deflated_sharpe:.3f})"
        )


class _StrategySearch(TuneSearch):
    """A `TuneSearch` that also stores each trial's Sharpe ratios, overall and by fold."""

    def complete_trials(self) -> list[Trial]:
        return self._store.with_state("complete")

    def _record(self, trial: Trial, value: FoldSharpes) -> Trial:
        return self._complete(trial, value.values, sharpe=value.overall, folds=value.folds.tolist())


def tune_strategy(
    returns: Any,
    strategy: Any,
    space: Mapping[str, Any],
    *,
    folds: int = 4,
    unseen: float = 0.25,
    n_evaluations: int = 100,
    random_state: RandomState = None,
    n_jobs: int = 1,
    progress: bool = False,
    timeout: float | None = None,
    **options: Any,
) -> StrategyTuneResult:
    """Tune a strategy for a high and steady Sharpe ratio after costs, and test it on unseen data.

    Parameters
    ----------
    returns : periods × assets, simple returns as decimals.
    strategy : an estimator, whose options the space names, nested ones such as `constraints__upper` and
        `cost__impact` too; a function of past returns and the parameters that gives weights; or a function of
        the parameters that gives a strategy.
    space : as in `tune`. "window" and "rebalance" go to the backtest, unless the strategy takes them.
    folds : the consecutive periods of equal length that each trial is scored on.
    unseen : the final holdout, which the search never sees: a share of the tested periods, or a count.
    n_evaluations : the backtests to run, or fewer if the space has fewer points.
    timeout : seconds after which a trial's backtest is killed, as in `tune`.
    options : any other option of `tune` (`surrogate`, `risk_aware`, `storage`...) but `direction`,
        and any option of `walk_forward` (`window`, `rebalance`, `cost`...).

    Examples
    --------
    >>> space = {"risk_aversion": (1.0, 30.0, "log")}
    >>> tuned = tune_strategy(returns, VBPortfolio(), space, rebalance=12, n_evaluations=5)
    >>> sharpes = {"in sample": tuned.tuned_sharpe, "holdout": tuned.unseen_sharpe}
    """
    for_search, for_backtest = _split_options(options)
    parsed = SearchSpace(space)
    # A backtest gives the same answer twice, so there is nothing to learn from a repeat.
    n_evaluations = int(min(check_count("n_evaluations", n_evaluations), parsed.n_points))
    run = StudyRunner(n_evaluations, None, n_jobs, timeout, progress)
    folded = FoldedBacktest(returns, strategy, parsed, folds, unseen, for_backtest)
    for_search["fingerprint"] = f"{folded.fingerprint} {for_search.get('fingerprint') or ''}".strip()
    with run:
        black_box = run.with_timeout(folded)
        run.lock_study(for_search.get("storage"), for_search.get("study_name"), "tune")
        search = _StrategySearch(space, n_evaluations=n_evaluations, random_state=random_state, **for_search)
        stored = search.complete_trials()
        if stored:
            check_same_strategy(black_box, stored, search.result().best_trial)
        run.optimize(search, black_box, description="Tuning")
    return _evaluate_best(search.result(), search.complete_trials(), folded)


def _split_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the keywords that go to the search, and those that go to `walk_forward`."""
    of_search = _keyword_only_names(TuneSearch) - {"direction"}
    of_backtest = _keyword_only_names(walk_forward)
    for name in options.keys() - of_search - of_backtest:
        raise OptionError(
            f"`{name}` is not an option of `tune_strategy`.{suggest(name, of_search | of_backtest)} "
            "The strategy's own parameters go in `space`."
        )
    return (
        {name: value for name, value in options.items() if name in of_search},
        {name: value for name, value in options.items() if name in of_backtest},
    )


def _keyword_only_names(function: Any) -> set[str]:
    parameters = inspect.signature(function).parameters.values()
    return {parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY}


def _evaluate_best(result: TuneResult, complete: list[Trial], folded: FoldedBacktest) -> StrategyTuneResult:
    """Backtest the best parameters through to the last row. This is the only use of the holdout period."""
    candidates = folded.candidates
    strategies = {"tuned": candidates.make(result.best_params)}
    if candidates.is_estimator and not candidates.for_backtest:
        strategies["untuned"] = candidates.template
    strategies["equal"] = EqualWeight(check_scale=False)
    # A fit that fails now must not cost the whole search, so it is a warning.
    backtest = folded.run(strategies, result.best_params, None, on_error="hold")

    excess = (backtest.returns["tuned"] - backtest.cash_returns).to_numpy()
    searched, unseen = np.split(excess, [folded.searched])
    tried = [trial.notes["sharpe"] for trial in complete]
    variance = float(np.var(tried, ddof=1)) if len(tried) > 1 else 0.0
    luckiest = luckiest_sharpe(len(tried), variance)
    best = next(trial for trial in complete if trial.number == result.best_trial)
    return StrategyTuneResult(
        **vars(result),
        best_strategy=candidates.make(result.best_params),
        fold_sharpes=tuple(best.notes["folds"]),
        tuned_sharpe=folded.sharpe(searched),
        unseen_sharpe=folded.sharpe(unseen),
        luckiest_sharpe=luckiest,
        deflated_sharpe=probabilistic_sharpe(searched, luckiest / math.sqrt(backtest.periods_per_year)),
        unseen_start=backtest.returns.index[folded.searched],
        backtest=backtest,
    )


def _sharpe_table(backtest: BacktestResult, searched: int) -> pd.DataFrame:
    """Return each strategy's Sharpe ratio over the first `searched` rows and over the rest."""
    excess = backtest.returns.sub(backtest.cash_returns, axis=0)
    periods_per_year = backtest.periods_per_year
    before = metrics.sharpe(excess.iloc[:searched], periods_per_year)
    after = metrics.sharpe(excess.iloc[searched:], periods_per_year)
    # The standard error for independent normal returns.
    error = np.sqrt((periods_per_year + after**2 / 2) / (len(excess) - searched))
    return pd.DataFrame({"searched": before, "unseen": after, "unseen_error": error}).rename_axis("strategy")
