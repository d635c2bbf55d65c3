"""Studies: evaluating a search's trials, and storing them so that it can resume."""
