"""Fetching the library's thumbnails. It depends on the catalog alone, and never on a visitor."""
