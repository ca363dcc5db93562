"""Fetching the library's thumbnails. It follows the catalog alone, and never a visitor."""
