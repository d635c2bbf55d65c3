"""The user's own limits and penalty, written as CVXPY expressions in the weights."""

import copy
import inspect
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from vbport.data.frequency import require_periods_per_year
from vbport.errors import OptionError, VbportError
from vbport.mandates.cost_terms import Cost
from vbport.mandates.program import PortfolioProgram
from vbport.mandates.terms import BINDING_DISTANCE, CURVED_LIMIT_ROOM, Breach, Limit, LimitInputs, LimitStatus
from vbport.numerics.affine import Affine
from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.numerics.cvxpy_bridge import CompiledConstraints
from vbport.support.extras import require
from vbport.support.options import list_names

_KEYWORDS = ("assets", "holdings", "date")
_DCP_HINT = "by CVXPY's rules of disciplined convex programming"


def keywords_of(function: Callable[..., Any]) -> tuple[str, ...]:
    """Return which of "assets", "holdings" and "date" a function asks for, after its first argument."""
    parameters = list(inspect.signature(function).parameters.values())[1:]
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return _KEYWORDS
    return tuple(parameter.name for parameter in parameters if parameter.name in _KEYWORDS)


class _WeightVariable:
    """The CVXPY variable that the user's function is given. It has an entry for every column of returns."""

    def __init__(self, option: str, inputs: LimitInputs) -> None:
        self.cvxpy = require("cvxpy", "cvxpy")
        self.option = option
        self.inputs = inputs
        self.variable = self.cvxpy.Variable(len(inputs.investable), name="w")
        # The entries that are the mandate's weights, and the values of the others.
        self.is_weight = inputs.investable
        self.constants = np.zeros(len(inputs.investable))

    def on_free_assets(self, free: Ints, fixed_weights: Floats) -> Self:
        """Return the variable for a mandate over the `free` assets, with the others at `fixed_weights`."""
        narrowed = copy.copy(self)
        narrowed.is_weight = np.zeros_like(self.is_weight)
        narrowed.is_weight[np.flatnonzero(self.is_weight)[free]] = True
        narrowed.constants = self.constants.copy()
        narrowed.constants[self.is_weight] = fixed_weights
        return narrowed

    def call(self, function: Callable[..., Any]) -> Any:
        """Return what the user's function makes of the variable."""
        inputs = self.inputs
        holdings = np.zeros(len(inputs.investable)) if inputs.all_holdings is None else inputs.all_holdings
        offered = {"assets": inputs.labels.assets, "holdings": holdings.copy(), "date": inputs.date}
        try:
            return function(self.variable, **{name: offered[name] for name in keywords_of(function)})
        except VbportError:
            raise
        except Exception as error:
            raise OptionError(
                f"`{self.option}` raised {type(error).__name__}: {error}. It is given w, a CVXPY variable "
                f"with an entry for each of the {len(holdings):,} columns, and by name any of "
                f"{list_names(_KEYWORDS)}. Select from w by position, as in w[assets.get_loc('A')]."
            ) from error

    def set(self, weights: Floats) -> Floats:
        """Give the variable these weights of the investable assets as its value, and return that."""
        values = self.constants.copy()
        values[self.is_weight] = weights
        self.variable.save_value(values)
        return values

    def subgradient(self, expression: Any, weights: Floats) -> Floats:
        """Return the slopes of an expression (entries × assets), or zeros where CVXPY knows none."""
        self.set(weights)
        slopes = None
        with np.errstate(all="ignore"), suppress(NotImplementedError):
            slopes = expression.grad.get(self.variable)
        if slopes is None:
            return np.zeros((expression.size, len(weights)))
        dense = slopes.toarray() if sparse.issparse(slopes) else np.asarray(slopes)
        by_entry = dense.reshape(len(self.is_weight), -1)[self.is_weight].T
        return np.where(np.isfinite(by_entry), by_entry, 0.0)

    def in_program(self, program: PortfolioProgram) -> Affine:
        """Return it in the program's variables. The entries that are not weights are constants."""
        return program.weights.placed_at(self.is_weight) + np.where(self.is_weight, 0.0, self.constants)

    def check_only_variable(self, expression: Any) -> None:
        if any(variable is not self.variable for variable in expression.variables()):
            raise OptionError(
                f"`{self.option}` has a CVXPY variable of its own. Write it in w alone, with atoms such as "
                "cvxpy.abs, cvxpy.pos, cvxpy.max or cvxpy.sum_largest in place of that variable."
            )
        if any(parameter.value is None for parameter in expression.parameters()):
            raise OptionError(f"`{self.option}` has a CVXPY parameter without a value. Give it one.")

    def epigraph(self, expression: Any) -> "_Epigraph":
        """Compile a convex expression of any shape, as a vector."""
        bound = self.cvxpy.Variable(expression.size)
        constraints = [self.cvxpy.vec(expression, order="F") <= bound]
        compiled = CompiledConstraints(f"`{self.option}`", constraints, [self.variable, bound])
        return _Epigraph(self, compiled, bound.size)


class _Epigraph(NamedTuple):
    """A convex CVXPY expression, ready to be added to any number of programs."""

    weights: _WeightVariable
    compiled: CompiledConstraints
    size: int

    def add_to(self, program: PortfolioProgram) -> Affine:
        bound = program.add_variables(self.size)
        self.compiled.add_to(program, [self.weights.in_program(program), bound])
        return bound


class CustomLimit(Limit):
    """One of the user's CVXPY constraints: g(w) ≤ room for a convex g, or |g(w)| ≤ room for an affine g.

    `room` is 0 unless a backtest has widened the limit.
    """

    option = "custom"

    def __init__(self, weights: _WeightVariable, constraint: Any, label: str) -> None:
        self.weights = weights
        self.constraint = constraint
        self.label = label
        self.is_equality = isinstance(constraint, weights.cvxpy.constraints.Equality)
        self.room: Floats | float = 0.0
        self._epigraph = weights.epigraph(constraint.expr)
        self.is_linear = self._epigraph.compiled.is_linear

    @classmethod
    def needs_of(cls, value: Any) -> tuple[str, ...]:
        return ("assets", *keywords_of(value))

    @classmethod
    def from_option(cls, value: Any, inputs: LimitInputs) -> Iterable[Limit]:
        weights = _WeightVariable(cls.option, inputs)
        cvxpy = weights.cvxpy
        returned = weights.call(value)
        constraints = list(returned) if isinstance(returned, list | tuple) else [returned]
        labels = [f"{cls.option}[{number}]" for number in range(len(constraints))]
        if len(constraints) == 1:
            labels = [cls.option]
        for constraint, label in zip(constraints, labels, strict=True):
            if not isinstance(constraint, cvxpy.constraints.Inequality | cvxpy.constraints.Equality):
                raise OptionError(
                    f"`custom` returned {type(constraint).__name__}. Return a list of CVXPY comparisons with "
                    "<=, >= or ==, such as [cvxpy.norm2(w) <= 0.3]."
                )
            weights.check_only_variable(constraint)
            if not constraint.is_dcp():
                raise OptionError(
                    f"your constraint `{label}` is not convex, {_DCP_HINT}. Restate it "
                    "as convex <= concave, or affine == affine."
                )
        return [cls(weights, each, label) for each, label in zip(constraints, labels, strict=True)]

    @property
    def key(self) -> str:
        return self.label

    @property
    def name(self) -> str:
        return f"your constraint `{self.label}`"

    @property
    def title(self) -> str:
        return self.label.capitalize()

    def on_free_assets(self, free: Ints, fixed_weights: Floats) -> Self:
        """Return the limit on the `free` assets, with the others at `fixed_weights`."""
        weights = self.weights.on_free_assets(free, fixed_weights)
        return self.replace(weights=weights, _epigraph=self._epigraph._replace(weights=weights))

    def add_to(self, program: PortfolioProgram) -> None:
        if self.is_equality:
            program.require_between(-self.room, self._affine(program), self.room)
        else:
            program.require_nonnegative(self.room - self._epigraph.add_to(program))

    def violations(self, weights: Floats, holdings: Floats) -> Floats:
        return np.maximum(self._excesses(weights) - self.room, 0.0)

    def violation_expressions(self, program: PortfolioProgram) -> Affine:
        excesses = (
            program.absolute(self._affine(program)) if self.is_equality else self._epigraph.add_to(program)
        )
        return program.positive_part(excesses - self.room)

    def widened_to(self, weights: Floats, holdings: Floats) -> Limit:
        excesses = self._excesses(weights) * (1.0 if self.is_linear else 1 + CURVED_LIMIT_ROOM)
        return self.replace(room=np.maximum(self.room, excesses))

    def describe_breach(
        self, weights: Floats, holdings: Floats, assets: pd.Index, tolerance: float
    ) -> str | None:
        excess = float(self.violations(weights, holdings).max())
        return None if excess <= self._margin(tolerance) else f"{self.name} is breached by {excess:.8g}"

    def breaches(
        self, weights: Floats, holdings: Floats, assets: pd.Index, tolerance: float
    ) -> Iterator[Breach]:
        if self.describe_breach(weights, holdings, assets, tolerance) is not None:
            status = self.status(weights, holdings)
            yield Breach(self.label, status.value, min(max(status.value, status.low), status.high))

    def status(self, weights: Floats, holdings: Floats) -> LimitStatus:
        """Report the entry with the least room, with the side that depends on w as the value."""
        excesses = self._excesses(weights)
        entry = int(excesses.argmax())
        left, right = (self._entries(side)[entry] for side in self.constraint.args)
        binds = bool(excesses[entry] > -BINDING_DISTANCE)
        is_floor = self.constraint.args[0].is_constant()
        value, bound = (right, left) if is_floor else (left, right)
        if self.is_equality:
            return LimitStatus(f"fixed at {bound:.4g}", binds, value, bound, bound)
        if is_floor:
            return LimitStatus(f"{value:.4g}, of at least {bound:.4g}", binds, value, bound, math.inf)
        return LimitStatus(f"{value:.4g}, of at most {bound:.4g}", binds, value, -math.inf, bound)

    def binds(self, weights: Floats, distance: float) -> Bools:
        """Return whether each entry of g is within `distance` of the limit."""
        return self._excesses(weights) > self.room - distance

    def subgradients(self, weights: Floats) -> Floats:
        """Return the slopes of g, or for an equality of |g| (entries × assets)."""
        slopes = self.weights.subgradient(self.constraint.expr, weights)
        if self.is_equality:
            slopes[self._entries(self.constraint.expr) < 0] *= -1
        return slopes

    def _excesses(self, weights: Floats) -> Floats:
        self.weights.set(weights)
        values = self._entries(self.constraint.expr)
        # Outside the expression's domain, such as the logarithm's, there is no value.
        return np.where(np.isnan(values), np.inf, np.abs(values) if self.is_equality else values)

    def _entries(self, expression: Any) -> Floats:
        with np.errstate(all="ignore"):
            return np.broadcast_to(expression.value, self.constraint.shape).ravel("F").astype(np.float64)

    def _margin(self, tolerance: float) -> float:
        """The user's units are unknown, so the tolerance grows with the constraint's coefficients."""
        return tolerance * max(float(np.abs(self._epigraph.compiled.matrix.data).max()), 1.0)

    def _affine(self, program: PortfolioProgram) -> Affine:
        values = program.add_variables(self.constraint.size)
        self._definition.add_to(program, [self.weights.in_program(program), values])
        return values

    @cached_property
    def _definition(self) -> CompiledConstraints:
        """The equations that give a vector of variables the values of an affine g."""
        cvxpy = self.weights.cvxpy
        values = cvxpy.Variable(self.constraint.size)
        equations = [cvxpy.vec(self.constraint.expr, order="F") == values]
        return CompiledConstraints("`custom`", equations, [self.weights.variable, values])


class CustomPenalty(Cost):
    """The user's convex function of the weights, as a cost per year. It steers them, and is never paid."""

    def __init__(self, weights: _WeightVariable, expression: Any, epigraph: _Epigraph, rate: float) -> None:
        self.weights = weights
        self.expression = expression
        self.epigraph = epigraph
        self.rate = rate  # years per period

    @classmethod
    def from_function(cls, function: Callable[..., Any], inputs: LimitInputs) -> Self:
        weights = _WeightVariable("penalty", inputs)
        expression = weights.call(function)
        if isinstance(expression, int | float):
            expression = weights.cvxpy.Constant(expression)
        if not isinstance(expression, weights.cvxpy.Expression) or expression.size != 1:
            raise OptionError(
                f"`penalty` returned {_shortened(expression)}. Return a CVXPY expression with one value, "
                "such as 0.1 * cvxpy.sum_squares(w)."
            )
        weights.check_only_variable(expression)
        if not expression.is_convex():
            raise OptionError(f"`penalty` is not convex, {_DCP_HINT}. Use convex atoms.")
        periods = require_periods_per_year(inputs.periods_per_year, "`penalty`")
        return cls(weights, expression, weights.epigraph(expression), 1 / periods)

    def value(self, weights: Floats, holdings: Floats) -> float:
        self.weights.set(weights)
        with np.errstate(all="ignore"):
            yearly = np.asarray(self.expression.value).item()
        return math.inf if math.isnan(yearly) else self.rate * yearly

    def subgradient(self, weights: Floats) -> Floats:
        """Return the slope of the cost per period in each weight."""
        return self.rate * self.weights.subgradient(self.expression, weights).ravel()

    def add_to(self, program: PortfolioProgram) -> None:
        program.add_cost(self.rate * self.epigraph.add_to(program))

    def on_free_assets(self, free: Ints, fixed_weights: Floats) -> Self:
        """Return the penalty on the `free` assets, with the others at `fixed_weights`."""
        weights = self.weights.on_free_assets(free, fixed_weights)
        return self.replace(weights=weights, epigraph=self.epigraph._replace(weights=weights))

    def scaled(self, factor: float) -> Self:
        return self.replace(rate=self.rate * factor)


def _shortened(expression: Any) -> str:
    text = " ".join(str(expression).split())
    return text if len(text) <= 60 else text[:59] + "…"
