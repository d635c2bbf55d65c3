"""Calls that read holdings and mandate files, and that make orders."""

from functools import partial

from tests.release.answers import pick, refusal, within
from tests.release.fe8ccd1.inputs import FACTOR_RISK, MEAN, SIGNALS, VOLUMES
from tests.release.fe8ccd1.objectives import TRADING, optimal_value, optimum
from tests.release.fe8ccd1.tolerances import ITERATIVE
from tests.release.fits import trades
from tests.release.inputs import MONTHLY, PRICES, SHARES
from vbport import Account, Constraints, Costs, ForecastPortfolio, VBPortfolio, read_holdings, read_mandate

ACCOUNT = partial(Account, PRICES, shares=SHARES, cash=9_000)
TARGET = {"A": 0.37, "B": 0.2, "C": 0.13, "D": 0.1, "E": 0.2}
# Each is the target weights, and the options of `Account.orders`.
ORDERS = {
    "per_order": (TARGET, {"cost": Costs(proportional=0.001, per_order=60)}),
    "min_order": (TARGET, {"constraints": Constraints(min_order=1_000)}),
    "groups": (TARGET, {"constraints": Constraints(groups={"first": (["A", "C"], None, 0.5)})}),
    "short": ({"A": 0.7, "B": 0.5, "C": -0.2}, {"cost": 0.001, "constraints": Constraints(lower=-0.2)}),
    "loan": ({"A": 0.7, "B": 0.5}, {"cost": 0.001, "constraints": Constraints(budget=(0, 1.2))}),
}
EXPORTS = {
    "broker.csv": {},
    "depot.csv": {"aliases": {"IE0000000001": "A", "Goldfonds": "GOLD"}},
    "accounts.csv": {},
    "fund.csv": {},
}
LIMITS = (
    "lower upper budget groups max_gross max_turnover max_assets min_position max_tracking_error max_active "
    "exposures max_participation min_order"
)
# The attributes that describe each option of a mandate that is an object.
ATTRIBUTES = {
    "Constraints": LIMITS,
    "Costs": "proportional impact borrow financing per_order",
    "View": "assets expected_return versus confidence uncertainty per",
    "MaxUtility": "",
    "MinRisk": "measure target_return tail",
    "RiskParity": "measure budgets tail",
}


def orders(weights, options):
    return trades(ACCOUNT().orders(weights, **options))


def orders_with_impact():
    account = ACCOUNT()
    strategy = VBPortfolio(cost=Costs(proportional=0.0005, impact=1.0, per_order=5), horizon=24)
    fit = strategy.fit(MONTHLY, holdings=account.weights, volumes=VOLUMES, capital=95_235)
    return within(ITERATIVE, trades(fit.orders(account)))


def holdings(path, options):
    held = read_holdings(path, quiet=True, **options)
    return pick(held, "shares weights cash") | {"rows set aside": len(held.set_aside)}


def described(option):
    if isinstance(option, list):
        return [described(item) for item in option]
    kind = type(option).__name__
    return {"class": kind} | pick(option, ATTRIBUTES[kind]) if kind in ATTRIBUTES else option


def mandate_options(path):
    return {key: described(option) for key, option in read_mandate(path).items()}


def fit_every_key():
    """Calibration and the target volatility both put an iteration between the data and the objective."""
    forecast = {"per": "year", "mean": MEAN, "covariance": FACTOR_RISK, "mean_cov": 0.05}
    strategy = ForecastPortfolio(**forecast, **read_mandate("every_key.toml"))
    return within(
        ITERATIVE, optimum(strategy.fit(MONTHLY, signals={"quality": SIGNALS["quality"]}, **TRADING))
    )


def fit_target_return():
    strategy = VBPortfolio(**read_mandate("target_return.toml"))
    return optimal_value(strategy.fit(MONTHLY, signals=SIGNALS["quality"], **TRADING))


CALLS = {
    "orders with impact": orders_with_impact,
    "holdings refused": partial(refusal, read_holdings, "absent.csv"),
    "fit every_key.toml": fit_every_key,
    "fit target_return.toml": fit_target_return,
    "fit budgets.toml": lambda: optimum(VBPortfolio(**read_mandate("budgets.toml")).fit(MONTHLY)),
}
for name, case in ORDERS.items():
    CALLS[f"orders {name}"] = partial(orders, *case)
for path, options in EXPORTS.items():
    CALLS[f"holdings {path}"] = partial(holdings, path, options)
for path in ("every_key.toml", "target_return.toml", "budgets.toml"):
    CALLS[f"read {path}"] = partial(mandate_options, path)
