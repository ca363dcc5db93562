"""PeerTube sites. `sync.py` has the order of the steps."""
