"""Variational inference for the default model with more assets than rows, in diagonal plus low-rank form."""
