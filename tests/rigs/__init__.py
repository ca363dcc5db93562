"""Servers, players and synthetic data that tests and benchmarks share. They are typed, since the benchmarks are."""
