"""The provider's service: it enrolls edges, sums their masked vectors and publishes the model."""
