"""Risk-aware hyperparameter tuning, which ranks trials by performance less a penalty on its variance."""
