"""The backends that solve a `ConicProgram`: HiGHS for linear and integer programs, and Clarabel for cones."""
