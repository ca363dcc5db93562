"""Media routes toward players.

`app` routes, `guards` and `limits` refuse, `playback` finds a video or starts a miss, and `answers` sends it.
"""
