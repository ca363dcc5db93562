"""Fetching from the provider. Each of `batches`, `members`, `origin` and `formats` imports only those after it."""
