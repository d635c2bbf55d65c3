"""Forecasts of the next period's returns: a mean, a covariance and scenarios, from a model or estimator."""
