"""Checks all that an edge depends on. It leaves nothing changed, and is safe beside a running daemon."""
