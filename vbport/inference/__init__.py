"""Mean-field sweeps, evidence and Gibbs sampling, on arrays alone."""
