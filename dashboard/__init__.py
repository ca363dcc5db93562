"""The privacy dashboard. It reads an edge's state and never writes it."""
