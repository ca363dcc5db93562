"""Circles: whatever one household misses, all of them fetch. docs/reference/circle-protocol.md is the specification."""
