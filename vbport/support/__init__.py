"""General utilities: option checks, warnings, optional dependencies, file writing and progress bars."""
