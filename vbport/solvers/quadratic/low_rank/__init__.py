"""The quadratic problem under a linear mandate, where the risk is diagonal plus low rank."""

from vbport.solvers.quadratic.low_rank.rounds import solve_low_rank

__all__ = ["solve_low_rank"]
