"""Traces through the same core as the daemon, on a virtual clock, and the tools that score a run."""
