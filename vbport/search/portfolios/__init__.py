"""Monte Carlo risk measures of a portfolio of stocks or options, to use as a search's black box."""
