"""Keeps the catalog in step with its sources while the daemon serves."""
