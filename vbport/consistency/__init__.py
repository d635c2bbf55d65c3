"""Experiments on simulated returns, which show how near the variational answer is to the exact one."""
