"""Plots, HTML reports and their wording, made from plain data frames."""
