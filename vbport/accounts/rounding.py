"""Rounding target weights to orders in whole shares.

Each order is rounded down, which can always be paid for, or up. Cash, the distance from the targets and the
limits are linear in those choices, or nearly so, and a small integer program makes them.
"""

import math

import numpy as np

from vbport.accounts.reachable_weights import OrderRange
from vbport.errors import ConvergenceWarning
from vbport.mandates.cost_rates import CostRates
from vbport.mandates.mandate import Mandate
from vbport.mandates.terms import ScalarLimit
from vbport.numerics.affine import Affine
from vbport.numerics.arrays import Bools, Floats
from vbport.numerics.conic_program import ConicProgram
from vbport.solvers.conic.highs import solve_with_highs
from vbport.solvers.conic.solution import SolverError
from vbport.support.warning import warn

_BREACH_PENALTY = 100.0  # Passing a limit counts this many times as much as missing a target.
_ROUNDING = 1e-15


def cash_after(cash: float, values: Floats, costs: CostRates) -> float:
    """Return the cash left after orders of these values. Within binary rounding of 0, it is 0."""
    left = math.fsum([cash, *-values, *-costs.paid(values)])
    return 0.0 if abs(left) <= _ROUNDING * (abs(cash) + np.abs(values).sum()) else left


def whole_orders(
    mandate: Mandate,
    costs: CostRates,
    targets: Floats,
    prices: Floats,
    shares: Floats,
    wealth: float,
    funds: float,
    allowed: OrderRange,
    is_fine: Bools,
) -> Floats:
    """Return the orders, in whole shares, that come nearest to the target weights and spend at most `funds`.

    A share that `is_fine` is a tiny unit of an asset, which is simply rounded down.
    """
    floors = np.maximum(shares + allowed.minimum, 0.0)  # the shares that are not sold to raise cash
    # An order must reach `min_order`, unless it closes a position, and must be for more than its own fee.
    min_values = np.maximum(np.where(targets == 0, 0.0, mandate.terms.min_trade * wealth), costs.per_order)
    min_shares = np.ceil(min_values / prices - 1e-9)
    values = (targets - mandate.holdings) * wealth
    is_large_enough = np.abs(values) >= min_values * (1 - 1e-6)
    sellable = targets * wealth - floors * prices
    values = _pay_for_costs(np.where(is_large_enough, values, 0.0), sellable, costs, funds)
    ideal = np.where((targets == 0) & is_large_enough, -shares, values / prices).clip(*allowed)
    is_whole = np.abs(ideal - ideal.round()) < np.where(is_fine, 1e-2, 1e-6)
    ideal = np.where(is_whole, ideal.round(), ideal)

    down = np.floor(ideal)
    up = np.ceil(ideal)
    smallest_order = np.where(is_large_enough, min_shares, 0.0)
    down = np.where(np.abs(down) >= min_shares, down, np.where(down < 0, -smallest_order, 0.0))
    up = np.where(np.abs(up) >= min_shares, up, np.where(up > 0, smallest_order, 0.0))
    # With a fraction of a share held, rounding must not open a position on the wrong side.
    down = np.where((targets >= 0) & (shares >= 0) & (shares + down < 0), up, down)
    up = np.where((targets <= 0) & (shares <= 0) & (shares + up > 0), down, up)
    down = np.where(down < allowed.minimum, up, down)
    up = np.where(is_fine, down, up)

    orders = down
    spare_cash = cash_after(funds, down * prices, costs)
    if spare_cash > 0 and (up > down).any():
        outlays = (up - down) * prices + costs.paid(up * prices) - costs.paid(down * prices)
        choice = _RoundingChoice(
            mandate, targets, (shares + down) * prices / wealth, (shares + up) * prices / wealth
        )
        is_raised = choice.solve(outlays / wealth, spare_cash / wealth, prices.mean() / wealth)
        orders = np.where(is_raised, up, down)
    return _stay_in_funds(orders, ideal, prices, shares - floors, costs, funds, min_shares) + 0.0


def _pay_for_costs(values: Floats, positions: Floats, costs: CostRates, funds: float) -> Floats:
    """Where cash does not cover the costs, trim the purchases, and failing that sell a little of all."""
    trimmed = _cover_shortfall(values, np.maximum(values, 0), 1 + costs.proportional, costs, funds)
    values = values - trimmed
    sold = _cover_shortfall(values, np.maximum(positions - trimmed, 0), 1 - costs.proportional, costs, funds)
    return values - sold


def _cover_shortfall(
    values: Floats, available: Floats, cash_per_unit: Floats, costs: CostRates, funds: float
) -> Floats:
    """Return the same fraction of each `available` amount: enough to pay for the orders, if it can be."""
    shortfall = -cash_after(funds, values, costs)
    proceeds = float(available @ cash_per_unit)
    if shortfall > 0 and proceeds > 0:
        return available * min(shortfall / proceeds, 1.0)
    return np.zeros(len(values))


class _RoundingChoice:
    """The choice, for each asset, between the weights `down` and `up`. Amounts are fractions of wealth."""

    def __init__(self, mandate: Mandate, targets: Floats, down: Floats, up: Floats) -> None:
        self.mandate = mandate
        self.targets = targets
        self.down = down
        self.up = up
        # What rounding each asset up adds to its distance from its target, and to its breach of its bounds.
        self.penalties = np.abs(up - targets) - np.abs(down - targets)
        for sign, bound in ((1, mandate.upper), (-1, mandate.lower)):
            breach_up = np.maximum(sign * (up - bound), 0)
            breach_down = np.maximum(sign * (down - bound), 0)
            self.penalties += _BREACH_PENALTY * (breach_up - breach_down)

    def solve(self, outlays: Floats, spare_cash: float, unit: float) -> Floats:
        """Return 1 for each asset to round up, which costs its outlay. `unit` is a typical share's weight."""
        program = ConicProgram()
        has_choice = self.up > self.down
        is_raised = program.add_binaries(int(has_choice.sum())).placed_at(has_choice)
        program.require_nonnegative((spare_cash - outlays @ is_raised) / unit)
        uninvested = self.targets.sum() - self.down.sum() - (self.up - self.down) @ is_raised
        objective = (self.penalties / unit) @ is_raised + program.absolute(uninvested / unit)
        for excess in self._excesses(is_raised):
            objective = objective + _BREACH_PENALTY * program.positive_part(excess / unit)
        try:
            # There is no time limit, so that the answer repeats.
            variables = solve_with_highs(program, objective, mip_rel_gap=1e-3, mip_max_nodes=200).variables
        except SolverError:
            variables = np.zeros(0)
        if len(variables):
            return is_raised.evaluate(variables).round()
        warn(
            "the integer program that rounds the orders failed. They were rounded one at a time instead, "
            "and so may leave more cash, or come nearer to a limit, than they need to.",
            ConvergenceWarning,
        )
        return self._solve_greedily(outlays, spare_cash)

    def _excesses(self, is_raised: Affine) -> list[Affine]:
        """Return how far each end of each limit is breached. It is exact where a limit sums over assets."""
        holdings = self.mandate.holdings
        excesses = []
        for limit in self.mandate.limits:
            if not isinstance(limit, ScalarLimit):
                continue
            to_down = limit.changes(self.targets, self.down, holdings)
            to_up = limit.changes(self.targets, self.up, holdings)
            value = limit.value(self.targets, holdings) + to_down.sum() + (to_up - to_down) @ is_raised
            if limit.high < math.inf:
                excesses.append((value - limit.high) / limit.scale)
            if limit.low > -math.inf:
                excesses.append((limit.low - value) / limit.scale)
        return excesses

    def _solve_greedily(self, outlays: Floats, spare_cash: float) -> Floats:
        is_raised = np.zeros(len(outlays))
        for asset in np.argsort(self.penalties):
            if self.penalties[asset] < 0 and outlays[asset] <= spare_cash:
                is_raised[asset] = 1.0
                spare_cash -= outlays[asset]
        return is_raised


def _stay_in_funds(
    orders: Floats,
    ideal: Floats,
    prices: Floats,
    sellable: Floats,
    costs: CostRates,
    funds: float,
    min_shares: Floats,
) -> Floats:
    """Give up shares while cash is short, as it can be by a solver's tolerance or an unsold fraction."""
    while True:
        shortfall = -cash_after(funds, orders * prices, costs)
        available = np.floor(np.where(orders > 0, orders, sellable + orders))
        candidates = orders > 0 if (orders > 0).any() else available >= 1
        if shortfall <= 0 or not candidates.any():
            return orders
        needed = np.minimum(np.ceil(shortfall / (prices * (1 - costs.proportional))), available)
        asset = np.where(candidates, (ideal - orders + needed) * prices, np.inf).argmin()
        orders[asset] -= needed[asset]
        if abs(orders[asset]) < min_shares[asset]:
            orders[asset] = 0.0 if orders[asset] >= 0 else -min(min_shares[asset], np.floor(sellable[asset]))
