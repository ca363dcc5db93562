"""The decisions. Nothing here does I/O or owns a clock: time and randomness are arguments."""
