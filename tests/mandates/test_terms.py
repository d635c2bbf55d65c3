"""What holds for every term, whichever class it is."""

from dataclasses import fields

import numpy as np
import pytest

from tests.mandates.cases import SumOfSquaresLimit, random_frictions, simulate
from vbport import Constraints, Costs
from vbport.accounts.reachable_weights import OrderRange
from vbport.accounts.rounding import whole_orders
from vbport.mandates.cost_rates import CostRates
from vbport.mandates.cost_terms import Cost
from vbport.mandates.terms import ScalarLimit, Term
from vbport.solvers.conic.interior_point import solve_with_clarabel

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def test_each_option_has_one_class():
    options = {field.name for field in (*fields(Constraints), *fields(Costs))}
    assert set(Term.by_option) == options


def terms_and_weights(seed):
    mandate = random_frictions(simulate(60, 5, seed), seed).mandate.adding(SumOfSquaresLimit(-np.inf, 1.0))
    return mandate, np.random.default_rng(seed).normal(0.2, 0.3, 5)


@pytest.mark.parametrize("seed", range(10))
def test_a_terms_expression_has_its_value(seed):
    mandate, weights = terms_and_weights(seed)
    for term in mandate.terms.all:
        if not isinstance(term, ScalarLimit | Cost):
            continue
        program = mandate.with_terms([]).program()
        program.require_zero(program.weights - weights)
        if isinstance(term, Cost):
            term.add_to(program)
        expression = program.cost if isinstance(term, Cost) else term.expression(program)
        solution = solve_with_clarabel(program.standard_form(), expression.gradient(program.width))
        expected = term.value(weights, mandate.holdings)
        assert expression.evaluate(solution.variables).item() == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_a_limits_own_changes_and_gradient_are_those_of_its_value(seed):
    mandate, weights = terms_and_weights(seed)
    moved = weights[::-1].copy()
    holdings = mandate.holdings
    for limit in mandate.limits:
        if isinstance(limit, ScalarLimit):
            expected = ScalarLimit.changes(limit, weights, moved, holdings)
            np.testing.assert_allclose(limit.changes(weights, moved, holdings), expected, atol=1e-12)
            slopes = ScalarLimit.changes(limit, weights, weights + 1e-8, holdings) / 1e-8
            np.testing.assert_allclose(limit.gradient(weights, holdings), slopes, atol=1e-5)


def test_rounding_keeps_a_limit_that_it_was_not_written_for():
    mandate = random_frictions(simulate(60, 2), 0).mandate
    empty = mandate._replace(terms=mandate.terms.with_holdings(np.zeros(2))).with_terms([])
    targets = np.array([0.58, 0.42])
    allowed = OrderRange(np.full(2, -np.inf), np.full(2, np.inf))
    order = (CostRates((), 2), targets, np.full(2, 100.0), np.zeros(2), 1e3, 1e3, allowed, np.zeros(2, bool))
    assert whole_orders(empty, *order).tolist() == [6, 4]
    assert whole_orders(empty.adding(SumOfSquaresLimit(-np.inf, 0.513)), *order).tolist() == [5, 5]
