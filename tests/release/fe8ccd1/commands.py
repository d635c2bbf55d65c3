"""Calls of the flags and commands that came with fe8ccd1."""

from functools import partial

from tests.release.answers import within
from tests.release.commands import as_csv, as_json, refused, searched
from tests.release.fe8ccd1.tolerances import ITERATIVE, VERTEX

ALLOCATE = "allocate returns.csv"
HELD = f"{ALLOCATE} --holdings weights.csv --horizon 12"
LIQUIDITY = "--volumes volumes.csv --capital 1000000"
FACTOR_MODEL = (
    "--loadings loadings.csv --factor-covariance factor_covariance.csv --specific-variance specific.csv"
)
BACKTEST = "backtest returns.csv --window 72 --rebalance 12"
GW = f"{BACKTEST} --strategies gw"

IN_BOTH_FORMS = [
    f"{ALLOCATE} --holdings broker.csv --prices quotes.csv --cost 0.001 --per-order 5 --horizon 12",
    "risk returns.csv --holdings broker.csv --prices quotes.csv",
    f"{BACKTEST} --strategies gw,hrp,markowitz:max-sharpe --mix A=0.6,D=0.4",
    f"{GW} --impact 0.5 --volumes volumes.csv --capacity 1e5,1e6",
]
IN_JSON = [
    f"{ALLOCATE} --tail 0.01",
    f"{ALLOCATE} --objective max-sharpe --risk-free 0.02",
    f"{ALLOCATE} --objective min-variance --target-return 0.052",
    f"{ALLOCATE} --objective risk-parity --budgets budgets.csv",
    f"{ALLOCATE} --calibrate --target-volatility 0.04 --budget 0,1",
    f"{ALLOCATE} --groups sectors.csv --max-group 0.5 --min-group 0.2",
    f"{ALLOCATE} --min-position 0.1",
    f"{ALLOCATE} --benchmark benchmark.csv --max-active 0.05 --max-tracking-error 0.005 --risk-aversion 0.5",
    f"{ALLOCATE} --benchmark fund.csv",
    f"{ALLOCATE} --benchmark-returns index.csv",
    f"{ALLOCATE} --benchmark-returns A",
    f"{ALLOCATE} --lower -0.3 --budget 1,1.5 --borrow 0.01 --financing 0.01 --risk-aversion 2",
    f"{ALLOCATE} --market caps.csv --factors factors.csv",
    f"{ALLOCATE} --signals quality.csv",
    f"{ALLOCATE} --signals quality.csv --information-coefficient 0.05",
    f"{ALLOCATE} --mean mean.csv --per year",
    f"{ALLOCATE} --mean mean.csv --per year {FACTOR_MODEL} --exposure market=:0.6",
    f"{ALLOCATE} --mandate budgets.toml",
    f"{ALLOCATE} --holdings depot.csv --prices quotes.csv --aliases IE0000000001=A --keep DE0000000002",
    f"{HELD} --cost spreads.csv --impact 0.5 {LIQUIDITY}",
    f"{HELD} --max-participation 0.015 --min-order 50000 {LIQUIDITY}",
    f"{ALLOCATE} --holdings weights.csv --mandate every_key.toml --signals quality.csv --mean mean.csv "
    f"--mean-cov 0.05 --per year {FACTOR_MODEL} {LIQUIDITY} --no-risk-forecast",
    "allocate --mean mean.csv --covariance covariance.csv --mean-cov 0.05 --per year --repair",
    "allocate --covariance assumptions.csv --per year",
    "risk returns.csv --holdings weights.csv --tail 0.01 --benchmark benchmark.csv",
    "risk returns.csv --holdings fund.csv --benchmark-returns index.csv --risk-free 0.02",
    f"{GW},equal --benchmark-returns index.csv --factors factors.csv --check-risk",
    f"{GW},equal --members spells.csv --delay 1",
    f"{GW} --objective max-sharpe --upper 0.4 --groups sectors.csv --max-group 0.6",
    f"{GW} --signals quality.csv --market caps.csv --max-turnover 0.3",
    f"{GW} --impact 0.5 --per-order 20 --plan-costs {LIQUIDITY}",
    f"{GW} --lower -0.3 --budget 1,1.5 --max-gross 1.8 --borrow 0.01 --financing 0.01 --risk-aversion 2",
    f"{GW} --calibrate --target-volatility 0.04 --budget 0,1",
    f"{GW} --benchmark equal --max-active 0.05 --max-tracking-error 0.01",
    f"{GW} --max-assets 3 --min-position 0.1",
    f"{GW} --mean mean.csv --covariance covariance.csv --per year",
]
LINEAR_PROGRAMS = [f"{ALLOCATE} --objective min-cvar --tail 0.1 --no-risk-forecast"]
SEARCH = f"tune returns.csv --window 36 --rebalance 6 --folds 2 --n-evaluations 3 --cost 0.002 {LIQUIDITY}"
REFUSED = [
    f"{ALLOCATE} --objective max-luck",
    f"{ALLOCATE} --objective hrp --target-return 0.05",
    f"{ALLOCATE} --groups sectors.csv --max-group 0.2",
    f"{ALLOCATE} --mean mean.csv",
    f"{ALLOCATE} --holdings depot.csv --prices quotes.csv",
    f"{HELD} --impact 0.5",
    "risk returns.csv",
]


def document(line, tolerance=ITERATIVE):
    found = as_json(line)
    if "sentences" in found:
        found["sentences"] = dict.fromkeys(found["sentences"])
    return within(tolerance, found)


def table(line):
    return within(ITERATIVE, as_csv(line))


CALLS = {SEARCH: partial(searched, SEARCH, "")}
CALLS |= {f"{line} as json": partial(document, line) for line in IN_BOTH_FORMS + IN_JSON}
CALLS |= {f"{line} as json": partial(document, line, VERTEX) for line in LINEAR_PROGRAMS}
CALLS |= {f"{line} as csv": partial(table, line) for line in IN_BOTH_FORMS}
CALLS |= {f"{line} refused": partial(refused, line) for line in REFUSED}
