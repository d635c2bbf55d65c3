"""The default against the baselines on 2,000 US stocks, traded monthly, over Treasury bills."""

import argparse

from common import print_markdown, run_study
from protocol import COST, DAILY, us_market
from ten_panels import make

from vbport.backtest import walk_forward

STRATEGIES = "gw,equal,markowitz,ledoit-wolf,min-variance,risk-parity,max-diversification"
FIGURES = ["annual_return", "volatility", "sharpe", "max_drawdown", "turnover"]


def study(arguments: argparse.Namespace) -> None:
    strategies = {name: make(name) for name in arguments.strategies.split(",")}
    returns, cash = us_market()
    schedule = DAILY | {"rebalance": "monthly"}
    result = walk_forward(returns, strategies, cost=COST, risk_free=cash, n_jobs=arguments.n_jobs, **schedule)
    print_markdown("After costs", result.summary()[FIGURES], ".4f")
    if len(strategies) > 1:
        baseline = "equal" if "equal" in strategies else next(iter(strategies))
        tests = result.compare(baseline)[["difference", "p_value", "p_adjusted"]]
        print_markdown(f"Sharpe ratio less that of {baseline}", tests)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--strategies", default=STRATEGIES, help="by default %(default)s")
    parser.add_argument("--n-jobs", type=int, default=1)
    run_study(study, parser)
