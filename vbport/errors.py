"""Every error and warning that vbport raises. A message names the cause, then the remedy."""

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "DivergenceError",
    "InfeasibleError",
    "MissingExtraError",
    "OptionError",
    "VbportError",
    "VbportWarning",
]


class VbportError(Exception):
    """The base class of all vbport errors. The command line prints these without a traceback."""


class DataError(VbportError, ValueError):
    """The returns, or a file, cannot be used as they are."""


class OptionError(VbportError, ValueError):
    """An option is unknown, of the wrong type or out of range."""


class InfeasibleError(VbportError, ValueError):
    """No portfolio satisfies the constraints."""


class DivergenceError(VbportError, ArithmeticError):
    """The risk aversion is past the point where the variational problem has a solution."""

    def __init__(self, message: str, max_risk_aversion: float | None = None) -> None:
        super().__init__(message)
        self.max_risk_aversion = max_risk_aversion


class MissingExtraError(VbportError, ImportError):
    """An optional dependency is not installed."""


class VbportWarning(UserWarning):
    """The base class of all vbport warnings. The command line prints these as notes on standard error."""


class DataWarning(VbportWarning):
    """The data was used, but part of it was ignored or reordered, or looks wrong."""


class ConvergenceWarning(VbportWarning):
    """A solver or sampler stopped without proof that its answer is accurate."""
