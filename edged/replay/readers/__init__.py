"""Readers of traces: the viewing histories and logs that people bring."""
