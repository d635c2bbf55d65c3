"""The quadratic program under linear limits, for a covariance that is diagonal plus low rank."""

from vbport.solvers.quadratic.low_rank.proximal_point import solve_low_rank

__all__ = ["solve_low_rank"]
