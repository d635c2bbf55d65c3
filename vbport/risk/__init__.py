"""Risk and uncertainty of a portfolio: risk forecasts, tail risk, attribution, intervals and ArviZ export."""
