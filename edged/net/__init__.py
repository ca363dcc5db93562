"""The one way out to a provider: which addresses may be asked, through what, and the HTTP client that asks."""
