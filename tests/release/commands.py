"""Calls of every command. Tables for people to read are free to change, and are not recorded."""

import contextlib
import io
import json
import re
from functools import partial

import pandas as pd

from vbport.cli.app import main

# These follow the solver's path, or the text of a repr.
UNPINNED = {"n_iter", "optimality_gap", "strategies"}


def run(line):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        try:
            main(line.split())
        except SystemExit as stop:
            return stop.code or 0, out.getvalue(), err.getvalue()


def printed(line, form):
    code, out, err = run(f"{line} --format {form}")
    assert code == 0, err
    return out


def as_json(line):
    def blank_unpinned(entries):
        return {key: None if key in UNPINNED else value for key, value in entries.items()}

    return json.loads(printed(line, "json"), object_hook=blank_unpinned)


def as_csv(line):
    return pd.read_csv(io.StringIO(printed(line, "csv")))


def saved():
    printed(f"{BACKTEST} --strategies gw,equal --save-returns r.csv --save-weights w.csv", "csv")
    return [pd.read_csv("r.csv"), pd.read_csv("w.csv")]


def outline(value):
    """The keys of a document, without its values or the lengths of its lists."""
    if isinstance(value, dict):
        return {key: outline(item) for key, item in value.items()}
    return [outline(item) for item in value[:1]] if isinstance(value, list) else None


def searched(line, stable):
    """Rounding can send a seeded search down another path, so only its form and `stable` are kept."""
    document = as_json(line)
    return {
        "keys": outline(document),
        "columns": dict.fromkeys(as_csv(line).columns),
        "stable": {key: document[key] for key in stable.split()},
    }


def refused(line):
    """The exit code, the output, and the line of standard error that opens with the error's class."""
    code, out, err = run(line)
    return {"code": code, "out": out, "error": re.findall(r"^\w+Error:.*", err, re.MULTILINE)[-1]}


BACKTEST = "backtest returns.csv --window 72 --rebalance 6"
IN_BOTH_FORMS = [
    "allocate returns.csv",
    "allocate returns.csv --frontier --risk-aversions 2,5,20",
    "allocate returns.csv --intervals --prob 0.8 --random-state 3",
    "allocate returns.csv --mandate mandate.toml --holdings shares.csv --cash 9000 --prices quotes.csv",
    "allocate returns.csv --method mcmc --draws 400 --chains 2 --n-jobs 1",
    BACKTEST,
    "read short.csv",
    "consistency returns.csv --draws 200 --risk-aversion 8",
    "consistency --experiment limit --repetitions 1",
    "cvar returns.csv",
]
IN_JSON = [
    "allocate --example synthetic",
    "allocate prices.csv --cash 25000 --upper 0.4",
    "allocate prices.csv --frequency weekly",
    "allocate late.csv --model ar --order auto --half-life 40 --tail-dof 6",
    "allocate returns.csv --model ar --order 2 --prior empirical --solver nested",
    "allocate returns.csv --model gp --length-scale 20 --amplitude 0.3",
    "allocate gaps.csv --gaps unobserved --predictors predictors.csv",
    "allocate returns.csv --lower -0.2 --upper 0.6 --max-gross 1.2 --risk-aversion 0.3",
    "allocate returns.csv --max-assets 2 --periods-per-year 4 --no-check-scale",
    "allocate returns.csv --budget 0,1 --risk-free 0.02 --target-volatility 0.06",
    "allocate returns.csv --benchmark weights.csv",
    "allocate returns.csv --holdings weights.csv --cost 0.002 --horizon 6 --max-turnover 0.2",
    "backtest long.csv --strategies gw,equal",
    f"{BACKTEST} --strategies ar,gp --baseline min-variance --expanding --risk-aversion 3",
    f"{BACKTEST} --strategies gw,markowitz --plan-costs --cost 0.004 --risk-free 0.02",
    f"{BACKTEST} --strategies gw,equal --mandate mandate.toml --risk-free cash.csv",
    f"{BACKTEST} --strategies gw --predictors predictors.csv",
    "backtest late.csv --window 72 --rebalance yearly --strategies mcmc,egm --min-history 12",
    "backtest delisted.csv --window 72 --strategies gw,equal --max-gap 2 --on-error hold",
    "cvar returns.csv --min-return 0.007 --tail 0.1 --upper 0.4 --budget 1",
    "cvar returns.csv --payoff calls --strike 0.95 --horizon 3 --n-scenarios 300 --risk-free 0.02",
]
IN_CSV = [
    "read prices.csv --frequency monthly",
    "read european.csv --kind percent --decimal , --dayfirst",
]
SEARCHES = {
    "cvar returns.csv --method cw-ei --n-evaluations 14": "min_return tail horizon exact_cvar n_evaluations",
    "pareto returns.csv --n-evaluations 14": "directions n_evaluations",
    "tune returns.csv --window 36 --rebalance 6 --folds 2 --n-evaluations 3": "",
}
REFUSED = [
    "allocate absent.csv",
    "allocate returns.csv --upper 0.1",
    "allocate returns.csv --order 2",
    "allocate returns.csv --cash 1000",
    "allocate returns.csv --mandate misspelt.toml",
    "backtest returns.csv --window 500",
    "cvar returns.csv --min-return 0.5",
]

CALLS = {"backtest --save-returns --save-weights": saved}
CALLS |= {f"{line} as json": partial(as_json, line) for line in IN_BOTH_FORMS + IN_JSON}
CALLS |= {f"{line} as csv": partial(as_csv, line) for line in IN_BOTH_FORMS + IN_CSV}
CALLS |= {line: partial(searched, line, stable) for line, stable in SEARCHES.items()}
CALLS |= {f"{line} refused": partial(refused, line) for line in REFUSED}
