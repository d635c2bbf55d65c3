"""Printing the result of `vbport tune`."""

import sys
from typing import Any

import pandas as pd

from vbport.cli.output import Format, note, print_csv, print_json, print_table, printable

_BEST_TRIAL_FIELDS = ("best_params", "best_value", "best_score", "best_trial")
_STRATEGY_FIELDS = ("fold_sharpes", "tuned_sharpe", "unseen_sharpe", "luckiest_sharpe", "deflated_sharpe")


def print_result(result: Any, output_format: Format) -> None:
    """Print the result of `tune` or of `tune_strategy`."""
    is_of_strategy = hasattr(result, "unseen_sharpe")
    if output_format is Format.csv:
        note(f"The best trial by score is {result.best_trial}.")
        if is_of_strategy:
            note(_describe_overfitting(result))
        print_csv(result.trials)
    elif output_format is Format.json:
        print_json(_as_json(result, is_of_strategy))
    else:
        _print_best_trial(result)
        if is_of_strategy:
            _print_sharpe_ratios(result)
    sys.stdout.flush()


def _as_json(result: Any, is_of_strategy: bool) -> dict[str, Any]:
    document = {name: getattr(result, name) for name in _BEST_TRIAL_FIELDS}
    if is_of_strategy:
        document |= {name: getattr(result, name) for name in _STRATEGY_FIELDS}
        document["unseen_start"] = _format_date(result.unseen_start)
        document["summary"] = result.summary()
    document["trials"] = result.trials.reset_index().astype(object).to_dict("records")
    return document


def _print_best_trial(result: Any) -> None:
    params = pd.Series(
        {name: _format_param(value) for name, value in result.best_params.items()}, name="best"
    )
    print_table(params.rename_axis("parameter").to_frame())
    print(
        f"\nOf {len(result.trials)} trials, number {result.best_trial} has the best score, "
        f"{result.best_score:.4g}. Its performance is {result.best_value:.4g}."
    )


def _print_sharpe_ratios(result: Any) -> None:
    """Print the Sharpe ratios of the folds, and of each strategy in and out of sample."""
    dates = result.backtest.returns.index
    searched = dates[: dates.get_loc(result.unseen_start)]
    print(f"Sharpe ratios of its folds: {', '.join(f'{sharpe:.2f}' for sharpe in result.fold_sharpes)}.\n")
    headings = {
        "searched": f"searched, {_format_date(searched[0])} to {_format_date(searched[-1])}",
        "unseen": f"unseen, to {_format_date(dates[-1])}",
        "unseen_error": "std. error",
    }
    sharpes = result.summary().rename(columns=headings).rename_axis("Sharpe ratio")
    print_table(sharpes, dict.fromkeys(headings.values(), ".2f"))
    print(f"\n{printable(_describe_overfitting(result))}")


def _describe_overfitting(result: Any) -> str:
    """Return two sentences on the in-sample, holdout and deflated Sharpe ratios."""
    return (
        f"The Sharpe ratio is {result.tuned_sharpe:.2f} where it was tuned, and {result.unseen_sharpe:.2f} "
        "on the unseen holdout period.\n"
        f"Deflated Sharpe ratio: {result.deflated_sharpe:.3f}, the probability of "
        f"a true ratio above the {result.luckiest_sharpe:.2f} that luck alone would find."
    )


def _format_param(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _format_date(label: Any) -> str:
    return str(label).removesuffix(" 00:00:00")
