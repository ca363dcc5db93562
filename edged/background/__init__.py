"""Downloads that no player waits for: their queue, and what runs it."""
