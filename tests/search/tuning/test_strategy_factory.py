from vbport import Constraints, VBPortfolio
from vbport.search.tuning.strategy_factory import StrategyFactory


def test_limits_and_costs_are_searched_on_a_strategy_that_has_none():
    params = {"upper": 0.3, "cost__impact": 0.5, "cost": 0.002}
    template = VBPortfolio()
    strategy = StrategyFactory(template, params).make(params)
    assert strategy.constraints.upper == 0.3
    assert (strategy.cost.proportional, strategy.cost.impact) == (0.002, 0.5)
    assert template.constraints is None


def test_a_component_is_set_before_its_own_option():
    params = {"constraints__upper": 0.3, "constraints": Constraints(lower=0.01)}
    constraints = StrategyFactory(VBPortfolio(), params).make(params).constraints
    assert (constraints.lower, constraints.upper) == (0.01, 0.3)
