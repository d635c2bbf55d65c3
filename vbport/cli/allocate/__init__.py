"""`vbport allocate`: its flags, its choice of model, and what it computes and prints."""
