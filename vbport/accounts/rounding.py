"""From target weights to whole shares.

Each order is rounded down, which can always be paid for, or up. Cash, the distance from the targets and every
limit are linear in those choices, so a small integer programme makes them.
"""

import math

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from vbport.errors import ConvergenceWarning
from vbport.mandates.cost_rates import CostRates
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.solvers.chatter import off_standard_output
from vbport.support.warning import warn

_BREACH_PENALTY = 100.0  # Passing a limit counts this many times as much as missing a target.
_ROUNDING = 1e-15
_SEARCH = {"mip_rel_gap": 1e-3, "node_limit": 200}  # No time limit, so that the answer repeats.


def cash_after(cash: float, values: Floats, costs: CostRates) -> float:
    """Prices in cents are not exact in binary, so what is left within rounding of 0 is 0."""
    left = math.fsum([cash, *-values, *-costs.paid(values)])
    return 0.0 if abs(left) <= _ROUNDING * (abs(cash) + np.abs(values).sum()) else left


def whole_orders(
    mandate: Mandate, costs: CostRates, targets: Floats, prices: Floats, shares: Floats, cash: float
) -> Floats:
    """Orders in shares."""
    wealth = cash + float(shares @ prices)
    loan = wealth * (targets.sum() - 1) if targets.sum() > 1 + 1e-8 else 0.0
    # An order must reach `min_order`, unless it closes a position, and must be for more than its own fee.
    values = (targets - mandate.holdings) * wealth
    smallest = np.maximum(np.where(targets == 0, 0.0, mandate.min_trade * wealth), costs.per_order)
    worthwhile, fewest = np.abs(values) >= smallest * (1 - 1e-6), np.ceil(smallest / prices - 1e-9)
    values = _pay_for_costs(values * worthwhile, targets * wealth, costs, cash + loan)
    ideal = np.where((targets == 0) & worthwhile, -shares, values / prices)
    ideal = np.where(np.abs(ideal - ideal.round()) < 1e-6, ideal.round(), ideal)
    down, up = np.floor(ideal), np.ceil(ideal)
    down = np.where(np.abs(down) >= fewest, down, np.where(down < 0, -fewest * worthwhile, 0.0))
    up = np.where(np.abs(up) >= fewest, up, np.where(up > 0, fewest * worthwhile, 0.0))
    # With a fraction of a share held, rounding must not open a position on the wrong side.
    down = np.where((targets >= 0) & (shares >= 0) & (shares + down < 0), up, down)
    up = np.where((targets <= 0) & (shares <= 0) & (shares + up > 0), down, up)
    spare = cash_after(cash + loan, down * prices, costs)
    orders = down
    if spare > 0 and (up > down).any():
        outlays = ((up - down) * prices + costs.paid(up * prices) - costs.paid(down * prices)) / wealth
        least, most = (shares + down) * prices / wealth, (shares + up) * prices / wealth
        raised = _choose_sides(mandate, targets, least, most, outlays, spare / wealth, prices.mean() / wealth)
        orders = np.where(raised, up, down)
    return _stay_in_funds(orders, ideal, prices, shares, costs, cash + loan, fewest) + 0.0


def _pay_for_costs(values: Floats, positions: Floats, costs: CostRates, funds: float) -> Floats:
    """Where cash does not cover the costs, trim the purchases, and failing that sell a little of all."""
    for source, relief in ((np.maximum(values, 0), 1 + costs.proportional), (None, 1 - costs.proportional)):
        source = np.maximum(positions, 0) if source is None else source
        shortfall, most = -cash_after(funds, values, costs), float(source @ relief)
        if shortfall > 0 and most > 0:
            cut = source * min(shortfall / most, 1.0)
            values, positions = values - cut, positions - cut
    return values


def _choose_sides(
    mandate: Mandate, targets: Floats, down: Floats, up: Floats, outlays: Floats, spare: float, unit: float
) -> Floats:
    """1 for each asset to round up. Amounts are fractions of wealth; `unit` is a typical share's."""
    rows, excesses, penalties = _soft_limits(mandate, targets, down, up)
    effects = np.abs(up - targets) - np.abs(down - targets)
    for sign, bound in ((1, mandate.upper), (-1, mandate.lower)):
        effects += _BREACH_PENALTY * (
            np.maximum(sign * (up - bound), 0) - np.maximum(sign * (down - bound), 0)
        )
    # Each soft limit has a slack variable, which pays the penalty.
    matrix = sparse.block_array([[rows / unit, -sparse.eye_array(len(rows))], [outlays[None] / unit, None]])
    with off_standard_output():
        result = milp(
            np.concatenate((effects / unit, penalties)),
            constraints=LinearConstraint(matrix, ub=np.append(-excesses, spare) / unit),
            integrality=np.repeat([1, 0], (len(up), len(rows))),
            bounds=Bounds(0, np.concatenate((up > down, np.full(len(rows), np.inf)))),
            options=dict(_SEARCH),
        )
    if result.x is not None:
        return np.asarray(result.x[: len(up)].round())
    warn(
        f"the integer programme that rounds the orders failed ({result.message}). They were rounded one at "
        "a time instead, and so may leave more cash, or come nearer to a limit, than they need to.",
        ConvergenceWarning,
    )
    raised = np.zeros(len(up))
    for i in np.argsort(effects):
        if effects[i] < 0 and outlays[i] <= spare:
            raised[i], spare = 1.0, spare - outlays[i]
    return raised


def _soft_limits(
    mandate: Mandate, targets: Floats, down: Floats, up: Floats
) -> tuple[Floats, Floats, Floats]:
    """For each limit: what rounding each asset up adds, the excess with all rounded down, and its penalty."""
    held, total = mandate.holdings, targets.sum()
    limits = [
        (down, up, total, 1.0),
        (-down, -up, -total, 1.0),
        (down, up, mandate.budget_high, _BREACH_PENALTY),
        (np.abs(down), np.abs(up), mandate.max_gross, _BREACH_PENALTY),
        (np.abs(down - held), np.abs(up - held), mandate.max_turnover, _BREACH_PENALTY),
    ]
    for _, row, low, high in zip(*mandate.groups or (), strict=True):
        for sign, cap in ((1, high), (-1, low)):
            scale = sign / (np.abs(row).max() or 1.0)
            limits.append((scale * row * down, scale * row * up, scale * cap, _BREACH_PENALTY))
    terms = [
        (top - bottom, bottom.sum() - cap, weight) for bottom, top, cap, weight in limits if cap < np.inf
    ]
    rows, excesses, penalties = (np.array(part) for part in zip(*terms, strict=True))
    return rows, excesses, penalties


def _stay_in_funds(
    orders: Floats,
    ideal: Floats,
    prices: Floats,
    shares: Floats,
    costs: CostRates,
    funds: float,
    fewest: Floats,
) -> Floats:
    """Give up shares while cash is short, as it can be by a solver's tolerance or an unsold fraction."""
    while (shortfall := -cash_after(funds, orders * prices, costs)) > 0:
        room = np.floor(np.where(orders > 0, orders, shares + orders))
        candidates = (orders > 0) if (orders > 0).any() else room >= 1
        if not candidates.any():
            break
        needed = np.minimum(np.ceil(shortfall / (prices * (1 - costs.proportional))), room)
        i = np.where(candidates, (ideal - orders + needed) * prices, np.inf).argmin()
        orders[i] -= needed[i]
        if abs(orders[i]) < fewest[i]:
            orders[i] = 0.0 if orders[i] >= 0 else -min(fewest[i], np.floor(shares[i]))
    return orders
