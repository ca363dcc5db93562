"""The running service: start and stop, background jobs, health and metrics."""
