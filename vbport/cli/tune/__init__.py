"""`vbport tune`: its flags, its search space and its output."""
