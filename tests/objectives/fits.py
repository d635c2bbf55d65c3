"""The sample and the fit that the tests of the objectives share."""

from tests.samples import market
from vbport import Constraints
from vbport.baselines import Markowitz

RETURNS = market(120, 6)
CASH = Constraints(budget=(0, 1))


def fit(objective, returns=RETURNS, holdings=None, **options):
    return Markowitz(objective=objective, **options).fit(returns, holdings=holdings)
