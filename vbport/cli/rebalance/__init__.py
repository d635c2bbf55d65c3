"""`vbport rebalance`."""
