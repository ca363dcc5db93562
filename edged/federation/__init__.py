"""Edges learn together: signed messages, masks, noise and the two sides of a round.

Only `client` and `link` touch the network and only `trust` and `files` the disk. The rest is plain logic.
"""
