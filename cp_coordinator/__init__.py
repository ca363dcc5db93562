"""The provider's service: it calls the roll, sums masked gradients and publishes the model."""
