"""The Gibbs sampler for the regression that every model reduces to."""
