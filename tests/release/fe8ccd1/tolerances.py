"""The tolerances other than 1e-7, each with its reason."""

# For weights from an iterative solver, and all that follows from them. An optimum is flat to first order,
# so two solvers whose objectives agree to 1e-12 can differ by this much in the weights.
ITERATIVE = 1e-5

# For the weights of a linear program, where a command prints no objective value. The recorded vertex is
# unique, but an interior-point method stops a little short of it.
VERTEX = 1e-4
