"""Media routes toward players.

`app` routes, `guards` and `limits` refuse, `proxy` finds a video or starts a miss, and `answers` sends it.
"""
