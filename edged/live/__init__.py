"""One live edge: the core's decisions joined to the store and the sources."""
