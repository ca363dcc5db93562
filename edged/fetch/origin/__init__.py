"""One video's requests to its origin, and the answers."""
