"""Media routes toward players.

`app` routes, `guards` and `limits` refuse, `playback` finds a video, `misses` starts its batch, and `answers` sends it.
"""
