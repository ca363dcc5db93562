"""A video cache that keeps the provider from learning what people watch."""
