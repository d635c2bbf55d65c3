"""`vbport backtest`: its flags, its strategies and its output. `vbport tune` shares its setup."""
