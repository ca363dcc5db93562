"""Checks all that an edge depends on. It changes nothing, and is safe beside a running daemon."""
