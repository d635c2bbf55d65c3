"""The backends for a `ConicProgram`: HiGHS, Clarabel, and an interior-point method for large, dense ones."""
