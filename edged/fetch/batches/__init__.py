"""Batches: how far their members run, where their bytes go, and what is remembered of them."""
