"""Bayesian inference on plain arrays: mean-field variational inference, the ELBO and Gibbs sampling."""
