"""Lists of videos that the owner writes: reading them, and making them."""
