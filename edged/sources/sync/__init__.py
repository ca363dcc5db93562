"""Tells what kind a source is, and runs that kind's sync."""
