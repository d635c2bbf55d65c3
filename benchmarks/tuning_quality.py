"""The tuning paper's table and ablation, on stand-in strategies and real panels, beside Optuna.

Every method gets the same backtests as `tune_strategy` runs: four folds, and a last quarter that is unseen.
"""

import argparse
import functools
import itertools
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from timing import print_table

# isort: split
import optuna
import pandas as pd
from tuning_strategies import DEVELOPMENT, REPORTED, load_panel, stand_in

from vbport.backtest.warning_tally import tally_warnings
from vbport.numerics.arrays import Floats
from vbport.search import tune
from vbport.search.spaces.space import SearchSpace
from vbport.search.tuning.folds import FoldedBacktest
from vbport.search.tuning.next_trial import PAIRS

Params = dict[str, Any]
Found = tuple[Params, pd.DataFrame]  # The chosen parameters, and each trial's parameters and value.

PEERS = {"Optuna TPE": optuna.samplers.TPESampler, "random": optuna.samplers.RandomSampler}
OURS = {
    f"{surrogate}-{acquisition}".upper() + ("" if risk_aware else " plain"): (
        surrogate,
        acquisition,
        risk_aware,
    )
    for surrogate, acquisition in PAIRS
    for risk_aware in (True, False)
}
HEADLINE = ["TPE-EI", "TPE-EI plain", *PEERS]
MEASURES = {"best": ".3f", "variance": ".4f", "tuned": ".3f", "unseen": ".3f"}


def search(
    method: str, black_box: Callable[[Params], Floats], space: Params, budget: int, seed: int
) -> Found:
    if method in OURS:
        options = dict(zip(("surrogate", "acquisition", "risk_aware"), OURS[method], strict=True))
        result = tune(black_box, space, n_evaluations=budget, random_state=seed, **options)
        return result.best_params, result.trials

    def objective(trial: optuna.Trial) -> float:
        params = {
            name: trial.suggest_float(name, *ends[:2], log="log" in ends) for name, ends in space.items()
        }
        return float(black_box(params).mean())

    study = optuna.create_study(direction="maximize", sampler=PEERS[method](seed=seed))
    study.optimize(objective, budget, catch=Exception)
    return study.best_params, pd.DataFrame([trial.params | {"value": trial.value} for trial in study.trials])


def run_scenario(
    folded: FoldedBacktest, space: Params, methods: list[str], budget: int, seed: int
) -> Iterator[Params]:
    # Our methods share their opening trials, which need only be run once.
    cached = functools.cache(lambda values: folded(dict(zip(space, values, strict=True))))

    def backtest(params: Params) -> Any:
        return cached(tuple(params[name] for name in space))

    for method in methods:
        chosen, trials = search(method, lambda params: backtest(params).values, space, budget, seed)
        with tally_warnings():
            whole = folded.run(folded.candidates.make(chosen), chosen, None, on_error="hold")
        yield {
            "method": method,
            "seed": seed,
            "best": trials["value"].max(),
            "variance": trials["value"].var(),
            "tuned": backtest(chosen).overall,
            "unseen": folded.sharpe(whole.returns.to_numpy()[folded.searched :, 0]),
            "repeats": trials.duplicated(list(space)).sum(),
            "failures": trials["value"].isna().sum(),
        }


def print_all_methods(runs: pd.DataFrame) -> None:
    by_strategy = runs.pivot_table(list(MEASURES), "method", "strategy", sort=False)
    strategies = runs["strategy"].unique()
    rows = [
        [
            method,
            *(format(group[name].mean(), spec) for name, spec in MEASURES.items()),
            *(
                "{:.3f} / {:.4f} / {:.3f}".format(
                    *by_strategy.loc[method][:, strategy][["best", "variance", "unseen"]]
                )
                for strategy in strategies
            ),
        ]
        for method, group in runs.groupby("method", sort=False)
    ]
    print_table(["method", *MEASURES, *(f"{name}: best / variance / unseen" for name in strategies)], rows)


def print_headline(runs: pd.DataFrame) -> None:
    """Seeds share their data, so errors come from the spread of the scenarios' paired differences."""
    means = runs.pivot_table(list(MEASURES), ["strategy", "panel"], "method", sort=False)
    rows = []
    for method in HEADLINE:
        row = [method, *(format(means[name][method].mean(), spec) for name, spec in MEASURES.items())]
        lead = means["unseen"][method] - means["unseen"]["Optuna TPE"]
        calmer = means["variance"][method] < means["variance"]["Optuna TPE"]
        against = [f"{lead.mean():+.3f} ± {lead.sem():.3f}", f"{(lead > 0).sum()}", f"{calmer.sum()}"]
        rows.append(row + (["-"] * 3 if method == "Optuna TPE" else against))
    print_table(["method", *MEASURES, "unseen less Optuna's", "better unseen in", "lower variance in"], rows)
    rows = [
        [*scenario, *(f"{one['variance'][name]:.4f} / {one['unseen'][name]:.2f}" for name in HEADLINE)]
        for scenario, one in means.iterrows()
    ]
    print_table(["strategy", "panel", *(f"{name}: variance / unseen" for name in HEADLINE)], rows)


def print_report(runs: pd.DataFrame, budget: int, seeds: int) -> None:
    if seeds:
        print(f"All methods: {budget} trials, {seeds} seed(s).\n")
        print_all_methods(runs[runs["seed"] < seeds])
    print(f"TPE-EI and the peers: {budget} trials, {runs['seed'].nunique()} seeds.\n")
    print_headline(runs[runs["method"].isin(HEADLINE)])
    for count in ("repeats", "failures"):
        totals = runs.groupby("method", sort=False)[count].sum()
        print(f"{count.capitalize()}: {totals[totals > 0].to_dict() or 'none'}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=int, default=60, help="trials in a search")
    parser.add_argument("--seeds", type=int, default=1, help="for all sixteen methods")
    parser.add_argument("--headline-seeds", type=int, default=6, help="for TPE-EI and the peers")
    parser.add_argument("--strategies", nargs="+", default=["trend", "reversion", "VBPortfolio"])
    parser.add_argument("--development", action="store_true", help="use the panels that are not reported")
    parser.add_argument("--csv", help="write every search to this file")
    arguments = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)

    panels, records = DEVELOPMENT if arguments.development else REPORTED, []
    seeds = range(max(arguments.seeds, arguments.headline_seeds))
    for seed, name, panel in itertools.product(seeds, arguments.strategies, panels):
        strategy, space = stand_in(name)
        folded = FoldedBacktest(
            load_panel(panel), strategy, SearchSpace(space), 4, 0.25, panels[panel]._asdict()
        )
        methods = [*OURS, *PEERS] if seed < arguments.seeds else HEADLINE
        found = run_scenario(folded, space, methods, arguments.budget, seed)
        records += [{"strategy": name, "panel": panel} | run for run in found]
        print(f"seed {seed}, {name} on {panel}: {time.process_time():.0f} s of CPU so far", file=sys.stderr)
        if arguments.csv:
            pd.DataFrame(records).to_csv(arguments.csv, index=False)
    print_report(pd.DataFrame(records), arguments.budget, arguments.seeds)


if __name__ == "__main__":
    main()
