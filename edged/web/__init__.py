"""The library page and the playlist."""
