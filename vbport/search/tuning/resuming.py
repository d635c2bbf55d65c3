"""Checking that a stored study is of the same strategy, by running two of its trials again.

The fingerprint cannot tell, since it knows a function only by its name.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from vbport.search.errors import SearchWarning, StorageError
from vbport.search.studies.evaluation import try_call
from vbport.search.studies.trials import Trial
from vbport.search.tuning.folds import FoldSharpes
from vbport.support.warning import warn

_SHARPE_TOLERANCE = 1e-3  # Solvers differ a little between machines.
_REMEDY = "To start afresh, give another `storage` or `study_name`."


def check_same_strategy(backtest: Callable[[Any], FoldSharpes], complete: list[Trial], best: int) -> None:
    """Raise StorageError unless the strategy reproduces the stored trial `best`, and the latest.

    A strategy that does not even reproduce itself is random, and gets a warning instead.
    """
    for trial in complete:
        if trial.number not in (best, complete[-1].number):
            continue
        sharpes, error = try_call(backtest, trial.params)
        if error is None and _agree(sharpes.folds, trial.notes["folds"]):
            continue
        stored = f"trial {trial.number} was stored with a Sharpe ratio of {trial.notes['sharpe']:.3f}"
        if error is not None:
            first_line = error.partition("\n")[0]
            change = f"fails ({first_line})"
        elif _is_repeatable(backtest, trial, sharpes):
            change = f"gives other returns, with {sharpes.overall:.3f}"
        else:
            warn(
                f"{stored}, and the strategy gives another on every run, so the study cannot be checked "
                f"against it. Seed the strategy, and do not resume after changing it. {_REMEDY}",
                SearchWarning,
            )
            return
        raise StorageError(
            f"the study is of a different strategy: {stored}, and now {change}. "
            f"Nothing was changed. {_REMEDY}"
        )


def _is_repeatable(backtest: Callable[[Any], FoldSharpes], trial: Trial, sharpes: FoldSharpes) -> bool:
    """Return whether a second run of the trial gives these Sharpe ratios again."""
    repeated, error = try_call(backtest, trial.params)
    return error is None and _agree(repeated.folds, sharpes.folds)


def _agree(first: Any, second: Any) -> bool:
    return bool(np.allclose(first, second, rtol=_SHARPE_TOLERANCE, atol=_SHARPE_TOLERANCE))
